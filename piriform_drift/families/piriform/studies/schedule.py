"""The settings of an odor protocol, and the calendar that follows from them."""

import re
from dataclasses import dataclass, field
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, PrivateAttr, model_validator

from piriform_drift.definitions.schema import (
    Count,
    Day,
    Definition,
    NonNegative,
    Protocol,
)
from piriform_drift.errors import suggest
from piriform_drift.families.piriform.model.odors import Panel
from piriform_drift.families.piriform.model.settings import PiriformModel
from piriform_drift.families.piriform.model.trial import Trial
from piriform_drift.families.piriform.studies.keep import Keep
from piriform_drift.families.piriform.studies.record import Record
from piriform_drift.families.piriform.studies.signals import Signals
from piriform_drift.families.piriform.studies.spans import Calendar, days_of

OdorCount = Annotated[Count, Field(le=10_000)]


def _distinct(days: list[float]) -> list[float]:
    if len(set(days)) < len(days):
        raise ValueError("a day is listed twice.")
    return sorted(days)


def _by_dotted_key(given: Any, prefix: str = "") -> Any:
    if not isinstance(given, dict):
        return given
    found: dict[str, Any] = {}
    for key, value in given.items():
        if isinstance(value, dict) and "value" not in value:
            found |= _by_dotted_key(value, f"{prefix}{key}.")
        else:
            found[prefix + key] = value["value"] if isinstance(value, dict) else value
    return found


#: Other values for some of the model's settings, by their keys below ``model``.
Changes = Annotated[dict[str, Any], BeforeValidator(_by_dotted_key)]


class Intervention(Definition):
    """A change that holds from the start of `day` on."""

    added = ("model",)

    day: Day
    stdp: bool | None = None
    drift: bool | None = None
    projection: str | None = None
    #: The factor on what `projection` transmits; 0 cuts it. Its weights go on changing.
    scale: NonNegative | None = None
    model: Changes = {}

    @model_validator(mode="after")
    def _does_something(self) -> Self:
        if (self.projection is None) != (self.scale is None):
            raise ValueError("'projection' and 'scale' go together.")
        if self.stdp is None and self.drift is None and self.projection is None and not self.model:
            raise ValueError(
                "an intervention sets 'stdp', 'drift', 'projection' and 'scale', or 'model'."
            )
        return self


class OdorGroup(Definition):
    added = ("tested", "redrawn")

    #: By default, the protocol's number.
    odors: OdorCount | None = None
    #: The days on which its odors are presented, besides the test days.
    exposures: Calendar = []
    #: Whether its odors come on the test days, and are recorded. By default, unless it is redrawn.
    tested: bool | None = None
    #: Whether it has other random odors on each day.
    redrawn: bool = False

    @model_validator(mode="after")
    def _can_be_followed(self) -> Self:
        if self.tested and self.redrawn:
            raise ValueError("A group that is redrawn each day cannot be tested for drift.")
        return self

    @property
    def is_tested(self) -> bool:
        return not self.redrawn if self.tested is None else self.tested


class Cohort(Definition):
    added = ("model",)

    #: By group; replaces the group's own calendar.
    exposures: dict[str, Calendar] = {}
    interventions: list[Intervention] = []
    #: They hold from the animal's birth, and so in the burn-in too.
    model: Changes = {}


class OdorProtocol(Protocol):
    added = ("matched_drift", "responses_of", "record", "signals", "keep")

    odors: OdorCount
    trials: Count
    test_days: Annotated[list[Day], Field(min_length=1), AfterValidator(_distinct)]
    burn_in: Annotated[Day, Field(ge=0)]
    stdp: bool
    trial: Trial
    panel: Panel = Panel()
    primary_cells: bool = False
    save_spikes: bool = False
    keep: Keep | None = None
    signals: Signals = {}
    #: The population whose spikes are counted as the responses. It may be given as the first of a
    #: list, all of which are `recorded`.
    responses_of: str = "pyramidal"
    record: dict[str, Record] = {}
    groups: dict[str, OdorGroup] = {}
    cohorts: dict[str, Cohort] = {}
    #: Give the k-th animal of every cohort the same network and odors.
    matched_cohorts: bool = False
    #: Also give them the same drift where their calendars differ.
    matched_drift: bool = False
    interventions: list[Intervention] = []

    _further: list[str] = PrivateAttr(default=[])

    @model_validator(mode="wrap")
    @classmethod
    def _with_further_populations(cls, given: Any, validate: Any) -> Any:
        listed = given.get("responses_of") if isinstance(given, dict) else None
        if not (listed and isinstance(listed, list) and all(isinstance(x, str) for x in listed)):
            return validate(given)
        protocol = validate(given | {"responses_of": listed[0]})
        protocol._further = list(dict.fromkeys(listed))[1:]
        return protocol

    @property
    def recorded(self) -> list[str]:
        """The populations whose responses are recorded. The metrics are those of the first."""
        return [self.responses_of, *self._further]

    def compared(self) -> dict[str, Any]:
        return super().compared() | ({"responses_of": self.recorded} if self._further else {})

    def seconds_of(self, session: "OdorSession") -> float:
        """Return how long all the trials of a session last."""
        return len(session.odors) * self.trials * self.trial.in_session(session.is_test).duration

    def spiking_on(self, day: float, is_kept: bool) -> list[str]:
        """Return the populations of which every spike is saved on a day."""
        saved = self.recorded if self.save_spikes and day in self.test_days else []
        if self.keep and is_kept:
            saved = saved + (self.recorded if self.keep.spikes is None else self.keep.spikes)
        return list(dict.fromkeys(saved))

    @model_validator(mode="after")
    def _known_groups(self) -> Self:
        if not any(group.is_tested for group in groups_of(self).values()):
            raise ValueError("groups: at least one group has to be tested.")
        for name, cohort in self.cohorts.items():
            for group in cohort.exposures.keys() - self.groups.keys():
                raise ValueError(
                    f"cohorts.{name}.exposures: there is no group '{group}'. "
                    + suggest(group, self.groups)
                )
        for name in self.record:
            if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*", name):
                raise ValueError(f"record.{name}: a name has only letters and digits.")
        if self.matched_drift and not self.matched_cohorts:
            raise ValueError("matched_drift needs matched_cohorts.")
        return self


@dataclass(frozen=True)
class Odor:
    group: str
    #: Its place within the group.
    number: int


@dataclass(frozen=True)
class OdorSession:
    """One day on which something happens to an animal."""

    day: float
    is_test: bool
    #: Positions among `all_odors`. Each is presented `trials` times, in turns.
    odors: tuple[int, ...]
    stdp: bool
    #: Whether weights, synapses and cells drift from this day until the next session.
    drifts: bool
    gains: dict[str, float]
    #: What the interventions so far have set in the model.
    settings: dict[str, Any] = field(default_factory=dict)


def simulated_sessions(calendar: list[OdorSession], model: PiriformModel) -> list[OdorSession]:
    """Leave out the exposures that leave no trace, since nothing is recorded in them."""
    learns, remembers = any(each.stdp for each in model.pathways()), model.remembers_sessions()
    return [x for x in calendar if x.odors and (x.is_test or (x.stdp and learns) or remembers)]


def groups_of(protocol: OdorProtocol) -> dict[str, OdorGroup]:
    return protocol.groups or {"odors": OdorGroup()}


def cohorts_of(protocol: OdorProtocol) -> dict[str, Cohort]:
    return protocol.cohorts or {"": Cohort()}


def odors_of(protocol: OdorProtocol) -> list[Odor]:
    """Return the odors that are tested."""
    groups = groups_of(protocol)
    return [odor for odor in all_odors(protocol) if groups[odor.group].is_tested]


def all_odors(protocol: OdorProtocol) -> list[Odor]:
    """Return the tested odors, then those that are only exposed, and last the redrawn ones."""
    groups = sorted(groups_of(protocol).items(), key=lambda x: (not x[1].is_tested, x[1].redrawn))
    return [
        Odor(name, number)
        for name, group in groups
        for number in range(group.odors or protocol.odors)
    ]


def lasting_odors(protocol: OdorProtocol) -> list[Odor]:
    """Return the odors that stay the same from day to day, and so make up the panel."""
    groups = groups_of(protocol)
    return [odor for odor in all_odors(protocol) if not groups[odor.group].redrawn]


def exposure_days(protocol: OdorProtocol, cohort: Cohort, group: str) -> list[float]:
    """Return the days of exposure up to the last test, as nothing later could be measured."""
    spans = cohort.exposures.get(group, groups_of(protocol)[group].exposures)
    return days_of(spans, protocol.test_days[-1])


def is_familiar(protocol: OdorProtocol, group: str) -> bool:
    """Return whether some cohort meets the group's odors before the first test."""
    calendars = [exposure_days(protocol, each, group) for each in cohorts_of(protocol).values()]
    return any(day < protocol.test_days[0] for days in calendars for day in days)


def sessions(protocol: OdorProtocol, cohort: Cohort) -> list[OdorSession]:
    """Return a cohort's calendar in order. A day that only divides the drift has no odors."""
    if not protocol.matched_drift:
        return _sessions(protocol, cohort, set())
    # Drift is drawn from one session to the next, so equal days make equal draws.
    calendars = [_sessions(protocol, each, set()) for each in cohorts_of(protocol).values()]
    return _sessions(protocol, cohort, {each.day for days in calendars for each in days})


def _sessions(protocol: OdorProtocol, cohort: Cohort, kept: set[float]) -> list[OdorSession]:
    """Return a cohort's sessions. The days in `kept` have one even if nothing happens."""
    odors, tested = all_odors(protocol), len(odors_of(protocol))
    exposed = {name: set(exposure_days(protocol, cohort, name)) for name in groups_of(protocol)}
    changes = [
        c for c in protocol.interventions + cohort.interventions if c.day <= protocol.test_days[-1]
    ]
    days = set(protocol.test_days).union(
        kept, *exposed.values(), (change.day for change in changes)
    )
    calendar = []
    stdp, drifts, gains = protocol.stdp, True, dict[str, float]()
    settings: dict[str, Any] = {}
    for day in sorted(days):
        earlier = drifts, settings
        for change in (change for change in changes if change.day == day):
            stdp = stdp if change.stdp is None else change.stdp
            drifts = drifts if change.drift is None else change.drift
            settings = settings | change.model
            if change.projection is not None and change.scale is not None:
                gains = gains | {change.projection: change.scale}
        is_test = day in protocol.test_days
        present = [
            k
            for k, odor in enumerate(odors)
            if (is_test and k < tested) or day in exposed[odor.group]
        ]
        # An idle day would split the drift's draws, and set a cohort apart from its matched twin.
        if present or (drifts, settings) != earlier or day in kept:
            calendar.append(
                OdorSession(day, is_test, tuple(present), stdp, drifts, gains, settings)
            )
    return calendar
