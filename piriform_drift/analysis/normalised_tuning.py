"""Correlate the tuning of two days, whatever each cell's resting rate and brightness.

A unit's responses lose their mean over the stimuli, and are divided by their trial-to-trial SD on
that day. They are then correlated with the correction for noise of `noise_correction`.
"""

from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from piriform_drift.analysis.decorrelation import FAINTEST
from piriform_drift.analysis.noise_correction import TrialMeans, tuning_and_rate
from piriform_drift.analysis.pairs import evenly_chosen
from piriform_drift.analysis.population import during_stimulus, mean_over
from piriform_drift.analysis.summary import quiet

#: A day's variance is at least this share of the unit's mean over days, should it fall silent.
VARIANCE_FLOOR = 0.1
# An SD below this share of a unit's largest response is rounding error.
_ROUNDING = 1e-12
_MOST_DAYS_SPLIT = 64


def tuning_curves(animal: xr.Dataset) -> np.ndarray:
    """Return the (day, stimulus, trial, unit) responses. Windows stand in for a lone stimulus."""
    response, during = animal["response"].to_numpy(), during_stimulus(animal)
    presented = np.isfinite(response).any(axis=(0, 2, 3, 4))
    if presented.sum() == 1:
        return response[:, presented.argmax()].swapaxes(1, 2).astype(float)
    return mean_over(response if during.all() else response[:, :, :, during], 3)


def daily_sd(rates: np.ndarray, trials: TrialMeans) -> np.ndarray:
    """Return (day, unit): the trial-to-trial SD of tuning. It is NaN if a unit never varies."""
    centred = trials.less(trials.over_stimuli())
    known = np.isfinite(rates)
    variance = mean_over(centred.variance * known.sum(axis=2), 1, np.isfinite(trials.mean))
    usual = mean_over(variance, 0)
    largest = np.max(np.abs(trials.mean), (0, 1), initial=0, where=np.isfinite(trials.mean))
    floored = np.maximum(variance, VARIANCE_FLOOR * usual)
    return np.where(usual > (_ROUNDING * largest) ** 2, np.sqrt(floored), np.nan)


def freedom_of_sd(rates: np.ndarray) -> float:
    """Return the usual degrees of freedom of a unit's SD on one day."""
    counts = np.isfinite(rates).any(axis=3).sum(axis=2)
    freedom = np.maximum(counts - 1, 0).sum(axis=1) - counts.max(axis=1, initial=1) + 1
    return float(mean_over(freedom, 0, freedom > 0))


def _stands_out(variance: np.ndarray, squared_error: np.ndarray) -> np.ndarray:
    return np.asarray(variance > FAINTEST * np.sqrt(squared_error))


class TuningMatrix(NamedTuple):
    """One animal's correlations: of all its units, and then without each block of them."""

    #: (1 + block, day, day). NaN on the diagonal, and where tuning is too faint to tell from noise.
    between: np.ndarray
    #: (1 + block, day): between a day's early and late trials, and the weight of each day.
    within: np.ndarray
    weights: np.ndarray
    #: Whether any two days share enough units with repeated trials, faint or not.
    is_comparable: bool
    #: (unit,): the variance of its tuning without noise, in trial-to-trial variances.
    signal: np.ndarray
    #: The usual degrees of freedom of a unit's SD on one day.
    freedom: float

    @classmethod
    def of(cls, rates: np.ndarray, blocks: int) -> Self:
        """Measure the `tuning_curves` of the units that have repeated trials on two days."""
        if not rates.size:
            nothing = np.full((1 + blocks, len(rates), len(rates)), np.nan)
            by_day = np.diagonal(nothing, axis1=1, axis2=2)
            return cls(nothing, by_day, by_day, False, np.full(rates.shape[3], np.nan), np.nan)
        repeated = (np.isfinite(rates).sum(axis=2) > 1).sum(axis=1) > 1
        tracked = repeated.sum(axis=0) > 1
        rates = rates.compress(tracked, axis=-1)
        trials = TrialMeans.of(rates)
        sd = np.where(repeated[:, tracked], daily_sd(rates, trials), np.nan)
        trials = trials.divided_by(sd)
        covariance, variance, error = tuning_and_rate(trials, blocks)[0]
        others = ~np.eye(len(rates), dtype=bool)
        centred, signal = trials.less(trials.over_stimuli()), np.full(len(tracked), np.nan)
        signal[tracked] = np.nansum(mean_over(centred.mean**2 - centred.variance, 1), axis=0)
        with quiet():
            between = covariance / variance
        between[:, ~(others & _stands_out(variance[0], error[0]))] = np.nan
        is_comparable = bool((error[0] > 0)[others].any())
        within = _within_sessions(rates, sd, blocks)
        return cls(between, *within, is_comparable, signal, freedom_of_sd(rates))


def _within_sessions(
    rates: np.ndarray, sd: np.ndarray, blocks: int
) -> tuple[np.ndarray, np.ndarray]:
    """Correlate each day's early trials with its late ones, as if they were two days."""
    sums = np.zeros((3, 1 + blocks, len(rates)))
    for day in evenly_chosen(len(rates), _MOST_DAYS_SPLIT):
        recorded = np.isfinite(rates[day]).any(axis=-1)
        early = np.cumsum(recorded, axis=1) <= recorded.sum(axis=1, keepdims=True) // 2
        halves = np.where(np.array([early, ~early])[..., None], rates[day], np.nan)
        trials = TrialMeans.of(halves).divided_by(sd[[day, day]])
        sums[..., day] = tuning_and_rate(trials, blocks)[0][..., 0, 1]
    covariance, variance, error = sums
    usable = _stands_out(variance[0], error[0])
    with quiet():
        return np.where(usable, covariance / variance, np.nan), np.where(usable, variance, 0)
