"""Simulate one animal at each of a model's points, through the runner's workers."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from piriform_drift.analysis.population import during_stimulus
from piriform_drift.engine import cache
from piriform_drift.errors import RunError, counted
from piriform_drift.experiment import dispatch, versions, workers
from piriform_drift.experiment.fit_support import SimulationSize
from piriform_drift.experiment.plan import Plan
from piriform_drift.experiment.study import Recording
from piriform_drift.fitting.candidates import Candidate
from piriform_drift.fitting.correlations import LagBins
from piriform_drift.fitting.simulation_cache import SimulationCache
from piriform_drift.reports.progress import Display, duration
from piriform_drift.storage.run_folder import RunFolder

#: The animals are numbered from here, apart from those of runs, which a user may want to fit.
FIRST_ANIMAL = 1_000_000
# Rough costs on one core, in seconds: of a compilation, of measuring a simulation and each of its
# values, and of a model's emulator, posterior and forecast.
_COMPILING, _EACH_SIMULATION, _EACH_VALUE, _EACH_MODEL = 10, 0.01, 2e-7, 3


@dataclass(frozen=True)
class SimulatedPoint:
    """One animal of a model at one point. It may not have run yet."""

    point: np.ndarray
    plan: Plan
    animal: int
    store: SimulationCache
    #: Its tests are on day 0 and after the longest interval of each group.
    intervals: LagBins
    size: SimulationSize

    @property
    def days(self) -> np.ndarray:
        return np.append(0.0, self.intervals.longest)

    @cached_property
    def file(self) -> Path:
        decisive = versions.simulating_source(type(self.plan.study)), versions.installed()["brian2"]
        seed = self.plan.protocol.seed
        return self.store.file_for(self.plan.digest(), seed, self.animal, *decisive)

    def load(self) -> dict[str, np.ndarray]:
        """Load ``response`` and ``baseline`` (day, stimulus, trial, unit), or a ``failure``."""
        return self.store.load(self.file)

    def seconds(self) -> float:
        """Estimate how long it takes on one core."""
        return self.size.seconds

    def seconds_to_measure(self) -> float:
        values = len(self.days) * self.size.stimuli * self.size.trials * self.size.units
        return _EACH_SIMULATION + _EACH_VALUE * values


@dataclass(frozen=True)
class _Task(workers.Task):
    simulation: SimulatedPoint

    def checkpoints(self) -> None:
        """Keep no steps: a point is quick to repeat."""

    def save(self, recording: Recording, made_by: Mapping[str, str] | None = None) -> None:
        data = recording.data
        response = data["response"].isel(window=during_stimulus(data)).mean("window")
        arrays = {"response": response.to_numpy(), "baseline": data["baseline"].to_numpy()}
        self.simulation.store.save(self.simulation.file, **arrays)


@dataclass(frozen=True)
class Simulator:
    """Simulates models here on `jobs` cores or on a `remote` executor."""

    #: The calendar of the simulations that are given no other.
    days: list[float]
    seed: int
    store: SimulationCache
    jobs: int
    remote: Executor | None
    display: Display

    def prepare(
        self,
        candidate: Candidate,
        points: np.ndarray,
        first: int = FIRST_ANIMAL,
        intervals: LagBins | None = None,
    ) -> list[SimulatedPoint]:
        """Give each point an animal of its own, numbered from `first`."""
        intervals = intervals or LagBins(*[np.array(self.days[1:])] * 3)
        days = [0.0, *intervals.longest.tolist()]
        protocol, prepared = {candidate.support.calendar_key: days, "seed": self.seed}, []
        for animal, point in enumerate(points, first):
            plan = candidate.plan_at(point, **protocol)
            size = candidate.support(plan.study).size()
            prepared.append(SimulatedPoint(point, plan, animal, self.store, intervals, size))
        return prepared

    def estimate(
        self, simulations: Sequence[SimulatedPoint], later: int = 0, models: int = 1
    ) -> str:
        """Say how long all will take: the missing `simulations`, `later` ones, and the fitting."""
        missing = _missing(simulations)
        kept = len(simulations) - len(missing)
        daily = np.mean([each.seconds() / len(each.days) for each in simulations])
        seconds = sum(each.seconds() for each in missing) + later * len(self.days) * daily
        fitting = _EACH_MODEL * models + sum(each.seconds_to_measure() for each in simulations)
        if missing:
            work = f"{counted(len(missing), 'simulation')} to run"
            work += f", and {kept} kept from before:" if kept else ":"
        else:
            work = f"All {kept} simulations are kept in {self.store.path}. The rest takes"
        if self.remote:
            shared = f"{duration(seconds)} of one core, shared by the workers"
            return f"{work} about {shared}, and {duration(fitting)} here."
        blueprints = {b.key(): b for each in missing for b in each.plan.study.blueprints()}
        seconds += _COMPILING * sum(not cache.holds(each) for each in blueprints.values())
        cores = min(self.jobs, workers.core_count(), max(len(missing) + later, 1))
        return f"{work} about {duration(seconds / cores + fitting)} on {counted(cores, 'core')}."

    def run(self, simulations: Sequence[SimulatedPoint], title: str) -> None:
        """Run the simulations that are not cached. One that runs away is kept as a failure."""
        if not (missing := _missing(simulations)):
            return
        self.store.check_writable()
        folder, plans = RunFolder(self.store.path), [each.plan for each in missing]
        tasks = [_Task(each.plan.study, each.animal, folder, each) for each in missing]
        where = dispatch.prepare(plans, tasks, folder.path, self.remote or self.jobs, self.display)
        dispatch.simulate(tasks, where, self.display, title, _keep_failure)


def _keep_failure(task: workers.Task, error: RunError) -> None:
    assert isinstance(task, _Task)
    task.simulation.store.save(task.simulation.file, failure=str(error))


def _missing(simulations: Sequence[SimulatedPoint]) -> list[SimulatedPoint]:
    return list({each.file: each for each in simulations if not each.file.exists()}.values())
