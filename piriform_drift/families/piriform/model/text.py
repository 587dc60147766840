"""Check the text of a neuron and of a glomerulus, and join a neuron to its synapses."""

from collections.abc import Sequence
from typing import Any

import brian2 as b2

from piriform_drift.engine import brian2_internals as internals
from piriform_drift.engine.cell import REFRACTORY_VARIABLES, Cell
from piriform_drift.engine.equations import PartReader
from piriform_drift.engine.propagator import HELD
from piriform_drift.engine.scope import LASTING, si_unit, unit_name
from piriform_drift.errors import InputError
from piriform_drift.families.piriform.model.parts import Glomerulus, Neuron
from piriform_drift.families.piriform.model.synapse_text import CURRENTS, SynapseText


def read_neuron(part: Neuron, synapse: SynapseText, *others: SynapseText) -> Cell:
    """Return the cell with the currents of its synapses. Its parameters are not yet declared."""
    synapses = (synapse, *others)
    inputs, totals = input_variables(synapses)
    unit = b2.Quantity(1.0, dim=inputs["I_exc"][0].dim)
    reader = PartReader(part, dict.fromkeys(CURRENTS, unit))
    reader.offer(REFRACTORY_VARIABLES)
    if part.lasting:
        reader.keep_time()
    summed = {each.variable for synapse in synapses for each in synapse.sums}
    reader.summed = {name for name, (_, in_code) in inputs.items() if in_code in summed}
    for name, (equation, in_code) in inputs.items():
        reader.offer_variable(name, equation, in_code)
    try:
        equations = reader.equations(flags=(HELD, LASTING))
    except InputError as error:
        if unit.dim == b2.volt.dim or "units" not in str(error):
            raise
        raise InputError(
            f"{error}\nIts synapses give I_exc and I_inh in {unit_name(unit)}."
        ) from None
    reader.summed -= reader.variables().keys()
    for each in synapses:
        each.check_potential(reader)
        equations += each.equations
    waits_for_condition = reader.is_condition("refractory")
    if waits_for_condition:
        refractory = reader.condition("refractory")
    else:
        refractory = reader.expression("refractory", b2.second)
    threshold, each_step = reader.condition("threshold"), reader.statements("each_step")
    written = frozenset().union(*(each.writes for each in synapses))
    if "v" not in written:
        own = b2.Equations([equations[in_code] for _, in_code in reader.in_code().values()])
        reader.require_use(own, "I_exc", f"{threshold}\n{each_step}")
    initial = [reader.initial_values(), *(each.cell_initial for each in synapses)]
    return Cell(
        reader=reader,
        equations=equations + totals,
        threshold=threshold,
        reset=reader.statements("reset", per_event=True),
        refractory=refractory,
        refractory_is_condition=waits_for_condition,
        each_step=each_step,
        initial="\n".join(filter(None, initial)),
        method=part.method,
        read_by_synapses=frozenset().union(*(each.reads for each in synapses)),
        written_by_synapses=written,
        guests=tuple(each.reader for each in synapses),
    )


def input_variables(
    synapses: Sequence[SynapseText],
) -> tuple[dict[str, tuple[Any, str]], b2.Equations]:
    """Return the variables that synapses give a cell, and the equations that add their currents.

    A name that several of the synapses have is left out, since it would not say which is meant.
    """
    of_each = [each.cell_variables for each in synapses]
    variables = {
        name: variable
        for own in of_each
        for name, variable in own.items()
        if sum(name in other for other in of_each) == 1
    }
    currents = [(s, name) for s in synapses for name in CURRENTS if name in s.cell_variables]
    dimensions = [each.cell_variables[name][0].dim for each, name in currents] or [b2.volt.dim]
    for (each, name), own_dimensions in zip(currents, dimensions, strict=False):
        if own_dimensions != dimensions[0]:
            where, unit = currents[0][0].reader.part.written_in(), unit_name(dimensions[0])
            each.reader.refuse(name, f"'{name}' must be in {unit}, like the currents of {where}")
    totals = []
    for name in CURRENTS:
        shares = [own[name][1] for own in of_each if name in own]
        if shares != [name]:
            code = b2.Expression(" + ".join(shares) or f"0*{si_unit(dimensions[0])}")
            total = internals.SingleEquation(
                internals.SUBEXPRESSION, name, dimensions[0], expr=code
            )
            variables[name] = total, name
            totals.append(total)
    return variables, b2.Equations(totals)


def read_glomerulus(part: Glomerulus, per_cell: tuple[str, ...] = ()) -> tuple[Cell, str]:
    """Return a glomerulus as a cell that fires at its onset, and the code that starts a breath."""
    reader = PartReader(part)
    timing = b2.Equations("latency : second\nonset_step : integer")
    cell = Cell(
        reader=reader,
        equations=reader.equations(defines={"rate": b2.Hz}) + timing + reader.input_declarations(),
        threshold="t_in_timesteps == onset_step",
        reset=reader.statements("on_onset", per_event=True),
        initial=reader.initial_values() + "\nonset_step = -1\nlatency = -1*second",
        per_cell=per_cell,
    )
    # A negative latency puts the onset in the past: that glomerulus stays silent.
    onset = "onset_step = t_in_timesteps + int(floor(latency/dt + 0.5))"
    return cell, f"{reader.statements('on_breath')}\n{onset}"
