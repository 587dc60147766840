"""A model with its simulations and their emulator, as seen through one design."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from piriform_drift.errors import RunError
from piriform_drift.fitting.candidates import Candidate
from piriform_drift.fitting.changes import AnimalRates, changes_of
from piriform_drift.fitting.design import Design
from piriform_drift.fitting.emulator import Emulator, Prediction
from piriform_drift.fitting.grid import Grid, spread_points
from piriform_drift.fitting.simulations import SimulatedPoint
from piriform_drift.fitting.surrogates import SimulatedCells

#: An emulator needs this many simulations that did not fail.
FEWEST_USABLE = 5
# A kind of change is used if this share of every model's simulations give it.
_GIVEN = 0.75
TOO_FAINT = "The responses are too faint to tell from trial-to-trial noise."


def simulated_rates(simulation: SimulatedPoint, design: Design) -> AnimalRates | str:
    """Return a simulation's trials, with baselines if `design` has them, or its failure."""
    stored = simulation.load()
    if "failure" in stored:
        return str(stored["failure"])
    baseline = stored["baseline"] if design.has_baseline else None
    return AnimalRates(simulation.days, stored["response"], baseline)


def outcome(simulation: SimulatedPoint, design: Design) -> np.ndarray | str:
    """Return 1 less a simulation's (kind, interval) changes, for `design`, or its failure."""
    if isinstance(animal := simulated_rates(simulation, design), str):
        return animal
    return changes_of(animal, simulation.intervals, design.brightness, design.stimuli)


@dataclass(frozen=True)
class EmulatedModel:
    grid: Grid
    design: Design
    #: Those that the emulator learned from, in the order of its points.
    simulations: list[SimulatedPoint]
    #: The points that count as impossible, and why.
    failures: list[tuple[np.ndarray, str]]
    #: How many were left out as too faint. An animal's odors can be weak at any point.
    faint: int
    emulator: Emulator

    @classmethod
    def of(
        cls,
        candidate: Candidate,
        outcomes: Sequence[tuple[SimulatedPoint, np.ndarray | str]],
        used: np.ndarray,
        design: Design,
    ) -> Self:
        kinds = np.asarray(used.any(axis=1))
        simulations, values, failures, faint = [], [], [], []
        for simulation, found in outcomes:
            if isinstance(found, str):
                failures.append((simulation.point, found))
            elif np.isnan(found[kinds]).any():
                faint.append((simulation.point, TOO_FAINT))
            else:
                simulations.append(simulation)
                values.append(np.where(kinds[:, None], found, np.nan))
        if len(simulations) < FEWEST_USABLE:
            point, reason = [*failures, *faint][0]
            raise RunError(
                f"Only {len(simulations)} of the {len(outcomes)} simulations of {candidate.name} "
                f"can be used, and a fit needs {FEWEST_USABLE}. Narrow its ranges, or ask "
                f"for more --simulations. At {candidate.describe(point)}: {reason}"
            )
        points = np.array([each.point for each in simulations])
        failed = np.reshape([point for point, _ in failures], (-1, points.shape[1]))
        emulator = Emulator.fit(points, np.array(values), failed)
        grid = Grid.of(candidate, design.intervals)
        return cls(grid, design, simulations, failures, len(faint), emulator)

    @property
    def candidate(self) -> Candidate:
        return self.grid.candidate

    @property
    def name(self) -> str:
        return self.candidate.name

    @property
    def simulated(self) -> int:
        return len(self.simulations) + len(self.failures) + self.faint

    @cached_property
    def cells(self) -> SimulatedCells:
        """Those of the second simulation, which lies in the middle of the ranges."""
        animal = simulated_rates(self.simulations[1], self.design)
        assert not isinstance(animal, str)
        return SimulatedCells.of(animal, self.design.stimuli)

    def notes(self) -> Iterator[str]:
        if self.failures:
            point, reason = self.failures[0]
            yield (
                f"{self.name} failed at {len(self.failures)} of its {self.simulated} points, which "
                f"count as impossible, with their surroundings. At {self.candidate.describe(point)}"
                f": {reason}"
            )
        if self.faint:
            yield (
                f"In {self.faint} of the {self.simulated} simulations of {self.name}, the "
                "responses were too faint to measure. The emulator does without them."
            )

    def prior_points(self, coarse: bool = False) -> np.ndarray:
        """Return the points over which a posterior is summed; `coarse` ones for many fits."""
        dimensions = len(self.candidate.ranges)
        count = 2 ** (7 + dimensions) if coarse else 2 ** min(10 + 2 * dimensions, 17)
        return spread_points(count, dimensions) + 0.5 / count

    def predict(self, points: np.ndarray, lags: np.ndarray | None = None) -> Prediction:
        """Predict the changes after `lags` days, by default at the design's intervals."""
        grid, lags = self.grid, self.design.intervals.typical if lags is None else lags
        simulated = self.emulator.predict(grid.as_simulated(points))
        found = simulated.interpolated(grid.intervals.typical, grid.simulated_lags(points, lags))
        return replace(found, points=points)

    def over_prior(self, coarse: bool = False, lags: np.ndarray | None = None) -> Prediction:
        return self.predict(self.prior_points(coarse), lags)


def emulate(
    candidates: Sequence[Candidate],
    simulations: Sequence[Sequence[SimulatedPoint]],
    design: Design,
    wanted: np.ndarray,
) -> tuple[list[EmulatedModel], np.ndarray]:
    """Return the models, and which of the `wanted` (kind, interval) changes all give."""
    outcomes = [[(each, outcome(each, design)) for each in own] for own in simulations]
    used = wanted.copy()
    for candidate, own in zip(candidates, outcomes, strict=True):
        if given := [np.isfinite(found) for _, found in own if not isinstance(found, str)]:
            used &= np.all(given, axis=2).mean(axis=0)[:, None] >= _GIVEN
        if not used.any():
            raise RunError(
                f"{candidate.name} gives no measure of the change between days. {TOO_FAINT}"
            )
    pairs = zip(candidates, outcomes, strict=True)
    return [EmulatedModel.of(candidate, own, used, design) for candidate, own in pairs], used
