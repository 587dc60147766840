"""Simulate one animal: drift between days, and trials within them."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np

from piriform_drift.between_days.rule import reads_rates
from piriform_drift.between_days.simulation import DriftSimulation
from piriform_drift.definitions.units import DAY
from piriform_drift.engine import Blueprint, Simulation
from piriform_drift.errors import warn_once
from piriform_drift.experiment.animal import Animal, Label
from piriform_drift.families.piriform.model.between_days import (
    BetweenDays,
    Drifting,
    drifted_values,
)
from piriform_drift.families.piriform.model.changes import boosted, with_changes
from piriform_drift.families.piriform.model.cortex import Arrays, Cortex
from piriform_drift.families.piriform.model.odors import Odors
from piriform_drift.families.piriform.model.settings import PiriformModel
from piriform_drift.families.piriform.model.structure import blueprint
from piriform_drift.families.piriform.model.trial import Sampler, queue_trial
from piriform_drift.families.piriform.model.wiring import Wiring
from piriform_drift.families.piriform.studies import record
from piriform_drift.families.piriform.studies.birth import draw_animal, odors_on
from piriform_drift.families.piriform.studies.keep import Snapshot
from piriform_drift.families.piriform.studies.schedule import (
    OdorProtocol,
    OdorSession,
    cohorts_of,
    sessions,
)
from piriform_drift.families.piriform.studies.signal_levels import SignalLevels

# About 0.1 s of the default network. Progress, Ctrl-C and runaway firing are seen between batches.
_CELL_STEPS_IN_BATCH = 5e8
#: The arrays of a session that `weights_after` reads start with these.
LEFT_BEHIND = ("change/", "state/", "awake/", "activity/")


@dataclass(frozen=True)
class Monitors:
    """What to record in a session beside the rates, as (trial, odor) pairs."""

    #: The spikes of the population that gives the responses.
    pyramidal_spikes: frozenset[tuple[int, int]] = frozenset()
    #: The spikes of every population, and the currents of a few cells.
    all_populations: frozenset[tuple[int, int]] = frozenset()
    sampler: Sampler | None = None
    #: The protocol's records that are due on this day.
    records: frozenset[str] = frozenset()
    #: The populations whose spikes are kept in every trial of a tested odor.
    populations: tuple[str, ...] = ()


@dataclass
class Progress:
    """Progress, counted in odors presented for a session's worth of trials."""

    done: float = 0
    total: float = 1


@dataclass(frozen=True)
class AnimalSimulation:
    """An animal with its network running."""

    protocol: OdorProtocol
    model: PiriformModel
    animal: Animal
    cortex: Cortex
    between_days: BetweenDays
    wiring: dict[str, Wiring]
    odors: Odors
    #: The plastic weights, and all else that drifts, after the burn-in.
    first_weights: Drifting
    progress: Progress = field(default_factory=Progress)
    cohort: str = ""
    #: What the interventions have set in the model, as it runs now.
    settings: dict[str, Any] = field(default_factory=dict)
    #: The present level of each signal that boosts learning.
    boosting: dict[str, float] = field(default_factory=dict)

    @cached_property
    def signals(self) -> SignalLevels:
        return SignalLevels(self.protocol, self.model, self.animal, self.cohort)

    def use_settings(self, settings: dict[str, Any]) -> None:
        """Run with these changes to the model from now on, in place of any earlier ones."""
        if settings != self.settings:
            model = with_changes(self.model, settings)
            self.cortex.set_parameters(model)
            self.between_days.set_parameters(model)
            self.settings.clear()
            self.settings.update(settings)

    @property
    def weight_drift(self) -> DriftSimulation:
        """Return the drift of the first plastic projection."""
        return next(iter(self.between_days.drift.values()))

    def drift(
        self, weights: Drifting, days: float, *labels: Label, drifts: bool = True
    ) -> Drifting:
        """Return the weights `days` later, as `BetweenDays.advance` does."""
        return self.between_days.advance(weights, days * DAY, drifts, *labels)

    def of_projections(self, weights: Drifting) -> Drifting:
        """Leave out the populations' drifting parameters."""
        return {name: each for name, each in weights.items() if name in self.wiring}

    def run_session(
        self, session: OdorSession, weights: Drifting, copy: Label, monitors: Monitors
    ) -> Arrays:
        """Run a session's trials, and return what was recorded.

        ``rates`` are (odor, trial, baseline then windows, cell); ``mean_rates`` are (population,
        baseline or odor). With STDP, ``change/<projection>`` is what the weights have learned, and
        ``state/<projection>/<variable>`` holds the rule's other variables. `weights_after` reads
        these, and all else that the session leaves behind.
        """
        cortex, trial = self.cortex, self.protocol.trial.in_session(session.is_test)
        self._start_day(session, weights, copy)
        learning = self.of_projections(weights) if session.stdp else {}
        before = {name: cortex.weights(name) for name in learning}
        shape = (len(session.odors), self.protocol.trials, 1 + trial.windows)
        rates = {x: np.empty((*shape, cortex.sizes[x]), np.float32) for x in self.protocol.recorded}
        means = np.empty((len(cortex.populations), *shape))
        monitored: dict[str, list[np.ndarray]] = {}
        latencies, switches = self._latencies(session), self._switches(session)
        for repeats, places in self._batches(*shape[:2]):
            for repeat, place in zip(repeats, places, strict=True):
                odor = session.odors[place]
                with self._recording(monitors, trial.baseline, repeat, odor, monitored):
                    due = switches.get((odor, repeat), ())
                    queue_trial(cortex, latencies[odor], trial, session.stdp, monitors.sampler, due)
            counted = {
                name: each.reshape(len(places), 1 + trial.windows, -1)
                for name, each in cortex.rates_by_period().items()
            }
            for name, each in rates.items():
                each[places, repeats] = counted[name]
            means[:, places, repeats] = [counted[name].mean(axis=2) for name in cortex.populations]
            cortex.check_finite()
            self.progress.done += len(places) / self.protocol.trials
            self.animal.progress(min(self.progress.done / self.progress.total, 1))
        # A test leaves out the odors that are only exposed. They come last.
        tested = sum(odor < len(self.odors.latencies) for odor in session.odors) or None
        means, first = means[:, :tested], rates.pop(self.protocol.responses_of)
        odor_means = means[..., 1:][..., trial.during_odor].mean(axis=(1, 2, 3))
        return {
            "rates": first[:tested],
            **{f"rates/{name}": each[:tested] for name, each in rates.items()},
            "mean_rates": np.stack([means[..., 0].mean(axis=(1, 2)), odor_means], axis=1),
            "driven_spikes": np.array(cortex.driven_spikes()),
            **{name: np.concatenate(pieces) for name, pieces in monitored.items()},
            **self._left_behind(session, before),
        }

    def _latencies(self, session: OdorSession) -> np.ndarray:
        if max(session.odors) < len(self.odors.latencies):
            return self.odors.latencies
        return odors_on(self.protocol, self.model, self.animal, session.day)

    def _switches(self, session: OdorSession) -> dict[tuple[int, int], list[tuple[int, Any]]]:
        """Return, by odor and trial, the steps at which signals change and the calls that do so."""
        return {
            trial: [(step, partial(self._set_signal, name, level)) for step, name, level in own]
            for trial, own in self.signals.switches(session).items()
        }

    def _set_signal(self, name: str, level: Any) -> None:
        self.cortex.set_signal(name, self.signals.population_of(name), level)
        if self.protocol.signals[name][0].boosts:
            self.boosting[name] = level
            factors: dict[str, float] = {}
            for signal, now in self.boosting.items():
                for parameter in self.protocol.signals[signal][0].boosts or ():
                    factors[parameter] = factors.get(parameter, 1) * (1 + now)
            model = with_changes(self.model, self.settings)
            self.cortex.set_stdp_parameters(boosted(model, factors))

    def snapshot(self, session: OdorSession, weights: Drifting, copy: Label) -> Snapshot:
        """Return the whole network as it begins a session."""
        self._start_day(session, weights, copy)
        found, unit = self.cortex.variables(), self.cortex.simulation.unit
        for name, wiring in self.wiring.items():
            now = weights.get(name)
            found[f"{name}.J"] = now.values if now else wiring.weights
            found[f"{name}.i"] = wiring.sources if not now or now.sources is None else now.sources
            found[f"{name}.j"] = wiring.targets
        return {
            key: (values, "" if key[-2:] in (".i", ".j") else unit(key))
            for key, values in found.items()
        }

    def _left_behind(self, session: OdorSession, before: Arrays) -> Arrays:
        """Return what outlasts the session. `before` has the first weights of what learned."""
        cortex = self.cortex
        left = {f"change/{name}": cortex.weights(name) - old for name, old in before.items()}
        for name, old in before.items():
            if (old + left[f"change/{name}"] < 0)[old >= 0].any():
                warn_once(f"STDP takes weights of {name} below zero, where they transmit nothing.")
        states = {name: cortex.learned_state(name) for name in before}
        states |= {name: cortex.cell_state(name) for name in cortex.sizes}
        for name, state in states.items():
            left |= {f"state/{name}/{variable}": values for variable, values in state.items()}
            if state:
                left[f"awake/{name}"] = np.array(cortex.simulation.steps * cortex.simulation.dt)
        for name, means in self.between_days.activity(partial(self._mean, session)).items():
            left |= {f"activity/{name}/{variable}": values for variable, values in means.items()}
        return left

    def _mean(self, session: OdorSession, name: str, population: str) -> np.ndarray:
        if name == "rate":
            return self.cortex.session_rates(population)
        if name == "session_day":
            return np.full(self.model.cell_counts()[population], session.day)
        return self.signals.mean(name, population, session)

    def _batches(self, odors: int, trials: int) -> Iterator[tuple[list[int], list[int]]]:
        """Yield the repeat and the odor's place of the trials that run without a wait.

        The animal's first trial runs alone, so that a network that runs away is stopped early.
        """
        cells = sum(self.cortex.sizes.values())
        steps = self.protocol.trial.duration / self.model.dt
        size, count = max(1, int(_CELL_STEPS_IN_BATCH / (cells * steps))), odors * trials
        starts = [*range(0, count, size)] if self.progress.done else [0, *range(1, count, size)]
        for start, stop in pairwise([*starts, count]):
            yield [k // odors for k in range(start, stop)], [k % odors for k in range(start, stop)]

    def _start_day(self, session: OdorSession, drifting: Drifting, copy: Label) -> None:
        self.use_settings(session.settings)
        projections = self.of_projections(drifting)
        self.cortex.start_day(
            self.animal.seed_for("spikes", copy, session.day),
            {name: self.cortex.as_held(name, each.values) for name, each in projections.items()},
            session.gains,
            {name: w.sources for name, w in projections.items() if w.sources is not None},
            {name: each.state for name, each in drifting.items()},
            drifted_values({name: drifting[name] for name in drifting.keys() - projections.keys()}),
            next((each.time for each in drifting.values()), 0),
        )

    @contextmanager
    def _recording(
        self,
        monitors: Monitors,
        baseline: float,
        repeat: int,
        odor: int,
        into: dict[str, list[np.ndarray]],
    ) -> Iterator[None]:
        """Record what `monitors` ask of one trial, and add it to `into`.

        Spikes are rows of (odor, trial, population, cell, step since the odor's onset).
        """
        simulation, names = self.cortex.simulation, list(self.cortex.sizes)
        all_populations = (repeat, odor) in monitors.all_populations
        chosen = [self.protocol.responses_of] if (repeat, odor) in monitors.pyramidal_spikes else []
        if odor < len(self.odors.latencies):
            chosen = list(dict.fromkeys([*chosen, *monitors.populations]))
        if all_populations:
            chosen = names
        active = [f"{name}_spikes" for name in chosen] + (["currents"] if all_populations else [])
        onset = simulation.steps + round(baseline / simulation.dt)
        records = {
            name: f"record_{number}"
            for number, (name, each) in enumerate(self.protocol.record.items())
            if name in monitors.records and odor in each.odors and repeat in each.trials
        }
        with self.cortex.recording(active + list(records.values())):
            yield
        for name, monitor in records.items():
            into[record.key_of(name, odor, repeat)] = [simulation[simulation.record_of(monitor)]]
        for name in chosen:
            cells = simulation[f"{name}_spikes.i"]
            steps = np.round(simulation[f"{name}_spikes.t"] / simulation.dt) - onset
            columns = np.broadcast_arrays(odor, repeat, names.index(name), cells, steps)
            into.setdefault("spikes", []).append(np.stack(columns, axis=1).astype(np.int32))
        if all_populations:
            currents = [simulation[f"currents.{name}"].mean(axis=1) for name in ("I_exc", "I_inh")]
            into.setdefault("currents", []).append(np.array([currents]))


def weights_after(weights: Drifting, recorded: Arrays) -> Drifting:
    """Return the weights after the session in which `recorded` was recorded."""
    later = {}
    for name, each in weights.items():
        if f"change/{name}" in recorded:
            each = each.with_values(each.values + recorded[f"change/{name}"])
        if f"awake/{name}" in recorded:
            each = replace(each, evening=each.time + float(recorded[f"awake/{name}"]))
        state, activity = (_below(f"{kind}/{name}/", recorded) for kind in ("state", "activity"))
        later[name] = replace(each, state=each.state | state, activity=each.activity | activity)
    return later


def _below(prefix: str, recorded: Arrays) -> Arrays:
    return {key.removeprefix(prefix): v for key, v in recorded.items() if key.startswith(prefix)}


def counts_mitral(protocol: OdorProtocol, model: PiriformModel) -> bool:
    read = any("rate_pre" in p.inputs for p in model.pathways() if p.source == "mitral")
    in_bulb = reads_rates(model.excitabilities().get("glomeruli"))
    return read or in_bulb or "mitral" in protocol.recorded


def cortex_blueprint(protocol: OdorProtocol, model: PiriformModel, learns: bool) -> Blueprint:
    monitors = [(each.population, each.variable, each.cells) for each in protocol.record.values()]
    # A rule between days may read the STDP rule's variables, even if it never learns.
    learns = learns or any(pathway.stdp_variables for pathway in model.pathways())
    nights = any(len(sessions(protocol, each)) > 1 for each in cohorts_of(protocol).values())
    return blueprint(model, learns, counts_mitral(protocol, model), monitors, nights)


@contextmanager
def start_animal(
    protocol: OdorProtocol, model: PiriformModel, animal: Animal, learns: bool, cohort: str = ""
) -> Iterator[AnimalSimulation]:
    """Wire an animal, draw its odors and let its weights settle."""
    wiring, odors = draw_animal(protocol, model, animal)
    with Simulation(cortex_blueprint(protocol, model, learns)) as simulation:
        counted = "mitral" in protocol.recorded
        cortex = Cortex(simulation, model, wiring, animal.seed_for("cells"), counted)
        for number in range(len(protocol.record)):
            simulation.activate(f"record_{number}", False)
        with BetweenDays(cortex, wiring, animal) as between_days:
            burn_in = protocol.burn_in * DAY
            first = between_days.advance(between_days.start(-burn_in), burn_in, True, "burn-in")
            yield AnimalSimulation(
                protocol, model, animal, cortex, between_days, wiring, odors, first, cohort=cohort
            )
