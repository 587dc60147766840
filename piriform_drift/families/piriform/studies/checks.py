"""Refuse a protocol that does not fit its model, and warn of a design that can show nothing."""

from collections.abc import Iterable
from itertools import combinations, pairwise

from piriform_drift.definitions.units import DAY
from piriform_drift.errors import InputError, suggest, warn_once
from piriform_drift.families.piriform.model.settings import PiriformModel
from piriform_drift.families.piriform.studies import schedule
from piriform_drift.families.piriform.studies.schedule import OdorProtocol, OdorSession
from piriform_drift.families.piriform.studies.signal_levels import check_signals


def check_protocol(protocol: OdorProtocol, model: PiriformModel) -> None:
    protocol.trial.check(model)
    protocol.panel.check(model.bulb, len(schedule.lasting_odors(protocol)))
    sizes, odors = model.sizes(), len(schedule.odors_of(protocol))
    _check_populations("responses_of", protocol.recorded, model)
    for name, record in protocol.record.items():
        record.check(f"record.{name}", sizes, protocol.test_days, odors, protocol.trials)
    projections = [pathway.name for pathway in model.pathways()]
    cohorts = schedule.cohorts_of(protocol).values()
    for cohort in cohorts:
        changes = protocol.interventions + cohort.interventions
        for name in {c.projection for c in changes if c.projection} - set(projections):
            raise InputError(
                f"interventions: the model has no projection '{name}'. "
                + suggest(name, projections)
            )
    check_signals(protocol, model)
    if protocol.keep:
        _check_keep(protocol, model)
    if model.has_lasting_variables():
        for cohort in cohorts:
            _check_nights(protocol, model, schedule.sessions(protocol, cohort))
    if protocol.trial.in_session(is_test=False).baseline != protocol.trial.baseline:
        _warn_of_exposure_baseline(model)
    if model.separate_odors:
        _warn_of_separate_odors(protocol)


def _check_populations(key: str, names: Iterable[str], model: PiriformModel) -> None:
    for name in (name for name in names if name not in model.sizes()):
        raise InputError(f"{key}: there are no '{name}' cells. {suggest(name, model.sizes())}")


def _check_keep(protocol: OdorProtocol, model: PiriformModel) -> None:
    keep, cohorts = protocol.keep, schedule.cohorts_of(protocol).values()
    assert keep
    _check_populations("keep.spikes", keep.spikes or (), model)
    if keep.animals and keep.animals[0] >= (count := protocol.animals * len(cohorts)):
        raise InputError(
            f"keep.animals: there is no {keep.animals[0]}; they go from 0 to {count - 1}."
        )
    held = {
        round(each.day, 9) for c in cohorts for each in schedule.sessions(protocol, c) if each.odors
    }
    for span in keep.days or ():
        if not held.intersection(span.days(protocol.test_days[-1])):
            raise InputError(f"keep.days: day {span.first:g} has neither a test nor an exposure.")


def _check_nights(
    protocol: OdorProtocol, model: PiriformModel, calendar: list[OdorSession]
) -> None:
    """Refuse a session that would still go on when the next begins."""
    for session, following in pairwise(each for each in calendar if each.odors):
        length = protocol.seconds_of(session) / (len(session.odors) if model.separate_odors else 1)
        if length > (gap := (following.day - session.day) * DAY) + 1e-3:
            raise InputError(
                f"The session of day {session.day:g} lasts {length:g} s, but the next begins after "
                f"{gap:g} s. For the model's lasting variables, time would run backwards."
            )


def _warn_of_exposure_baseline(model: PiriformModel) -> None:
    learns_in_it = any(pathway.stdp.continuous for pathway in model.pathways() if pathway.stdp)
    if learns_in_it or model.remembers_sessions():
        warn_once(
            "This model is changed by the time between odors too, so trial.exposure_baseline "
            "alters its results. Set it to trial.baseline, unless that is what you mean."
        )


def _warn_of_separate_odors(protocol: OdorProtocol) -> None:
    """Warn of groups that can only be there to act on the odors of other groups."""
    groups = protocol.groups
    background = {name for name, group in groups.items() if not group.is_tested}
    for first, second in combinations(protocol.cohorts.values(), 2):
        differing = {
            name
            for name in groups
            if schedule.exposure_days(protocol, first, name)
            != schedule.exposure_days(protocol, second, name)
        }
        # The paper's cohorts differ in their familiar odors, and ask only about those.
        if differing != groups.keys():
            background |= {name for name in differing if not schedule.is_familiar(protocol, name)}
    if background:
        warn_once(
            f"With model.separate_odors, each odor has its own copy of the animal, so exposure to "
            f"the group '{min(background)}' cannot affect any other odor. If it should, set "
            "model.separate_odors=false."
        )
