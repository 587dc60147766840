"""Check a piriform model's parts, and join them into the Brian2 text of each population."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import brian2 as b2

from piriform_drift.engine import brian2_internals as internals
from piriform_drift.engine.cell import REFRACTORY_VARIABLES, Cell
from piriform_drift.engine.equations import PartReader
from piriform_drift.engine.names import assigned_in, names_in, substitute
from piriform_drift.engine.propagator import HELD
from piriform_drift.engine.syntax import defined_names, split_statements
from piriform_drift.families.piriform.model.parts import (
    STDP_PREFIX,
    SYNAPSE_PREFIX,
    Glomerulus,
    Neuron,
    Plasticity,
    Synapse,
)

_CURRENTS = {"I_exc": b2.volt, "I_inh": b2.volt}
#: What Brian2 tells every synapse about its place.
_PLACE = dict.fromkeys(["j", "N_pre", "N_post", "N_incoming", "N_outgoing"], 1)
_TRANSMISSION = ("on_excitatory", "on_inhibitory")
# The gain scales a projection without touching its weights, wherever the synapse uses them.
_SCALED = {"J": "(gain*J)"}


@dataclass(frozen=True)
class SynapseText:
    """`equations` belong to the receiving cell, the rest to the synapse."""

    equations: b2.Equations
    parameters: b2.Equations
    per_synapse: b2.Equations
    on_excitatory: str
    on_inhibitory: str
    #: Knows how the part wrote its names, and where.
    reader: PartReader = field(default_factory=lambda: PartReader(Synapse.model_construct()))

    @classmethod
    def read(cls, part: Synapse, neurons: Iterable[Neuron] = ()) -> "SynapseText":
        """The synapse's variables give way to any names that the `neurons` use for their own."""
        taken = {name for n in neurons for name in (*n.parameters, *defined_names(n.equations))}
        reader = PartReader(part, {"v": b2.volt}, SYNAPSE_PREFIX)
        reader.offer(REFRACTORY_VARIABLES)
        equations = reader.equations(defines=_CURRENTS, flags=(HELD,), taken=taken)

        reader.supply({"J": b2.volt})
        reader.offer(_PLACE)
        for name, equation in reader.variables().items():
            reader.offer_variable(f"{name}_post", equation, reader.rename(name))
        for name, unit in {"v": b2.volt, **REFRACTORY_VARIABLES}.items():
            reader.offer({f"{name}_post": unit})
            reader.renamed.setdefault(f"{name}_post", name)
        flags = ("event-driven", "clock-driven")
        per_synapse = reader.equations("per_synapse", flags=flags, taken=taken)
        if "delay" in defined_names(part.per_synapse):
            reader.refuse("delay", "synaptic delays are not supported")
        excite, inhibit = (
            substitute(reader.statements(name, ["J", *_PLACE], per_event=True), _SCALED)
            for name in _TRANSMISSION
        )
        return cls(equations, reader.declarations(), _scaled(per_synapse), excite, inhibit, reader)

    @property
    def reads(self) -> frozenset[str]:
        code = f"{self.on_excitatory}\n{self.on_inhibitory}"
        return frozenset(names_in(code) | self.per_synapse.identifiers)

    @property
    def writes(self) -> frozenset[str]:
        return frozenset(assigned_in(f"{self.on_excitatory}\n{self.on_inhibitory}"))

    def check_potential(self, neuron: PartReader) -> None:
        """Refuse a synapse that uses ``v`` if this neuron has no such potential."""
        v = neuron.variables().get("v")
        if v is None or v.dim != b2.volt.dim:
            lack = "does not define 'v' in volt"
        elif "v" in self.writes and (v.type == internals.SUBEXPRESSION or "shared" in v.flags):
            lack = "has a 'v' that a synapse cannot change"
        else:
            return
        for name in (*_TRANSMISSION, "per_synapse", "equations"):
            for line in split_statements(getattr(self.reader.part, name)):
                if "v" in names_in(self.reader.rename(line)):
                    with self.reader.blame(name, line):
                        raise ValueError(f"the neuron of {neuron.part.written_in()} {lack}")


def _scaled(equations: b2.Equations) -> b2.Equations:
    scaled = []
    for eq in equations.values():
        expression = eq.expr and b2.Expression(substitute(eq.expr.code, _SCALED))
        scaled.append(
            internals.SingleEquation(eq.type, eq.varname, eq.dim, eq.var_type, expression, eq.flags)
        )
    return b2.Equations(scaled)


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
        reader.offer(REFRACTORY_VARIABLES)
        traces = reader.equations("traces", prefixed=True)
        on_spike = reader.statements("on_spike", REFRACTORY_VARIABLES, per_event=True)

        own = {name: (eq, reader.rename(name)) for name, eq in reader.variables().items()}
        for name in {*own, *REFRACTORY_VARIABLES} - part.parameters.keys():
            reader.forget(name)
        supplied = {"mu": b2.volt, **_PLACE}
        for end in ("_pre", "_post"):
            for name, (equation, in_code) in own.items():
                reader.offer_variable(name + end, equation, in_code + end)
            supplied |= {name + end: unit for name, unit in REFRACTORY_VARIABLES.items()}
        reader.supply({"J": b2.volt})
        reader.offer(supplied)
        on_pre, on_post = (
            reader.statements(name, supplied, per_event=True) for name in ("on_pre", "on_post")
        )
        return cls(traces, reader.declarations(), on_spike, on_pre, on_post)

    def reads(self, ends: set[str]) -> set[str]:
        """The variables that the synapses use of the cells at these `ends`."""
        used = names_in(f"{self.on_pre}\n{self.on_post}")
        return {name.removesuffix(end) for name in used for end in ends if name.endswith(end)}

    def for_cells(self, ends: set[str]) -> tuple[b2.Equations, str]:
        """The traces, and their jumps at a spike, for cells at these ends of plastic synapses."""
        jumps = self.on_spike.split("\n")
        independent = assigned_in(self.on_spike) <= self.traces.names and all(
            len(self.traces.names & names) <= 1
            for names in [eq.identifiers | {eq.varname} for eq in self.traces.values()]
            + [names_in(jump) for jump in jumps]
        )
        unused = self.traces.names - self.reads(ends) if independent else set()
        kept = b2.Equations([eq for eq in self.traces.values() if eq.varname not in unused])
        return kept, "\n".join(jump for jump in jumps if not unused & names_in(jump))


def read_neuron(part: Neuron, synapse: SynapseText) -> Cell:
    """Return the cell with its synaptic currents. Its parameters are not yet declared."""
    reader = PartReader(part, _CURRENTS)
    reader.offer(REFRACTORY_VARIABLES)
    for name, equation in synapse.reader.variables().items():
        if (in_code := synapse.reader.rename(name)) in synapse.equations.names:
            reader.offer_variable(name, equation, in_code)
    equations = reader.equations(flags=(HELD,))
    synapse.check_potential(reader)
    waits_for_condition = reader.is_condition("refractory")
    if waits_for_condition:
        refractory = reader.condition("refractory")
    else:
        refractory = reader.expression("refractory", b2.second)
    threshold, each_step = reader.condition("threshold"), reader.statements("each_step")
    if "v" not in synapse.writes:
        reader.require_use(equations, "I_exc", f"{threshold}\n{each_step}")
    return Cell(
        reader=reader,
        equations=equations + synapse.equations,
        threshold=threshold,
        reset=reader.statements("reset", per_event=True),
        refractory=refractory,
        refractory_is_condition=waits_for_condition,
        each_step=each_step,
        initial=reader.initial_values(),
        method=part.method,
        read_by_synapses=synapse.reads,
        written_by_synapses=synapse.writes,
    )


def read_glomerulus(part: Glomerulus) -> tuple[Cell, str]:
    """Return a glomerulus as a cell that fires at its onset, and the code that starts a breath."""
    reader = PartReader(part)
    timing = b2.Equations("latency : second\nonset_step : integer")
    cell = Cell(
        reader=reader,
        equations=reader.equations(defines={"rate": b2.Hz}) + timing,
        threshold="t_in_timesteps == onset_step",
        reset=reader.statements("on_onset", per_event=True),
        initial=reader.initial_values() + "\nonset_step = -1\nlatency = -1*second",
    )
    # A negative latency puts the onset in the past: that glomerulus stays silent.
    onset = "onset_step = t_in_timesteps + int(floor(latency/dt + 0.5))"
    return cell, f"{reader.statements('on_breath')}\n{onset}"
