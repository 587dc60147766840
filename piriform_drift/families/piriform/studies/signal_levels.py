"""The levels that a protocol's signals have in one animal, trial by trial."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from piriform_drift.definitions.units import parse_quantity, unit_symbol
from piriform_drift.errors import InputError, suggest, warn_once
from piriform_drift.experiment.animal import Animal
from piriform_drift.experiment.result import OF_EACH_ANIMAL
from piriform_drift.families.piriform.model.settings import PiriformModel
from piriform_drift.families.piriform.model.trial import Trial
from piriform_drift.families.piriform.studies import schedule
from piriform_drift.families.piriform.studies.schedule import OdorProtocol, OdorSession
from piriform_drift.families.piriform.studies.signals import Pulse
from piriform_drift.families.piriform.studies.spans import days_of
from piriform_drift.reports.sentences import listed


def odors_with(
    pulse: Pulse, protocol: OdorProtocol, cohort: str, session: OdorSession
) -> list[int]:
    """Return the odors of a session that get the pulse, in all trials or in its own."""
    if pulse.cohorts and cohort not in pulse.cohorts:
        return []
    if pulse.days is not None and round(session.day, 9) not in days_of(pulse.days, session.day):
        return []
    odors = schedule.all_odors(protocol)
    return [
        k
        for k in session.odors
        if (not pulse.groups or odors[k].group in pulse.groups)
        and (not pulse.odors or (odors[k].number if pulse.groups else k) in pulse.odors)
    ]


@dataclass(frozen=True)
class _Given:
    """A pulse in one animal. Times are in steps since the odor's onset."""

    pulse: Pulse
    start: int
    stop: int
    level: float
    #: 1 for each cell that it reaches and 0 for the others, or one 1 if it reaches all.
    reach: Any


class SignalLevels:
    """The signals of an animal of this `cohort`."""

    def __init__(
        self, protocol: OdorProtocol, model: PiriformModel, animal: Animal, cohort: str
    ) -> None:
        self._protocol, self._cohort, self._dt = protocol, cohort, model.dt
        self._sizes = model.cell_counts()
        self._given = {
            name: [self._in_animal(pulse, animal.rng("signal", name)) for pulse in pulses]
            for name, pulses in protocol.signals.items()
        }

    def _in_animal(self, pulse: Pulse, rng: np.random.Generator) -> _Given:
        reach: Any = 1.0
        if pulse.target:
            size, chosen = self._sizes[pulse.target], pulse.cells
            if pulse.share is not None:
                chosen = rng.permutation(size)[: round(pulse.share * size)].tolist()
            reach = np.ones(size) if chosen is None else 1.0 * np.isin(np.arange(size), chosen)
        start, stop = (round(time / self._dt) for time in pulse.times(self._protocol.trial))
        return _Given(pulse, start, stop, parse_quantity(pulse.level).value, reach)

    def _by_trial(self, name: str, session: OdorSession) -> Iterator[tuple[int, int, _Given]]:
        """Yield the odor and the trial of each pulse of a session."""
        for given in self._given[name]:
            for odor in odors_with(given.pulse, self._protocol, self._cohort, session):
                for trial in given.pulse.trials or range(self._protocol.trials):
                    yield odor, trial, given

    def switches(self, session: OdorSession) -> dict[tuple[int, int], list[tuple[int, str, Any]]]:
        """Return, by odor and trial, the step, the name and the level of each change."""
        pulses: dict[tuple[int, int, str], list[_Given]] = {}
        for name in self._given:
            for odor, trial, given in self._by_trial(name, session):
                pulses.setdefault((odor, trial, name), []).append(given)
        found: dict[tuple[int, int], list[tuple[int, str, Any]]] = {}
        for (odor, trial, name), own in pulses.items():
            for step in sorted({edge for each in own for edge in (each.start, each.stop)}):
                level = sum(x.level * x.reach * (x.start <= step < x.stop) for x in own)
                found.setdefault((odor, trial), []).append((step, name, level))
        return found

    def population_of(self, name: str) -> str | None:
        return self._given[name][0].pulse.target

    def mean(self, name: str, population: str, session: OdorSession) -> np.ndarray:
        """Return a signal's mean over a session, for each cell of a population."""
        total = np.zeros(self._sizes[population])
        if self.population_of(name) in (None, population):
            for _, _, given in self._by_trial(name, session):
                total += given.level * given.reach * (given.stop - given.start) * self._dt
        return total / self._protocol.seconds_of(session)

    def coordinates(
        self, tests: list[OdorSession], units: dict[str, str]
    ) -> dict[str, xr.Variable]:
        """Return each signal's level by test day, odor and trial, and the cells that it reaches.

        `units` names the dimension of each population whose responses are recorded.
        """
        shape = len(tests), len(schedule.all_odors(self._protocol)), self._protocol.trials
        tested, found = len(schedule.odors_of(self._protocol)), {}
        for name, pulses in self._given.items():
            levels = np.zeros(shape)
            for day, session in enumerate(tests):
                for odor, trial, given in self._by_trial(name, session):
                    levels[day, odor, trial] += given.level
            about = {OF_EACH_ANIMAL: 1, "units": unit_symbol(parse_quantity(pulses[0].pulse.level))}
            found[name] = xr.Variable(("day", "stimulus", "trial"), levels[:, :tested], about)
            if dimension := units.get(self.population_of(name) or ""):
                reached = np.any([each.reach for each in pulses], axis=0).astype(np.int8)
                found[f"{name}_cells"] = xr.Variable(dimension, reached, {OF_EACH_ANIMAL: 1})
        return found


def check_signals(protocol: OdorProtocol, model: PiriformModel) -> None:
    """Refuse a signal that names what the run does not have, and warn of one without effect."""
    for name, pulses in protocol.signals.items():
        for pulse in pulses:
            _check_choices(f"signals.{name}", pulse, protocol, model)
            _check_times(f"signals.{name}", pulse, protocol.trial, model.dt)
        due = [
            (pulse, session)
            for cohort, settings in schedule.cohorts_of(protocol).items()
            for session in schedule.sessions(protocol, settings)
            for pulse in pulses
            if odors_with(pulse, protocol, cohort, session)
        ]
        for pulse, session in due:
            trial = protocol.trial.in_session(session.is_test)
            _check_times(f"signals.{name}, on day {session.day:g},", pulse, trial, model.dt)
        if not due:
            warn_once(f"signals.{name} is never on: none of its odors comes on one of its days.")
        if boosts := pulses[0].boosts:
            _check_boosts(name, boosts, model)
        elif not model.reads_signal(name, pulses[0].target):
            of_cells = f" of the {pulses[0].target} cells" if pulses[0].target else ""
            warn_once(f"No part{of_cells} reads the signal '{name}', so it only labels the trials.")


def _check_boosts(name: str, boosts: list[str], model: PiriformModel) -> None:
    """Warn if synapses learn, and the signal reaches none of their rules."""
    rules = [pathway.stdp for pathway in model.pathways() if pathway.stdp]
    known = {parameter for rule in rules for parameter in rule.parameters}
    if rules and known.isdisjoint(boosts) and not model.reads_signal(name, None):
        warn_once(
            f"signals.{name}.boosts has no effect: no STDP rule has {listed(boosts)}. "
            + suggest(boosts[0], known)
        )


def _check_choices(key: str, pulse: Pulse, protocol: OdorProtocol, model: PiriformModel) -> None:
    sizes, odors = model.cell_counts(), schedule.all_odors(protocol)
    for field, names, known in (
        ("groups", pulse.groups, protocol.groups),
        ("cohorts", pulse.cohorts, protocol.cohorts),
        ("population", [pulse.target] if pulse.target else [], sizes),
    ):
        for name in sorted(set(names or ()) - known.keys()):
            raise InputError(f"{key}.{field}: there is no '{name}'. {suggest(name, known)}")
    in_groups = [sum(odor.group == group for odor in odors) for group in pulse.groups or ()]
    counts = {
        "odors": min(in_groups, default=len(odors)),
        "trials": protocol.trials,
        "cells": sizes.get(pulse.target or "", 0),
    }
    for field, count in counts.items():
        if (chosen := getattr(pulse, field)) and chosen[-1] >= count:
            raise InputError(
                f"{key}.{field}: there is no {chosen[-1]}; they go from 0 to {count - 1}."
            )


def _check_times(key: str, pulse: Pulse, trial: Trial, dt: float) -> None:
    first, last = -trial.baseline, trial.odor + trial.after
    start, stop = pulse.times(trial)
    if not first - 1e-9 <= start < stop <= last + 1e-9:
        raise InputError(
            f"{key} goes from {start:g} s to {stop:g} s. It must run forwards within the trial, "
            f"which goes from {first:g} s to {last:g} s since the odor's onset."
        )
    for time in (start, stop):
        if abs(time / dt - round(time / dt)) > 1e-6:
            raise InputError(
                f"{key}: {time:g} s is not a whole number of steps of model.dt ({dt * 1e3:g} ms)."
            )
