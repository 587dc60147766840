"""Check an olfactory model's parts, and join them into the Brian2 text of each population."""

from dataclasses import dataclass

import brian2 as b2
from brian2.utils.stringtools import get_identifiers, word_substitute

from piriform_drift.engine.equations import PartReader
from piriform_drift.engine.spiking import Cell
from piriform_drift.families.piriform.model.parts import (
    STDP_PREFIX,
    SYNAPSE_PREFIX,
    Glomerulus,
    Neuron,
    Plasticity,
    Synapse,
)

_OF_CELLS = ("unless refractory",)


@dataclass(frozen=True)
class SynapseText:
    """`equations` belong to the receiving cell, the rest to the synapse."""

    equations: b2.Equations
    parameters: b2.Equations
    per_synapse: b2.Equations
    on_excitatory: str
    on_inhibitory: str

    @classmethod
    def read(cls, part: Synapse) -> "SynapseText":
        reader = PartReader(part, {"v": b2.volt}, SYNAPSE_PREFIX)
        equations = reader.equations(defines={"I_exc": b2.volt, "I_inh": b2.volt}, flags=_OF_CELLS)
        reader.supply({"J": b2.volt})
        per_synapse = reader.equations("per_synapse", flags=("event-driven", "clock-driven"))
        # The gain scales or cuts a projection without touching its weights.
        excite, inhibit = (
            word_substitute(reader.statements(field, fixed="J"), {"J": "(gain*J)"})
            for field in ("on_excitatory", "on_inhibitory")
        )
        return cls(equations, reader.declarations(), per_synapse, excite, inhibit)


@dataclass(frozen=True)
class PlasticityText:
    traces: b2.Equations
    parameters: b2.Equations
    on_spike: str
    on_pre: str
    on_post: str

    @classmethod
    def read(cls, part: Plasticity) -> "PlasticityText":
        reader = PartReader(part, prefix=STDP_PREFIX)
        traces = reader.equations("traces", prefixed=True)
        on_spike = reader.statements("on_spike")
        reader.supply({"J": b2.volt, "mu": b2.volt})
        for trace in traces.values():
            name = trace.varname.removeprefix(STDP_PREFIX)
            reader.forget(name)
            for end in ("_pre", "_post"):
                reader.supply({name + end: b2.Quantity(1.0, dim=trace.dim)})
                reader.renamed[name + end] = trace.varname + end
        on_pre, on_post = reader.statements("on_pre"), reader.statements("on_post")
        return cls(traces, reader.declarations(), on_spike, on_pre, on_post)

    def for_cells(self, ends: set[str]) -> tuple[b2.Equations, str]:
        """The traces, and their jumps at a spike, for cells at these ends of plastic synapses."""
        used = get_identifiers(f"{self.on_pre}\n{self.on_post}")
        needed = {name for name in self.traces.names if any(name + end in used for end in ends)}
        jumps = self.on_spike.split("\n")
        independent = all(
            len(self.traces.names & names) <= 1
            for names in [eq.identifiers | {eq.varname} for eq in self.traces.values()]
            + [get_identifiers(jump) for jump in jumps]
        )
        unused = self.traces.names - needed if independent else set()
        kept = b2.Equations([eq for eq in self.traces.values() if eq.varname not in unused])
        return kept, "\n".join(jump for jump in jumps if not unused & get_identifiers(jump))


def read_neuron(part: Neuron, synapse: SynapseText) -> Cell:
    """Return the cell with its synaptic currents. Its parameters are not yet declared."""
    supplied = {eq.varname: b2.Quantity(1.0, dim=eq.dim) for eq in synapse.equations.values()}
    reader = PartReader(part, supplied)
    equations = reader.equations(flags=_OF_CELLS)
    reader.require_use(equations, "I_exc")
    waits_for_condition = reader.is_condition("refractory")
    return Cell(
        reader=reader,
        equations=equations + synapse.equations,
        threshold=reader.condition("threshold"),
        reset=reader.statements("reset"),
        refractory=reader.condition("refractory")
        if waits_for_condition
        else reader.expression("refractory", b2.second),
        refractory_is_condition=waits_for_condition,
        each_step=reader.statements("each_step"),
        initial=reader.initial_values(),
        method=part.method,
    )


def read_glomerulus(part: Glomerulus) -> tuple[Cell, str]:
    """Return a glomerulus as a cell that fires at its onset, and the code that starts a breath."""
    reader = PartReader(part)
    timing = b2.Equations("latency : second\nonset_step : integer")
    cell = Cell(
        reader=reader,
        equations=reader.equations(defines={"rate": b2.Hz}) + timing,
        threshold="t_in_timesteps == onset_step",
        reset=reader.statements("on_onset"),
        initial=reader.initial_values() + "\nonset_step = -1\nlatency = -1*second",
    )
    # A negative latency puts the onset in the past: that glomerulus stays silent.
    onset = "onset_step = t_in_timesteps + int(floor(latency/dt + 0.5))"
    return cell, f"{reader.statements('on_breath')}\n{onset}"
