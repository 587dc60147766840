"""The pieces of text in the piriform model that users can replace."""

from typing import ClassVar, Self

from pydantic import model_validator

from piriform_drift.definitions.formulas import evaluate
from piriform_drift.definitions.schema import Code, PositiveSeconds
from piriform_drift.definitions.units import UNITS
from piriform_drift.engine.inputs import PartWithInputs
from piriform_drift.engine.names import names_in
from piriform_drift.engine.syntax import flagged, is_clock_driven, split_equations, stored_units
from piriform_drift.errors import warn_once

#: Parts that share a group with the neuron keep their names apart behind these.
SYNAPSE_PREFIX = "synapse_"
STDP_PREFIX = "stdp_"
_OF_SPIKING_GROUPS = r"spike_count|step_now|step_free|step_dt|integrating"
_OF_THE_CORTEX = rf"{_OF_SPIKING_GROUPS}|J|mu|gain|spontaneous_rate|(synapse|stdp)_\w*"


class Neuron(PartWithInputs):
    """A spiking cell. Its synapses supply ``I_exc`` and ``I_inh``, which are both positive."""

    folder: ClassVar[str] = "neurons"
    taken_names: ClassVar[str] = _OF_THE_CORTEX
    added: ClassVar[tuple[str, ...]] = ("night_step",)

    #: A variable with the flag ``(lasting)`` keeps its value from one session to the next.
    equations: str
    threshold: str
    reset: str = ""
    #: A duration, or a condition that keeps the cell refractory.
    refractory: Code = "0 ms"
    #: Statements run after every step of integration, such as a floor on the potential.
    each_step: str = ""
    method: str | None = None
    initial: dict[str, Code] = {}
    #: The longest step at night, for lasting variables whose equations have no exact solution.
    night_step: PositiveSeconds | None = None

    @property
    def lasting(self) -> set[str]:
        return flagged(self.equations, "lasting")

    @model_validator(mode="after")
    def _recovers(self) -> Self:
        if not self.reset.strip() and self.refractory == "0 ms":
            warn_once(
                f"{self.written_in()}: without a reset or a refractory condition, a cell fires on "
                "every step that it spends above threshold."
            )
        return self


class Synapse(PartWithInputs):
    """How a spike through a synapse of weight ``J`` becomes ``I_exc`` or ``I_inh``."""

    folder: ClassVar[str] = "synapses"
    taken_names: ClassVar[str] = f"{_OF_THE_CORTEX}|rate"
    whole_with: ClassVar[tuple[str, ...]] = ("on_excitatory", "on_inhibitory")
    added: ClassVar[tuple[str, ...]] = ("initial", "method")

    #: Variables of the receiving cell.
    equations: str
    #: Variables of each synapse, and sums of them.
    per_synapse: str = ""
    #: One of the two may be left out, if no projection of that kind has this synapse.
    on_excitatory: str | None = None
    on_inhibitory: str | None = None
    #: How `per_synapse` is integrated.
    method: str | None = None
    #: The values with which variables start every day, in place of zero.
    initial: dict[str, Code] = {}

    @property
    def needs_no_spikes(self) -> bool:
        """Whether it transmits through a sum alone, as a gap junction does."""
        has_statements = self.on_excitatory is not None or self.on_inhibitory is not None
        return not has_statements and bool(flagged(self.per_synapse, "summed"))


class Glomerulus(PartWithInputs):
    """The ``rate`` at which the mitral cells of one glomerulus fire."""

    folder: ClassVar[str] = "glomeruli"
    taken_names: ClassVar[str] = (
        f"{_OF_SPIKING_GROUPS}|latency|onset_step|steps_per_breath|wait|emitted"
    )

    equations: str
    on_onset: str
    on_breath: str = ""
    initial: dict[str, Code] = {}


class Plasticity(PartWithInputs):
    """Activity-dependent change of the weight ``J``, whose projection has the mean ``mu``."""

    folder: ClassVar[str] = "plasticity"
    chosen_by_rule: ClassVar[bool] = True
    whole_with: ClassVar[tuple[str, ...]] = ("traces", "on_spike", "on_pre", "on_post")
    added: ClassVar[tuple[str, ...]] = (
        *("per_synapse", "each_step", "method", "initial", "pre_delay", "continuous"),
        "night_step",
    )

    #: Variables of each cell. A synapse sees a trace ``x`` as ``x_pre`` and ``x_post``.
    traces: str = ""
    on_spike: str = ""
    on_pre: str = ""
    on_post: str = ""
    #: Variables of each synapse, which last as long as it does, and sums of them.
    per_synapse: str = ""
    #: Statements run for each synapse after every step of integration.
    each_step: str = ""
    method: str | None = None
    initial: dict[str, Code] = {}
    #: A time or a parameter, by which ``on_pre`` follows the spike's arrival.
    pre_delay: str | None = None
    #: Whether to learn between odors too.
    continuous: bool = False
    #: As for `Neuron`.
    night_step: PositiveSeconds | None = None

    @model_validator(mode="after")
    def _does_something(self) -> Self:
        if self.frozen and (self.parameters or self.continuous or self.pre_delay):
            raise ValueError(
                f"{self.written_in()}: this STDP rule has no text. Give it some, or let it extend "
                "a rule such as multiplicative."
            )
        self.extra_delay()
        for line in split_equations(self.per_synapse):
            of_session = {name for name in names_in(line) if name.endswith(("_pre", "_post"))}
            if line.lstrip().startswith("dJ/") and not (of_session or self.stored):
                warn_once(
                    f"{self.locate('per_synapse', line)}: an STDP rule changes J only in sessions. "
                    "What is to go on at night belongs in a drift rule."
                )
        return self

    @property
    def stored(self) -> dict[str, str]:
        """The units of the variables that it keeps for each synapse, other than the weight."""
        others = {"J", *flagged(self.per_synapse, "shared")}
        return {k: unit for k, unit in stored_units(self.per_synapse).items() if k not in others}

    @property
    def lasting(self) -> set[str]:
        return {*self.stored, *flagged(self.traces, "lasting")}

    @property
    def frozen(self) -> bool:
        texts = (self.traces, self.on_pre, self.on_post, self.per_synapse, self.each_step)
        return not "".join(texts).strip()

    @property
    def is_clock_driven(self) -> bool:
        """Whether it integrates any variable of a synapse on every step."""
        return any(map(is_clock_driven, split_equations(self.per_synapse)))

    def extra_delay(self) -> float:
        """Return the `pre_delay` in seconds."""
        try:
            delay = evaluate(self.pre_delay or "0 ms", self.parameters)
            if delay.dimensions != UNITS["s"].dimensions or delay.value < 0:
                raise ValueError("expected a time that is not negative, such as '2 ms'")
        except ValueError as error:
            raise ValueError(f"{self.locate('pre_delay')}: pre_delay: {error}") from None
        return delay.value
