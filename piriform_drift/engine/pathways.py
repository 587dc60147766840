"""What synapses may have beyond Brian2's statements: a delay, and equations that can be halted."""

import zlib
from collections.abc import Collection
from typing import Any

import brian2 as b2
import numpy as np

from piriform_drift.engine import brian2_internals as internals


class DelayedSpikes(internals.CodeRunner):
    """Make a pathway of a resident binary see its source's spikes some steps later.

    All its synapses have the same delay, which is their variable ``engine_delay_<pathway>``, in
    steps. Spikes travel on while the pathway is switched off, and rewinding the clock drops them.
    """

    def __init__(self, synapses: b2.Synapses, name: str) -> None:
        pathway = getattr(synapses, name)
        fired = internals.event_list(pathway)
        steps, arrived = f"engine_delay_{name}", f"_arrived_{name}"
        variables = synapses.variables
        variables.add_array(steps, size=1, dtype=np.int32, scalar=True, constant=True)
        variables.add_array(arrived, size=fired.size, dtype=np.int32)
        pathway.add_attribute("delayed_events")
        pathway.delayed_events = variables[arrived]
        super().__init__(
            synapses,
            "delay",
            clock=synapses.clock,
            when="before_synapses",
            name=f"{synapses.name}_{name}_delay",
            template_kwds={
                "fired": fired,
                "arrived": variables[arrived],
                "steps": variables[steps],
                "now": synapses.clock.variables["timestep"],
            },
        )


class DelayedSynapses(internals.CodeRunner):
    """As `DelayedSpikes`, where each synapse waits for a further `delays` steps of its own.

    That variable is an integer, and is set before the clock starts.
    """

    def __init__(self, synapses: b2.Synapses, name: str, delays: str) -> None:
        pathway, steps = getattr(synapses, name), f"engine_delay_{name}"
        variables = synapses.variables
        variables.add_array(steps, size=1, dtype=np.int32, scalar=True, constant=True)
        pathway.add_attribute("due_synapses")
        pathway.due_synapses = zlib.crc32(pathway.name.encode())
        super().__init__(
            synapses,
            "delay_of_each",
            clock=synapses.clock,
            when="before_synapses",
            name=f"{synapses.name}_{name}_delay",
            template_kwds={
                "fired": internals.event_list(pathway),
                "delays": variables[delays],
                "steps": variables[steps],
                "now": synapses.clock.variables["timestep"],
                "queue": pathway.due_synapses,
            },
        )


def hold_unless(group: b2.Group, variables: Collection[str], switch: str) -> None:
    """Integrate `variables` only while the shared variable `switch` is 1, and not while it is 0."""
    method = internals.get_method(group)

    def holding(equations: b2.Equations, known: Any, *options: Any) -> str:
        step = internals.StateUpdateMethod.apply_stateupdater(equations, known, method)
        before = [f"_held_{x} = {x}" for x in variables]
        after = [f"{x} = {switch}*{x} + (1 - {switch})*_held_{x}" for x in variables]
        return "\n".join([*before, step, *after])

    internals.set_method(group, holding)
