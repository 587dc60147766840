"""The rate cells and their all-to-all weights, as a Brian2 network."""

import brian2 as b2

from piriform_drift.engine.equations import PartReader, declare
from piriform_drift.families.attractor.model.settings import RateCell


def build_network(cell: RateCell, size: int, transmission: str) -> b2.Network:
    """Return the group ``cells`` and the synapses ``recurrent``, which are wired at run time.

    With `transmission` ``"summed"`` every synapse adds to ``u`` on every step. With ``"active"``
    an event picks out the cells whose rate is not zero, which gives the same sum.
    """
    current = b2.Hz**2
    reader = PartReader(cell, {"h": current, "u": current, "r": b2.Hz})
    reader.supply({"h": current}, shared=True)
    equations = reader.equations(defines={"I": current})
    reader.require_use(equations, "u")
    rate = f"r = {reader.expression('rate', b2.Hz)}"
    equations += declare({"u": current, "r": b2.Hz}) + declare({"h": current}, "shared")

    clock = b2.Clock(1 * b2.ms, name="clock")
    events = {"active": "r != 0*Hz"} if transmission == "active" else {}
    cells = reader.group(size, equations, cell.method, clock, "cells", events)
    cells.run_regularly(f"{rate}\nu = 0*Hz**2", when="start", name="begin_step")
    cells.run_regularly(rate, when="demand", name="update_rates")

    common = {"clock": clock, "name": "recurrent"}
    if events:
        recurrent = b2.Synapses(
            cells, cells, "w : Hz", on_pre="u_post += w*r_pre", on_event="active", **common
        )
        # The input has to be complete before the currents are integrated.
        cells.set_event_schedule("active", when="before_groups", order=0)
        recurrent.pre.when, recurrent.pre.order = "before_groups", 1
        recurrent.add_attribute("all_to_all")
        recurrent.all_to_all = True
    else:
        model = "w : Hz\nu_post = w*r_pre : Hz**2 (summed)"
        recurrent = b2.Synapses(cells, cells, model, **common)
    recurrent.connect(i=0, j=0)
    return b2.Network(cells, recurrent, name="rings")
