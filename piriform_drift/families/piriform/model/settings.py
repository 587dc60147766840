"""The settings of a piriform model file, and the network that follows from them."""

import re
from collections.abc import Collection, Iterator
from typing import Any, ClassVar, Self

from pydantic import PrivateAttr, model_validator

from piriform_drift.between_days.rule import Drift, Excitability, Normalisation, Turnover
from piriform_drift.definitions.precision import SMALLEST_STEP, ModelWithPrecision
from piriform_drift.definitions.schema import Hertz, NonNegative, Part, Positive, PositiveSeconds
from piriform_drift.definitions.shipped import is_shipped
from piriform_drift.definitions.varying import Varying
from piriform_drift.engine.inputs import Input
from piriform_drift.engine.names import names_in
from piriform_drift.errors import suggest
from piriform_drift.families.piriform.model.parts import Glomerulus, Neuron, Plasticity, Synapse
from piriform_drift.families.piriform.model.populations import (
    AddedPopulation,
    Bulb,
    Interneurons,
    Pyramidal,
    drifting_unit,
)
from piriform_drift.families.piriform.model.projections import (
    RULES,
    Pathway,
    Projection,
    scaled_wiring,
)

FAMILY = "olfactory"
#: The paper's populations, and its projections' possible names, source_target.
CORTICAL = ("pyramidal", "ffin", "fbin")
EXCITATORY = ("mitral", "pyramidal")
# Objects of the network have these names, alone or after a population's and an underscore.
_RESERVED = (
    "mitral|pyramidal|ffin|fbin|glomeruli|spontaneous|breath|currents|record|olfactory|clock|each|"
    "spike|spikes|start|step|prepare|propagator|stateupdater|subexpression|forcing|pre|post"
)


class PiriformModel(ModelWithPrecision):
    added: ClassVar[tuple[str, ...]] = ("populations", "turnover", "normalisation", "excitability")

    scale: Positive = 1
    dt: PositiveSeconds
    weight_spread: NonNegative
    separate_odors: bool = False
    runaway_rate: Hertz
    bulb: Bulb
    pyramidal: Pyramidal
    ffin: Interneurons
    fbin: Interneurons
    populations: dict[str, AddedPopulation] = {}
    synapse: Synapse
    projections: dict[str, Projection]
    drift: Drift
    stdp: Plasticity
    turnover: Turnover | None = None
    normalisation: Normalisation | None = None
    #: That of the pyramidal cells. Any other population has the key in its own table.
    excitability: Excitability | None = None

    _signals: dict[str, Input] = PrivateAttr(default={})
    #: Why the values that a protocol sets rule out single precision, if they do.
    _doubt: str = PrivateAttr(default="")

    @model_validator(mode="after")
    def _known_names(self) -> Self:
        for name in self.populations:
            key = f"model.populations.{name}"
            if name in CORTICAL:
                raise ValueError(f"{key}: the model has these cells already, as model.{name}.")
            if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*", name):
                raise ValueError(f"{key}: a name has only letters and digits, and no underscore.")
            if re.fullmatch(_RESERVED, name):
                raise ValueError(f"{key}: the network uses the name '{name}'. Choose another.")
        for name in self.projections.keys() - set(possible := self.possible_projections()):
            if name.endswith("_mitral"):
                raise ValueError(
                    f"model.projections.{name}: mitral cells fire at their glomerulus's rate, and "
                    "take no input."
                )
            raise ValueError(f"Unknown key 'model.projections.{name}'. {suggest(name, possible)}")
        return self

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        for name, rule in self.excitabilities().items():
            drifting_unit(rule, self.cell_parts()[name])
        first_with: dict[str, Pathway] = {}
        for pathway in self.pathways():
            key, synapse = f"model.projections.{pathway.name}", pathway.synapse
            kind = "excitatory" if pathway.source in self.excitatory() else "inhibitory"
            if getattr(synapse, f"on_{kind}") is None and not synapse.needs_no_spikes:
                raise ValueError(
                    f"{synapse.written_in()}: 'on_{kind}' is missing, and {key} is {kind}."
                )
            if is_shipped(synapse) and pathway.unit != "volt":
                raise ValueError(
                    f"{key}.weight is in {pathway.unit}, but its synapse takes weights in volt. "
                    f"Give it a synapse that is written for {pathway.unit}."
                )
            if (
                first := first_with.setdefault(pathway.synapse_prefix, pathway)
            ).unit != pathway.unit:
                raise ValueError(
                    f"{key}.weight is in {pathway.unit} and that of {first.name} in {first.unit}, "
                    "but both have model.synapse. Change one, or give it a synapse of its own."
                )
        self.check_delays()
        return self

    def check_delays(self) -> None:
        for pathway in self.pathways():
            for delay in pathway.delays(learns=True).values():
                if abs(delay / self.dt - round(delay / self.dt)) > 1e-6:
                    raise ValueError(
                        f"model.projections.{pathway.name} has a delay of {delay * 1e3:g} ms, "
                        f"which is not a whole number of steps of model.dt ({self.dt * 1e3:g} ms)."
                    )

    @classmethod
    def place_for(cls, folder: str, keys: Collection[str]) -> str | None:
        if (
            folder == "synapses"
            and "per_synapse" in keys
            and not {*keys} & {"extends", "on_excitatory", "on_inhibitory"}
        ):
            return "projections.fbin_fbin.synapse"
        if folder == "synapses" and ("on_excitatory" in keys) != ("on_inhibitory" in keys):
            return (
                f"projections.{'mitral' if 'on_excitatory' in keys else 'fbin'}_pyramidal.synapse"
            )
        return folder if folder in ("turnover", "normalisation", "excitability") else None

    def simulated_parts(self) -> dict[str, Part]:
        parts: dict[str, Part] = {
            f"model.{self.key_of(name)}.neuron": neuron for name, neuron in self.neurons().items()
        }
        parts |= {
            "model.synapse": self.synapse,
            "model.stdp": self.stdp,
            "model.bulb.glomerulus": self.bulb.glomerulus,
        }
        for pathway in self.pathways():
            for key in ("synapse", "stdp"):
                if key in pathway.own and (part := getattr(pathway, key)):
                    parts[f"model.projections.{pathway.name}.{key}"] = part
        for name, rule in self.excitabilities().items():
            table = "" if name == "pyramidal" else f"{self.key_of(name)}."
            parts[f"model.{table}excitability"] = rule
        return parts

    def doubt_about_single(self) -> str:
        return super().doubt_about_single() or self._doubt

    def small_steps(self, part: Part) -> Iterator[str]:
        # Only the package's own parts come here, so their names are known.
        values = {} if isinstance(part, Excitability) else part.values  # That runs in double.
        steps = {k: self.dt / v for k, v in values.items() if k.startswith("tau") and v}
        steps.pop("tau_tag", None)  # A tag fades only at night, in one exact step.
        if "g_L" in values and values["C"]:
            steps["C"] = self.dt * values["g_L"] / values["C"]
        if "coupling" in values:
            steps["a"] = self.dt * values["a"]
        steps |= {name: values[name] for name in ("a_plus", "eta") if name in values}
        if "speed" in values:
            steps["speed"] = values["speed"] * max(values["A2_minus"], values["A3_plus"])
        return (name for name, step in steps.items() if 0 < abs(step) < SMALLEST_STEP)

    def engine_notes(self) -> list[str]:
        notes = super().engine_notes()
        if all(map(is_shipped, self.simulated_parts().values())):
            # Other text has to be read by Brian2 before its path is known.
            notes.append("Path: the fused loop, which equals Brian2 for the package's own text.")
        return notes

    def cortical(self) -> dict[str, Pyramidal | Interneurons]:
        """Return the settings of every population but the mitral cells, even the empty ones."""
        return {**{name: getattr(self, name) for name in CORTICAL}, **self.populations}

    def key_of(self, population: str) -> str:
        """Return the key of a population's table, below ``model``."""
        if population == "glomeruli":
            return "bulb"
        return f"populations.{population}" if population in self.populations else population

    def table_of(self, population: str) -> Bulb | Pyramidal | Interneurons:
        return self.bulb if population == "glomeruli" else self.cortical()[population]

    def cell_parts(self) -> dict[str, Neuron | Glomerulus]:
        """Return the part of each group whose cells can differ: the neurons, and the glomeruli."""
        return {**self.neurons(), "glomeruli": self.bulb.glomerulus}

    def cell_counts(self) -> dict[str, int]:
        return self.sizes() | {"glomeruli": self.bulb.glomeruli}

    @property
    def signals(self) -> dict[str, Input]:
        """The protocol's signals, once `changes.with_signals` has given them."""
        return self._signals

    def reads_signal(self, name: str, population: str | None) -> bool:
        """Return whether any text reads a signal of `population`, or else of the whole network."""
        parts: list[Any] = [
            part
            for by_cells in (self.cell_parts(), self.excitabilities())
            for cells, part in by_cells.items()
            if population in (None, cells)
        ]
        for pathway in self.pathways():
            if population in (None, pathway.source, pathway.target):
                parts += [getattr(pathway, key) for key in ("synapse", *RULES)]
        read = {each for part in parts if part for each in part.inputs}
        rate = self.pyramidal.spontaneous_rate
        if population in (None, "pyramidal") and isinstance(rate, Varying):
            read |= names_in(rate.expression or "")
        return bool(read & {name, f"{name}_pre", f"{name}_post"})

    def neurons(self) -> dict[str, Neuron]:
        """Return the neuron of each cortical population that has any cells."""
        return {name: cells.neuron for name, cells in self.cortical().items() if cells.size}

    def excitatory(self) -> list[str]:
        return [*EXCITATORY, *(name for name, p in self.populations.items() if not p.inhibitory)]

    def excitabilities(self) -> dict[str, Excitability]:
        """Return the rule of each population whose cells change between days."""
        rules = {
            name: self.excitability if isinstance(cells, Pyramidal) else cells.excitability
            for name, cells in self.cortical().items()
            if cells.size
        } | {"glomeruli": self.bulb.excitability}
        units = {name: signal.unit for name, signal in self.signals.items()}
        units |= {"rate": "Hz", "session_day": "1"}
        return {
            name: rule.with_inputs(_offered_to_slow_rules(units))
            for name, rule in rules.items()
            if rule and not rule.frozen
        }

    def has_lasting_variables(self) -> bool:
        in_rules = any(pathway.stdp.lasting for pathway in self.pathways() if pathway.stdp)
        return in_rules or any(neuron.lasting for neuron in self.neurons().values())

    def remembers_sessions(self) -> bool:
        """Return whether a session leaves a trace even if no synapse learns in it."""
        pathways = self.pathways()
        return (
            any(neuron.lasting for neuron in self.neurons().values())
            or any(p.stdp.lasting - p.stdp.stored.keys() for p in pathways if p.stdp)
            or any(p.inputs.keys() - p.stdp_variables.keys() for p in pathways)
            or any(rule.inputs for rule in self.excitabilities().values())
        )

    def possible_projections(self) -> list[str]:
        targets = list(self.cortical())
        return [f"{source}_{target}" for source in ("mitral", *targets) for target in targets]

    def sizes(self, scaled: bool = True) -> dict[str, int]:
        """Return the number of cells in each population that has any."""

        def count(cells: int) -> int:
            return max(1, round(cells * self.scale)) if scaled and cells else cells

        sizes = {"mitral": self.bulb.glomeruli * count(self.bulb.mitral_per_glomerulus)}
        sizes |= {name: count(cells.size) for name, cells in self.cortical().items()}
        return {name: size for name, size in sizes.items() if size}

    def pathways(self) -> list[Pathway]:
        """Return the projections between populations that exist, scaled, and with their parts."""
        sizes = self.sizes()
        return [
            self._pathway(name, self.projections[name])
            for name in self.possible_projections()
            if name in self.projections and all(end in sizes for end in name.split("_"))
        ]

    def _pathway(self, name: str, given: Projection) -> Pathway:
        own = tuple(key for key in ("synapse", *RULES) if getattr(given, key))
        rules: dict[str, Any] = {
            key: getattr(given if key in own else self, key)
            for key in RULES
            if key in own or given.plastic
        }
        rules = {key: rule for key, rule in rules.items() if rule and not rule.frozen}
        stored = rules["stdp"].stored if "stdp" in rules else {}
        units = {name: signal.unit for name, signal in self.signals.items()}
        at_ends = {
            x + end: unit
            for x, unit in (units | {"rate": "Hz"}).items()
            for end in ("_pre", "_post")
        }
        offered = _offered_to_slow_rules(units | at_ends | stored)
        rules |= {key: rules[key].with_inputs(offered) for key in rules.keys() - {"stdp"}}
        # A matrix gives the weights themselves.
        spread = 0 if given.matrix else self.weight_spread
        sharing = [] if given.synapse else [p for p in self.projections.values() if not p.synapse]
        source, target = name.split("_")
        return Pathway(
            name,
            source,
            target,
            plastic=given.plastic or bool(rules),
            unit=next((each.unit for each in (given, *sharing) if each.unit), "volt"),
            spread=spread if given.weight_spread is None else given.weight_spread,
            delay=given.delay or 0,
            own=own,
            synapse=given.synapse or self.synapse,
            **scaled_wiring(name, given, self.sizes(), self.sizes(scaled=False)),
            **rules,
        )

    def synapse_count(self) -> float:
        sizes = self.sizes()
        return sum(p.probability * sizes[p.source] * sizes[p.target] for p in self.pathways())


def _offered_to_slow_rules(units: dict[str, str]) -> dict[str, Input]:
    # Brian2 lets no variable of a group end in _pre or _post.
    return {name: Input(f"engine_input_{name}_value", unit) for name, unit in units.items()}
