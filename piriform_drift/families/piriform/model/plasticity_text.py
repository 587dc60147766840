"""Check an STDP rule's text, and divide it between the cells and the synapses."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import brian2 as b2

from piriform_drift.engine import brian2_internals as internals
from piriform_drift.engine.cell import REFRACTORY_VARIABLES
from piriform_drift.engine.equations import PartReader, in_unit
from piriform_drift.engine.names import assigned_in, names_in
from piriform_drift.engine.scope import LASTING
from piriform_drift.engine.sums import Sum
from piriform_drift.engine.syntax import defined_names, flagged
from piriform_drift.families.piriform.model.parts import STDP_PREFIX, Plasticity
from piriform_drift.families.piriform.model.synapse_text import PER_SYNAPSE_FLAGS, PLACE

#: Variables of a cell by their written names, each with its equation and its name in the code.
CellVariables = Mapping[str, tuple[Any, str]]
ENDS = ("_pre", "_post")


@dataclass(frozen=True)
class PlasticityText:
    """`traces`, `on_spike` and `cell_initial` belong to the cells, the rest to the synapse."""

    traces: b2.Equations
    parameters: b2.Equations
    on_spike: str
    on_pre: str
    on_post: str
    per_synapse: b2.Equations = field(default_factory=lambda: b2.Equations(""))
    sums: tuple[Sum, ...] = ()
    each_step: str = ""
    cell_initial: str = ""
    initial: str = ""
    #: The traces, and the cells' own variables that were offered to the text.
    trace_variables: CellVariables = field(default_factory=dict)
    offered: CellVariables = field(default_factory=dict)
    reader: PartReader = field(default_factory=lambda: PartReader(Plasticity()))
    #: The reader as it was after the traces, whose names the synapses do not know.
    trace_reader: PartReader = field(default_factory=lambda: PartReader(Plasticity()))

    @classmethod
    def read(
        cls,
        part: Plasticity,
        unit: str = "volt",
        prefix: str = STDP_PREFIX,
        pre: Mapping[str, tuple[Any, str]] = {},
        post: Mapping[str, tuple[Any, str]] = {},
    ) -> "PlasticityText":
        """Read and check a rule, which may use `pre` and `post`, the variables of its cells."""
        reader = PartReader(part, prefix=prefix)
        reader.offer(REFRACTORY_VARIABLES)
        if part.lasting:
            reader.keep_time()
        summed = flagged(part.per_synapse, "summed")
        reader.summed = summed | {name.rpartition("_")[0] for name in summed}
        offered = {**pre, **post}
        for name, (equation, in_code) in offered.items():
            reader.offer_variable(name, equation, in_code)
        traces = reader.equations("traces", prefixed=True, flags=(LASTING,))
        on_spike = reader.statements("on_spike", [*REFRACTORY_VARIABLES, *offered], per_event=True)
        own = reader.in_code()
        trace_reader = reader.copy()
        cell_initial = reader.initial_values(skipped=part.initial.keys() - own.keys())

        for name in {*own, *offered, *REFRACTORY_VARIABLES} - part.parameters.keys():
            reader.forget(name)
        weight = in_unit(unit)
        supplied = {"mu": weight, **PLACE}
        fixed = set()
        for end, of_cell in zip(ENDS, (pre, post), strict=True):
            for name, (equation, in_code) in {**of_cell, **own}.items():
                reader.offer_variable(name + end, equation, in_code + end)
            fixed |= {name + end for name in of_cell.keys() - own.keys()}
            supplied |= {name + end: unit for name, unit in REFRACTORY_VARIABLES.items()}
        reader.supply({"J": weight})
        reader.offer(supplied)
        fixed |= supplied.keys()

        per_synapse = reader.equations(
            "per_synapse",
            may_define={"J": weight},
            prefixed=True,
            flags=(*PER_SYNAPSE_FLAGS, LASTING),
            with_sums=True,
        )
        reader.lasting = set(part.stored)
        _check_per_synapse(reader, own)
        sums = reader.sums("per_synapse", [name + end for name in own for end in ENDS])
        fixed |= {each.written for each in sums}
        on_pre, on_post, each_step = (
            reader.statements(name, fixed, per_event=True)
            for name in ("on_pre", "on_post", "each_step")
        )
        if "J" in part.initial:
            with reader.blame("initial.J", "J ="):
                raise ValueError("the first weights are the projection's, and cannot be set here")
        others = part.initial.keys() - defined_names(part.per_synapse)
        initial = reader.initial_values(fixed=others, skipped=own)
        texts = (on_spike, on_pre, on_post, per_synapse, tuple(sums), each_step)
        known = own, offered, reader, trace_reader
        return cls(traces, reader.declarations(), *texts, cell_initial, initial, *known)

    def reads(self, ends: set[str]) -> set[str]:
        """Return the variables that the synapses use of the cells at these `ends`."""
        code = [self.on_pre, self.on_post, self.each_step, self.initial]
        code += [f"{each.expression} {each.variable}{each.end}" for each in self.sums]
        used = names_in("\n".join(code)) | self.per_synapse.identifiers
        return {name.removesuffix(end) for name in used for end in ends if name.endswith(end)}

    def needed(self, ends: set[str]) -> set[str]:
        """Return the names that synapses read of cells at these `ends`, and all they depend on."""
        sources = [(eq.varname, eq.identifiers) for eq in self.traces.values()]
        for line in f"{self.on_spike}\n{self.cell_initial}".split("\n"):
            sources += [(name, names_in(line)) for name in assigned_in(line)]
        names, count = self.reads(ends), -1
        defined = {name for name, _ in sources}
        # Dropping a trace that others rest on could change how a cell is integrated. It is done
        # only where it must be: a cell may lack the variable that such a trace follows.
        linked = any(len(defined & {name, *used}) > 1 for name, used in sources)
        of_cells = {in_code for _, in_code in self.offered.values()}
        if linked and not any(used & of_cells for _, used in sources):
            names |= defined
        while count < len(names):
            count = len(names)
            names = names.union(*(used for name, used in sources if name in names))
        return names

    def for_cells(self, ends: set[str]) -> tuple[b2.Equations, str]:
        """Return the traces and their jumps at a spike, for cells at these ends of synapses."""
        needed = self.needed(ends)
        kept = b2.Equations([eq for eq in self.traces.values() if eq.varname in needed])
        return kept, _lines_that_set(needed, self.on_spike)

    def initial_for_cells(self, ends: set[str]) -> str:
        return _lines_that_set(self.needed(ends), self.cell_initial)

    def check_cells(self, population: str, ends: set[str], variables: CellVariables) -> None:
        """Refuse a rule that reads a variable which this population's cells lack."""
        needed, present = self.needed(ends), {in_code for _, in_code in variables.values()}
        for name, (_, in_code) in self.offered.items():
            if in_code in needed - present:
                with self.reader.blame("on_pre", f"{name}_pre", name, "on_pre ="):
                    raise ValueError(f"the rule needs '{name}', which the {population} cells lack")


def _lines_that_set(names: set[str], statements: str) -> str:
    return "\n".join(line for line in statements.split("\n") if assigned_in(line) & names)


def _check_per_synapse(reader: PartReader, traces: Collection[str]) -> None:
    for name, equation in reader.variables().items():
        if name in traces:
            reader.refuse(name, f"'{name}' is defined already, as a trace")
        if name == "J" and equation.type != internals.DIFFERENTIAL_EQUATION:
            reader.refuse(name, "give J a differential equation here, or set it in 'each_step'")
        if name == "J" and "event-driven" in equation.flags:
            reader.refuse(name, "J cannot be event-driven, for it would change while STDP is off")
