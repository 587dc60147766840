"""Covariances between days, and the variances that remain without trial-to-trial noise.

The variance over units of a day's mean responses, less the noise of those means, equals the mean
covariance between two different trials. Two days share no noise, so their covariance needs no
correction.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from piriform_drift.analysis.pairs import pooled
from piriform_drift.analysis.population import FEWEST_SHARED, during_stimulus, mean_over
from piriform_drift.analysis.summary import quiet

#: The units are split into this many blocks, each of which the jackknife leaves out in turn.
BLOCKS = 20
# A day's variance is well known if it exceeds its standard error this many times.
_WELL_KNOWN = 5
_MOST_AT_ONCE = 2**20


class TrialMeans(NamedTuple):
    """Means over trials, and each trial's share of their noise. Both are linear in the data."""

    #: (day, stimulus, unit). NaN with fewer than two trials, whose noise is unknown.
    mean: np.ndarray
    #: (day, stimulus, trial, unit), scaled so that their squares sum to the mean's variance.
    residuals: np.ndarray

    @classmethod
    def of(cls, rates: np.ndarray) -> Self:
        known = np.isfinite(rates)
        count = known.sum(axis=2, dtype=np.int32).astype(float)
        # One array is changed in place, since each copy of all trials costs more than the sums.
        residuals = np.zeros(rates.shape)
        np.copyto(residuals, rates, where=known)
        mean = residuals.sum(axis=2) / np.maximum(count, 1)
        residuals -= mean[:, :, None]
        residuals *= known
        residuals *= ((count > 1) / np.sqrt(np.maximum(count * (count - 1), 1)))[:, :, None]
        return cls(np.where(count > 1, mean, np.nan), residuals)

    @property
    def variance(self) -> np.ndarray:
        """(day, stimulus, unit): the noise variance of each mean."""
        return np.asarray(np.einsum("dstu,dstu->dsu", self.residuals, self.residuals))

    def select(self, days: np.ndarray, stimuli: np.ndarray) -> Self:
        """Keep these days and stimuli, and only the units that have all of those stimuli."""
        mean, residuals = (each[np.ix_(days, stimuli)] for each in self)
        whole = np.isfinite(mean).all(axis=1, keepdims=True)
        return type(self)(np.where(whole, mean, np.nan), residuals)

    def over_stimuli(self) -> Self:
        """Average the stimuli round by round, so that different rounds still share no noise."""
        count = np.isfinite(self.mean).sum(axis=1)[:, None, None]
        residuals = self.residuals.sum(axis=1, keepdims=True) / np.maximum(count, 1)
        return type(self)(mean_over(self.mean, 1)[:, None], residuals)

    def divided_by(self, sd: np.ndarray) -> Self:
        """Divide by the (day, unit) `sd`. The residuals are changed in place, to spare a copy."""
        self.residuals[:] *= np.nan_to_num(1 / sd)[:, None, None]
        return self._replace(mean=self.mean / sd[:, None])

    def less(self, other: Self) -> Self:
        return type(self)(self.mean - other.mean, self.residuals - other.residuals)

    def noise(self) -> np.ndarray:
        """Return each (day, stimulus, unit) mean's noise variance, less what all units share."""
        known = np.isfinite(self.mean)[:, :, None]
        count = known.sum(axis=-1, keepdims=True)
        with quiet():
            common = np.sum(self.residuals, -1, where=known, keepdims=True) / count
            squares = self._replace(residuals=self.residuals - common).variance
            return np.asarray(squares * (count / (count - 1))[:, :, 0])


class Responses(NamedTuple):
    """The trials of one animal's units that were recorded on two days or more."""

    days: np.ndarray
    #: Less that day's baseline, if there is one.
    evoked: TrialMeans
    baseline: TrialMeans | None

    @classmethod
    def of(cls, animal: xr.Dataset) -> Self:
        """Prepare one `animal`, which has every other dimension of the responses."""
        rates = mean_over(animal["response"].to_numpy()[:, :, :, during_stimulus(animal)], 3)
        tracked = np.isfinite(rates).any(axis=(1, 2)).sum(axis=0) > 1
        # Unlike an index, compress keeps the units together in memory, which every sum gains by.
        days, evoked = animal["day"].to_numpy(), TrialMeans.of(rates.compress(tracked, axis=-1))
        if "baseline" not in animal or not np.isfinite(animal["baseline"].to_numpy()).any():
            return cls(days, evoked, None)
        baseline = TrialMeans.of(animal["baseline"].to_numpy().compress(tracked, axis=-1))
        # Where each stimulus had its own copy of the animal, each has baselines of its own.
        if not animal.attrs.get("separate_stimuli"):
            baseline = baseline.over_stimuli()
        return cls(days, evoked.less(baseline), baseline)


def recorded_days(animal: xr.Dataset) -> xr.Dataset:
    recorded = np.isfinite(animal["response"].to_numpy()).any(axis=(1, 2, 3, 4))
    return animal if recorded.all() else animal.isel(day=recorded)


def sums_by_interval(days: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """Sum (..., day, day) values over the pairs of days that are each interval apart."""
    return pooled(days, matrices) * pair_counts(days)


def pair_counts(days: np.ndarray) -> np.ndarray:
    gaps = np.round(np.subtract.outer(days, days), 9)
    return np.unique(gaps[gaps > 0], return_counts=True)[1]


def covariances(mean: np.ndarray, noise: np.ndarray, blocks: int) -> np.ndarray:
    """Compare each two days on the units that both have, and sum over the stimuli.

    Parameters
    ----------
    mean, noise
        (day, stimulus, unit): the means over trials, and their noise variances.
    blocks
        How many blocks of units to leave out in turn.

    Returns
    -------
    numpy.ndarray
        (3, 1 + blocks, day, day): the covariance, the noise-free variance that it is divided by,
        and the squared standard error of that variance; of all units, then without each block.
    """
    days, stimuli, units = mean.shape
    found = np.zeros((3, 1 + blocks, days, days))
    # Removing the means first spares the sums of squares a cancellation.
    mean = mean - mean_over(mean, -1)[..., None]
    size = max(1, _MOST_AT_ONCE // (days * max(days * (1 + blocks), units)))
    for start in range(0, stimuli, size):
        by_block = _sums(
            *(in_blocks(each[:, start : start + size], blocks) for each in (mean, noise))
        )
        total = by_block.sum(axis=1, keepdims=True)
        n, x, xx, xy, q, qq = np.concatenate([total, total - by_block[:, :blocks]], axis=1)
        with quiet():
            covariance = (xy - x * x.swapaxes(-1, -2) / n) / (n - 1)
            terms = np.array([covariance, (xx - x**2 / n) / (n - 1) - q / n, 2 * qq / n**2])
        found += np.sum(terms, axis=2, where=(n[0] >= FEWEST_SHARED) & np.isfinite(terms))
    covariance, own, error = found
    other, other_error = own.swapaxes(1, 2), error.swapaxes(1, 2)
    # The geometric mean ignores a change of gain, but needs two variances that are well above 0.
    known = own[0] > _WELL_KNOWN * np.sqrt(error[0])
    geometric = np.sqrt(np.maximum(own, 0) * np.maximum(other, 0))
    variance = np.where(known & known.T, geometric, (own + other) / 2)
    return np.array([covariance, variance, (error + other_error) / 2])


def in_blocks(values: np.ndarray, blocks: int) -> np.ndarray:
    """Deal the units of (day, stimulus, unit) `values` out to (block, stimulus, day, unit)."""
    blocks = max(blocks, 1)
    padded = np.pad(
        values, [(0, 0), (0, 0), (0, -values.shape[2] % blocks)], constant_values=np.nan
    )
    split = padded.reshape(*values.shape[:2], padded.shape[2] // blocks, blocks)
    return np.ascontiguousarray(split.transpose(3, 1, 0, 2))


def _sums(x: np.ndarray, q: np.ndarray) -> np.ndarray:
    """Return (6, ..., day, other day): sums over the units that the other day has too."""
    known = np.isfinite(x + q)
    x, q, known = np.where(known, x, 0), np.where(known, q, 0), known.astype(float)
    shared, products = known.swapaxes(-1, -2), x @ x.swapaxes(-1, -2)
    return np.array(
        [known @ shared, x @ shared, x**2 @ shared, products, q @ shared, q**2 @ shared]
    )


def tuning_and_rate(evoked: TrialMeans, blocks: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the `covariances` of each unit's tuning, and those of its mean over stimuli."""
    days = len(evoked.mean)
    tuning, rate = np.zeros((2, 3, 1 + blocks, days, days))
    for stimuli, pairs in shared_stimuli(np.isfinite(evoked.mean).any(axis=2)):
        some = np.flatnonzero(pairs.any(axis=0))
        chosen, within = evoked.select(some, stimuli), np.s_[..., some[:, None], some]
        mean = chosen.over_stimuli()
        for total, part in ((tuning, chosen.less(mean)), (rate, mean)):
            total[within] += covariances(part.mean, part.noise(), blocks) * pairs[within]
    return tuning, rate


def shared_stimuli(presented: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each set of stimuli that two days share, and which (day, day) pairs share just it."""
    panels, panel_of_day = np.unique(presented, axis=0, return_inverse=True)
    shared = (panels[:, None] & panels).reshape(-1, presented.shape[1])
    sets, set_of_pair = np.unique(shared, axis=0, return_inverse=True)
    by_day = set_of_pair.reshape(len(panels), -1)[np.ix_(*[panel_of_day.ravel()] * 2)]
    for number, stimuli in enumerate(sets):
        if stimuli.any():
            yield np.flatnonzero(stimuli), by_day == number
