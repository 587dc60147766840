"""Gaussian recordings of any calendar, whose changes are those that an emulator predicts.

The simulations have one calendar, so they cannot stand in for the recordings of a design.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from piriform_drift.analysis.pairs import evenly_chosen
from piriform_drift.analysis.population import mean_over
from piriform_drift.fitting.changes import FIXED, SHARED, AnimalRates, changes_of, measure_changes
from piriform_drift.fitting.correlations import BASELINE, RATE, TUNING, Correlations, LagBins
from piriform_drift.fitting.design import Design

# Larger designs are cut down to this. Only the units make up for it, through smaller errors.
_MOST_DAYS, _MOST_STIMULI, _MOST_TRIALS = 16, 40, 8
_MOST_VALUES, _FEWEST_UNITS, _BLOCKS = 200_000, 150, 40


@dataclass(frozen=True)
class SimulatedCells:
    """What a surrogate takes from a simulated animal."""

    #: (cell,): the variance of its tuning over that of its noise, as a multiple of their mean.
    strengths: np.ndarray
    #: (kind,): the changes that a cell shows when it is taken for another.
    mismatch: np.ndarray

    @classmethod
    def of(cls, animal: AnimalRates, stimuli: int) -> Self:
        evoked, _ = animal.normalised()
        tuning = evoked.less(evoked.over_stimuli())
        strengths = mean_over(tuning.mean**2 - tuning.variance, (0, 1))
        strengths = np.maximum(strengths[np.isfinite(strengths)], 1e-6)
        response, baseline = (
            None if each is None else np.array([each[0], np.roll(each[0], 1, axis=-1)])
            for each in animal[1:]
        )
        assert response is not None
        swapped = AnimalRates(np.arange(2.0), response, baseline)
        alike = changes_of(swapped, LagBins.doubling(0, 0), FIXED, stimuli)
        return cls(strengths / strengths.mean(), np.nan_to_num(1 - alike[:, 0]))


def surrogate_days(design: Design) -> np.ndarray:
    return np.array(design.days)[evenly_chosen(len(design.days), _MOST_DAYS)]


@dataclass(frozen=True)
class Surrogate:
    """The changes of one made-up recording, as measured and in truth."""

    measured: Correlations
    truth: np.ndarray
    units: int

    @classmethod
    def draw(
        cls, changes: np.ndarray, cells: SimulatedCells, design: Design, rng: np.random.Generator
    ) -> Self:
        """Draw a recording with these (kind, day, day) `changes` between the `surrogate_days`."""
        days, trials = surrogate_days(design), min(design.trials, _MOST_TRIALS)
        stimuli = min(design.stimuli, _MOST_STIMULI)
        room = max(_FEWEST_UNITS, _MOST_VALUES // (len(days) * stimuli * trials))
        units = min(design.units, room)
        sizes = np.sqrt(rng.choice(cells.strengths, units))
        sizes /= np.sqrt(np.mean(sizes**2))
        # The rates follow the baselines as far as the shared change asks, and have the rest alone.
        of_baselines = max(changes[BASELINE].sum(), 1e-12)
        # The changes are emulated one by one, so the shared one may ask for more than all of it.
        steepest = np.sqrt(max(changes[RATE].sum(), 0) / of_baselines)
        slope = np.clip(changes[SHARED].sum() / of_baselines, -steepest, steepest)
        apart = changes[TUNING], changes[RATE] - slope**2 * changes[BASELINE], changes[BASELINE]
        tuning, rate, resting = (
            sizes * _course(each, (count, 1, units), rng)
            for each, count in zip(apart, (stimuli, 1, 1), strict=True)
        )
        rate += slope * resting
        share = design.trial_correlation
        noise = np.sqrt(max(1 - share, 1e-6) / share * trials / design.trials)
        shape = len(days), stimuli, trials, units
        response = tuning - tuning.mean(axis=1, keepdims=True) + rate + rng.normal(0, noise, shape)
        baseline = None
        if design.has_baseline:
            response += resting
            baseline = resting + rng.normal(0, noise * design.baseline_noise, shape)
        animal = AnimalRates(days, response, baseline)
        measured = measure_changes([animal], design.intervals, design.brightness, None, _BLOCKS)
        members = design.intervals.members(np.abs(np.subtract.outer(days, days)).ravel())
        truth = changes.reshape(len(changes), -1) @ members / np.maximum(members.sum(axis=0), 1)
        return cls(measured, 1 - truth, units)

    def with_units(self, units: int) -> Correlations:
        """Return what would be measured with so many units, whose errors are that much smaller."""
        share, measured = self.units / units, self.measured
        values = self.truth + (measured.values - self.truth) * np.sqrt(share)
        return replace(measured, values=values, covariance=measured.covariance * share)


def _course(changes: np.ndarray, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Draw (day, *shape) values whose half mean squared differences are the (day, day) changes."""
    variances, directions = np.linalg.eigh(max(1, changes.max()) - changes)
    root = directions * np.sqrt(np.maximum(variances, 0))
    return np.tensordot(root, rng.normal(size=(len(changes), *shape)), 1)
