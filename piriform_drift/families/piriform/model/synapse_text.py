"""Check a synapse's text, and divide it between the receiving cell and the synapse itself."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import brian2 as b2

from piriform_drift.engine import brian2_internals as internals
from piriform_drift.engine.cell import REFRACTORY_VARIABLES
from piriform_drift.engine.equations import PartReader, in_unit
from piriform_drift.engine.names import assigned_in, names_in, substitute
from piriform_drift.engine.propagator import HELD
from piriform_drift.engine.sums import Sum
from piriform_drift.engine.syntax import defined_names, split_statements
from piriform_drift.families.piriform.model.parts import SYNAPSE_PREFIX, Neuron, Synapse

CURRENTS = ("I_exc", "I_inh")
#: What Brian2 tells every synapse about its place.
PLACE: dict[str, Any] = dict.fromkeys(["j", "N_pre", "N_post", "N_incoming", "N_outgoing"], 1)
PER_SYNAPSE_FLAGS = ("event-driven", "clock-driven")
_CURRENT_UNITS = ("volt", "amp", "amp/meter**2")
_TRANSMISSION = ("on_excitatory", "on_inhibitory")
# The gain scales a projection without touching its weights, wherever the synapse uses them.
_SCALED = {"J": "(gain*J)"}


@dataclass(frozen=True)
class SynapseText:
    """`equations` and `cell_initial` belong to the receiving cell, the rest to the synapse."""

    equations: b2.Equations
    parameters: b2.Equations
    per_synapse: b2.Equations
    on_excitatory: str
    on_inhibitory: str
    #: Knows how the part wrote its names, and where.
    reader: PartReader = field(default_factory=lambda: PartReader(Synapse.model_construct()))
    sums: tuple[Sum, ...] = ()
    cell_initial: str = ""
    initial: str = ""
    #: The unit of the weight.
    unit: str = "volt"

    @classmethod
    def read(
        cls,
        part: Synapse,
        neurons: Iterable[Neuron] = (),
        unit: str = "volt",
        prefix: str = SYNAPSE_PREFIX,
        alone: bool = True,
    ) -> "SynapseText":
        """Read and check a synapse, whose variables give way to the names that `neurons` use.

        Unless it is `alone` in the network, its currents get the `prefix`, for they are only its
        share. With another prefix than the model's synapse, all its variables do.
        """
        taken = {name for n in neurons for name in (*n.parameters, *defined_names(n.equations))}
        taken = taken - set(CURRENTS) if alone else taken.union(CURRENTS)
        is_own = prefix != SYNAPSE_PREFIX
        reader = PartReader(part, {"v": b2.volt}, prefix)
        reader.offer(REFRACTORY_VARIABLES)
        equations = reader.equations(prefixed=is_own, flags=(HELD,), taken=taken)
        _check_currents(reader, needs_both=not is_own)
        of_cell = reader.variables()
        cell_initial = reader.initial_values(skipped=part.initial.keys() - of_cell.keys())

        reader.supply({"J": in_unit(unit)})
        reader.offer(PLACE | {"v_pre": b2.volt})
        for name, equation in of_cell.items():
            reader.offer_variable(f"{name}_post", equation, reader.rename(name))
        for name, quantity in {"v": b2.volt, **REFRACTORY_VARIABLES}.items():
            reader.offer({f"{name}_post": quantity})
            reader.renamed.setdefault(f"{name}_post", name)
        per_synapse = reader.equations(
            "per_synapse", prefixed=is_own, flags=PER_SYNAPSE_FLAGS, taken=taken, with_sums=True
        )
        if "delay" in defined_names(part.per_synapse):
            reader.refuse("delay", "synapses have no delays of their own: set their projection's")
        sums = tuple(
            replace(each, expression=_scaled(each.expression))
            for each in reader.sums("per_synapse", [f"{name}_post" for name in of_cell])
        )
        reader.summed = {
            name for each in sums for name in (each.written, each.written.removesuffix("_post"))
        }
        excite, inhibit = (
            _scaled(reader.statements(name, ["J", "v_pre", *PLACE], per_event=True))
            if getattr(part, name)
            else ""
            for name in _TRANSMISSION
        )
        fixed = part.initial.keys() - defined_names(part.per_synapse)
        initial = reader.initial_values(fixed=fixed, skipped=of_cell)
        own = (equations, reader.declarations(), _rewritten(per_synapse, _scaled), excite, inhibit)
        return cls(*own, reader, sums, cell_initial, initial, unit)

    def without_negative_weights(self) -> "SynapseText":
        """Return the synapse for weights that may be below zero, where they transmit nothing."""

        def floored(code: str) -> str:
            return code.replace(_SCALED["J"], "(gain*(J + abs(J))/2)")

        return replace(
            self,
            per_synapse=_rewritten(self.per_synapse, floored),
            on_excitatory=floored(self.on_excitatory),
            on_inhibitory=floored(self.on_inhibitory),
            sums=tuple(replace(each, expression=floored(each.expression)) for each in self.sums),
        )

    @property
    def cell_variables(self) -> dict[str, tuple[Any, str]]:
        """The variables that it gives the receiving cell, as `Scope.in_code` lists them."""
        variables = self.reader.in_code().items()
        return {name: each for name, each in variables if each[1] in self.equations.names}

    @property
    def reads(self) -> frozenset[str]:
        code = [self.on_excitatory, self.on_inhibitory, *(each.expression for each in self.sums)]
        return frozenset(names_in("\n".join([*code, self.initial])) | self.per_synapse.identifiers)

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
        self._refuse_use("v", f"the neuron of {neuron.part.written_in()} {lack}")

    def check_source(self, projection: str, neuron: PartReader) -> None:
        """Refuse a synapse that reads ``v_pre`` if its source has no such potential."""
        v = neuron.variables().get("v")
        if "v_pre" in self.reads and (v is None or v.dim != b2.volt.dim):
            source = projection.partition("_")[0]
            self._refuse_use("v_pre", f"the {source} cells of {projection} have no 'v' in volt")

    def _refuse_use(self, variable: str, reason: str) -> None:
        for name in (*_TRANSMISSION, "per_synapse", "equations"):
            for line in split_statements(getattr(self.reader.part, name) or ""):
                if variable in names_in(self.reader.rename(line)):
                    with self.reader.blame(name, line):
                        raise ValueError(reason)


def _scaled(code: str) -> str:
    return substitute(code, _SCALED)


def _rewritten(equations: b2.Equations, rewrite: Callable[[str], str]) -> b2.Equations:
    rewritten = []
    for eq in equations.values():
        expression = eq.expr and b2.Expression(rewrite(eq.expr.code))
        rewritten.append(
            internals.SingleEquation(eq.type, eq.varname, eq.dim, eq.var_type, expression, eq.flags)
        )
    return b2.Equations(rewritten)


def _check_currents(reader: PartReader, needs_both: bool) -> None:
    variables = reader.variables()
    with reader.blame("equations", "equations ="):
        for name in (name for name in CURRENTS if needs_both and name not in variables):
            raise ValueError(f"the equations must define '{name}'")
    allowed = [in_unit(unit).dim for unit in _CURRENT_UNITS]
    for name in (name for name in CURRENTS if name in variables):
        if variables[name].dim not in allowed:
            reader.refuse(name, f"'{name}' must be in one of: {', '.join(_CURRENT_UNITS)}")
