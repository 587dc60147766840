"""The settings of a protocol's signals, such as a reward or light, which the parts can read."""

import re
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from piriform_drift.definitions.expressions import FUNCTIONS
from piriform_drift.definitions.schema import Code, Definition, Fraction, like
from piriform_drift.definitions.units import UNITS, parse_quantity, si_text
from piriform_drift.engine.inputs import Input
from piriform_drift.families.piriform.model.trial import Trial
from piriform_drift.families.piriform.studies.record import Positions
from piriform_drift.families.piriform.studies.spans import Calendar

# The names that parts are given already, and the labels of the responses.
_TAKEN = (
    r"t|dt|e|i|j|N|J|mu|v|x|xi|pi|inf|rate|awake|lastspike|not_refractory|(I|N|t|xi|engine)_\w+|"
    r"session_day|"
    r"animal|cohort|day|stimulus|odor|trial|window|unit|group|familiar|population|period|current|"
    r"projection|glomerulus|latency|position|window_start|during_stimulus|population_rate|"
    r"input_current|(rerun|weight|unit)_\w+|(\w+_)?(response|baseline)|\w+_(pre|post|cells)"
)
_Time = Annotated[float, like("15 ms")]
_Names = Annotated[list[str], Field(min_length=1)]


class Pulse(Definition):
    """When and where a signal has a `level`. Each key that is left out means all."""

    level: Code = "1"
    groups: _Names | None = None
    #: Their numbers within each of the `groups`, or else among all of the protocol's odors.
    odors: Positions | None = None
    trials: Positions | None = None
    days: Calendar | None = None
    cohorts: _Names | None = None
    #: Times since the odor's onset. By default, it lasts as long as the odor.
    start: _Time = Field(default=0, alias="from")
    to: _Time | None = None
    #: By default pyramidal, if `cells` or `share` is given.
    population: str | None = None
    cells: Positions | None = None
    #: Of the population. These cells are drawn once for each animal.
    share: Fraction | None = None
    #: Parameters of the STDP rules, which are multiplied by 1 plus the signal.
    boosts: _Names | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        level = parse_quantity(self.level)
        if self.boosts and (any(level.dimensions) or level.value < -1 or self.target):
            raise ValueError(
                "a signal that 'boosts' reaches the whole network, and its level is a plain "
                "number of at least -1."
            )
        if self.cells is not None and self.share is not None:
            raise ValueError("a signal has 'cells' or a 'share', not both.")
        return self

    @property
    def target(self) -> str | None:
        """The population that it reaches, or None if all cells and synapses see it."""
        chooses = self.cells is not None or self.share is not None
        return self.population or ("pyramidal" if chooses else None)

    def times(self, trial: Trial) -> tuple[float, float]:
        return self.start, trial.odor if self.to is None else self.to


def _alike(pulses: list[Pulse]) -> list[Pulse]:
    if len({(parse_quantity(each.level).dimensions, each.target) for each in pulses}) > 1:
        raise ValueError("the tables of one signal need the same unit and the same population.")
    if any(each.boosts != pulses[0].boosts for each in pulses):
        raise ValueError("the tables of one signal need the same 'boosts'.")
    return pulses


def _free_names(signals: dict[str, Any]) -> dict[str, Any]:
    for name in signals:
        if not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII):
            raise ValueError(f"signals.{name}: a name has only letters, digits and underscores.")
        if re.fullmatch(_TAKEN, name) or name in UNITS or name in FUNCTIONS:
            raise ValueError(f"signals.{name}: that name means something else. Choose another.")
    return signals


#: One table, or several whose levels add up.
Signal = Annotated[
    list[Pulse],
    BeforeValidator(lambda given: given if isinstance(given, list) else [given]),
    Field(min_length=1),
    AfterValidator(_alike),
]
Signals = Annotated[dict[str, Signal], AfterValidator(_free_names)]


def as_inputs(signals: dict[str, list[Pulse]]) -> dict[str, Input]:
    """Return each signal as the parts see it."""
    return {
        name: Input(f"engine_signal_{name}", si_text(parse_quantity(first.level)), not first.target)
        for name, (first, *_) in signals.items()
    }
