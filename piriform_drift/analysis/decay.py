"""Fit an exponential decay to correlations against the interval between days."""

from typing import NamedTuple

import numpy as np

from piriform_drift.analysis.summary import quiet

#: With at least this many intervals, the amplitude is fitted. With fewer it is 1.
FREE_AMPLITUDE = 3
# The search runs from a growth by this factor over the longest interval ...
_MOST_GROWTH = 20
# ... to a fall by this factor over the shortest.
_MOST_FALL = 1000
_GRID, _ROUNDS = np.linspace(0, 1, 41), 8


class Decay(NamedTuple):
    """``amplitude * exp(-rate * lag)``. Both are NaN if the best rate is implausibly large."""

    rate: np.ndarray
    amplitude: np.ndarray

    def at(self, lags: np.ndarray) -> np.ndarray:
        return np.asarray(self.amplitude[..., None] * np.exp(-self.rate[..., None] * lags))


def fit_decay(
    lags: np.ndarray, correlations: np.ndarray, weights: np.ndarray, free_from: int = FREE_AMPLITUDE
) -> Decay:
    """Fit each (..., lag) curve by weighted least squares, leaving out NaN.

    A curve with fewer than `free_from` values has its amplitude held at 1.

    >>> lags = np.array([8.0, 16, 24])
    >>> fit = fit_decay(lags, 0.9 * np.exp(-lags / 50), np.ones(3))
    >>> round(float(fit.rate), 6), round(float(fit.amplitude), 6)
    (0.02, 0.9)
    """
    known = np.isfinite(correlations) & (weights > 0)
    values = np.where(known, correlations, 0)[..., None, :]
    weights = np.where(known, weights, 0)[..., None, :]
    free = (known.sum(axis=-1) >= free_from)[..., None]
    shortest = np.where(known, lags, lags.max()).min(axis=-1, keepdims=True)
    longest = np.where(known, lags, lags.min()).max(axis=-1, keepdims=True)
    # The amplitude follows from the rate. That is searched on a scale that is fine around zero.
    low = first = np.full_like(longest, np.arcsinh(-np.log(_MOST_GROWTH)), float)
    high = last = np.arcsinh(np.log(_MOST_FALL) * longest / shortest)
    for _ in range(_ROUNDS):
        grid = low + (high - low) * _GRID
        rates = np.sinh(grid) / longest
        shapes = np.exp(-rates[..., None] * np.minimum(lags, longest)[..., None, :])
        with quiet():
            fitted = (weights * values * shapes).sum(axis=-1) / (weights * shapes**2).sum(axis=-1)
        amplitudes = np.where(free, fitted, 1)
        misfit = (weights * (values - amplitudes[..., None] * shapes) ** 2).sum(axis=-1)
        best = np.nan_to_num(misfit, nan=np.inf).argmin(axis=-1)[..., None]
        centre, step = np.take_along_axis(grid, best, -1), (high - low) * _GRID[1]
        low, high = np.maximum(centre - step, first), np.minimum(centre + step, last)
    usable = known.any(axis=-1) & ((first < low) & (high < last))[..., 0]
    rate, amplitude = (np.take_along_axis(each, best, -1)[..., 0] for each in (rates, amplitudes))
    return Decay(np.where(usable, rate, np.nan), np.where(usable, amplitude, np.nan))
