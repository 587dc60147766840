"""Join a model's parts into the whole Brian2 text of each population and each projection."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import brian2 as b2

from piriform_drift.between_days.rule import Excitability
from piriform_drift.definitions.schema import Part
from piriform_drift.definitions.shipped import is_shipped
from piriform_drift.engine.cell import Cell
from piriform_drift.engine.equations import PartReader
from piriform_drift.engine.inputs import Input
from piriform_drift.engine.methods import only
from piriform_drift.engine.names import code_name
from piriform_drift.engine.night import check_clocks, morning
from piriform_drift.engine.propagator import EXACT_METHODS, LinearSystem
from piriform_drift.engine.scope import input_equation
from piriform_drift.engine.sums import Sum, with_shares
from piriform_drift.families.piriform.model.parts import (
    STDP_PREFIX,
    SYNAPSE_PREFIX,
    Neuron,
    Plasticity,
    Synapse,
)
from piriform_drift.families.piriform.model.plasticity_text import ENDS, PlasticityText
from piriform_drift.families.piriform.model.projections import own_prefix
from piriform_drift.families.piriform.model.synapse_text import SynapseText
from piriform_drift.families.piriform.model.text import input_variables, read_neuron

Variables = dict[str, tuple[Any, str]]


@dataclass(frozen=True)
class Circuit:
    """The checked text of a cortex. Projections that share a part share its text."""

    cells: dict[str, Cell]
    #: By projection. One that does not learn has no rule.
    synapses: dict[str, SynapseText]
    rules: dict[str, PlasticityText]
    #: By population, the variables that can be recorded.
    variables: dict[str, Variables]


def read_circuit(
    neurons: Mapping[str, Neuron],
    synapse: Synapse,
    stdp: Plasticity | None,
    projections: Mapping[str, bool],
    own: Mapping[str, Mapping[str, Any]] = {},
    excitability: Mapping[str, Excitability] = {},
    per_cell: Mapping[str, Collection[str]] = {},
) -> Circuit:
    """Read and check the text of all cells, synapses and rules, given as to `build_network`."""
    units = {name: own.get(name, {}).get("unit", "volt") for name in projections}
    synapses = {
        name: SynapseText.read(part, (), units[name], own_prefix(SYNAPSE_PREFIX, name), alone=False)
        for name in projections
        if (part := own.get(name, {}).get("synapse"))
    }
    unit = next((units[name] for name in projections if name not in synapses), "volt")
    shared = SynapseText.read(synapse, neurons.values(), unit, alone=not synapses)
    synapses = {name: synapses.get(name, shared) for name in projections}

    cells = {"mitral": _mitral_cell()}
    variables: dict[str, Variables] = {"mitral": {}}
    for name, neuron in neurons.items():
        arriving = _distinct([synapses[p] for p in projections if p.endswith(f"_{name}")])
        cell = _with_synapses(neuron, arriving or [shared])
        own_values = parameters_of_each(neuron, per_cell.get(name, ()), excitability.get(name))
        cell = replace(cell, per_cell=own_values)
        cells[name] = cell
        variables[name] = input_variables(arriving or [shared])[0] | _own_variables(cell)
    for name, text in synapses.items():
        text.check_source(name, cells[name.partition("_")[0]].reader)

    learning = [name for name, learns in projections.items() if learns]
    users = {own_prefix(STDP_PREFIX, p): [p] for p in learning if "stdp" in own.get(p, {})}
    users[STDP_PREFIX] = [p for p in learning if "stdp" not in own.get(p, {})]
    rules: dict[str, PlasticityText] = {}
    traces: dict[str, Variables] = {}
    for prefix, names in users.items():
        if not (part := stdp if prefix == STDP_PREFIX else own[names[0]]["stdp"]):
            continue
        pre, post = (
            {k: v for name in names for k, v in variables[name.split("_")[end]].items()}
            for end in (0, 1)
        )
        # Its code is the same for every unit of the weights, but must be right for each.
        for unit in sorted({units[name] for name in names} or {"volt"}):
            rule = PlasticityText.read(part, unit, prefix, pre, post)
        rules |= dict.fromkeys(names, rule)
        for name in cells:
            rule.check_cells(name, _ends(name, names), variables[name])
            cells[name] = _with_traces(cells[name], rule, _ends(name, names))
            kept = {k: v for k, v in rule.trace_variables.items() if v[1] in cells[name].equations}
            traces[name] = traces.get(name, {}) | kept

    texts: list[Any] = [*cells.values(), *synapses.values(), *rules.values()]
    readers = [text.reader for text in texts]
    check_clocks(readers)
    for name, cell in cells.items():
        sums = _sums_onto(name, synapses) + _sums_onto(name, rules)
        equations = with_shares(cell.equations, sums) + _set_by_python(readers)
        cells[name] = replace(cell, equations=equations)
    recordable = {name: traces.get(name, {}) | variables[name] for name in cells}
    return Circuit(cells, synapses, rules, recordable)


def parameters_of_each(
    part: Part, per_cell: Collection[str], rule: Excitability | None
) -> tuple[str, ...]:
    """Return the names in the code of the parameters of which each cell has its own value."""
    names = {*per_cell, rule.parameter if rule else ""} & part.parameters.keys()
    return tuple(code_name(part, name) for name in sorted(names))


def read_cells(
    neurons: dict[str, Neuron],
    text: SynapseText,
    rule: PlasticityText | None,
    projections: dict[str, bool],
) -> dict[str, Cell]:
    """Return each population's whole text, in a cortex with one synapse and one STDP rule."""
    parts: Any = text.reader.part, rule.reader.part if rule else None
    return read_circuit(neurons, parts[0], parts[1], projections).cells


def _set_by_python(readers: list[PartReader]) -> b2.Equations:
    """Declare the signals that any part reads, and the time of the morning if one keeps time.

    Every population has them, so that synapses find them at both ends.
    """
    signals = {
        Input(re.sub("_(pre|post)$", "", given.in_code), given.unit, given.shared)
        for reader in readers
        for given in reader.inputs.values()
    }
    equations = b2.Equations(list(map(input_equation, sorted(signals))))
    return equations + morning(readers)


def _mitral_cell() -> Cell:
    return Cell(PartReader(Part()), b2.Equations(""), threshold="False", reset="")


def _distinct(texts: list[SynapseText]) -> list[SynapseText]:
    return list({id(text): text for text in texts}.values())


def _with_synapses(neuron: Neuron, synapses: list[SynapseText]) -> Cell:
    cell = read_neuron(neuron, *synapses)
    return replace(cell, equations=sum((each.parameters for each in synapses), cell.equations))


def _own_variables(cell: Cell) -> Variables:
    """Return a neuron's variables and its parameters."""
    declared = cell.reader.declarations(cell.per_cell)
    parameters = {name: cell.reader.rename(name) for name in cell.reader.part.parameters}
    return cell.reader.in_code() | {k: (declared[code], code) for k, code in parameters.items()}


def _ends(population: str, projections: Collection[str]) -> set[str]:
    """Return the ends at which a population stands in these projections."""
    return {
        end
        for name in projections
        for end, cells in zip(ENDS, name.split("_"), strict=True)
        if cells == population
    }


def _with_traces(cell: Cell, rule: PlasticityText, ends: set[str]) -> Cell:
    traces, jumps = rule.for_cells(ends)
    initial = rule.initial_for_cells(ends)
    # Traces jump in the reset, after the synapses have acted: spikes of one step do not pair.
    joined = replace(
        cell,
        guests=(*cell.guests, rule.trace_reader),
        equations=cell.equations + traces + rule.parameters,
        reset=f"{cell.reset}\n{jumps}",
        initial=f"{cell.initial}\n{initial}".strip(),
        read_by_synapses=cell.read_by_synapses | rule.reads(ends),
    )
    if not traces.diff_eq_names or _share_a_method(cell, joined, traces, rule):
        return joined
    equations = cell.equations + only(traces, ()) + rule.parameters
    return replace(joined, equations=equations, apart=(*cell.apart, (rule.trace_reader, traces)))


def _share_a_method(cell: Cell, joined: Cell, traces: b2.Equations, rule: PlasticityText) -> bool:
    """Return whether a cell and a rule's traces can be integrated together, and lose nothing."""
    neuron = cell.reader.part
    if is_shipped(rule.reader.part) and (is_shipped(neuron) or not cell.equations.diff_eq_names):
        return True  # The package's own parts are known to go together.
    if traces.is_stochastic or cell.equations.is_stochastic:
        return False
    if cell.method in EXACT_METHODS:
        inputs = joined.all_equations.parameter_names - joined.constants
        return bool(LinearSystem.from_equations(joined.all_equations, joined.constants, inputs))
    if cell.linear_system:
        return bool(joined.linear_system)
    # In a step of a session, rk4 is within 1e-7 of the exact solution.
    return cell.method in (None, "rk4")


def _sums_onto(
    population: str, texts: Mapping[str, SynapseText | PlasticityText]
) -> list[tuple[str, Sum]]:
    return [
        (name, each)
        for name, text in texts.items()
        for each in text.sums
        if each.end in _ends(population, [name])
    ]
