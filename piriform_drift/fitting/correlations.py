"""Noise-corrected correlations by interval, pooled over animals, with their sampling error."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from sklearn.covariance import ledoit_wolf_shrinkage

from piriform_drift.analysis import noise_correction as correction
from piriform_drift.analysis.decorrelation import FAINTEST
from piriform_drift.analysis.noise_correction import Responses, TrialMeans
from piriform_drift.analysis.pairs import intervals_of
from piriform_drift.analysis.summary import quiet

KINDS = ("tuning", "rate", "baseline")
TUNING, RATE, BASELINE = range(3)
#: More intervals than this are pooled, since the covariance of many could not be estimated.
MOST_INTERVALS = 6
# Intervals that differ by less than this factor always count as one.
_SAME_INTERVAL = 1.05
_MOST_BLOCKS, _FEWEST_BLOCKS, _MOST_ENTRIES = 200, 20, 1_000_000


@dataclass(frozen=True)
class LagBins:
    """Groups of intervals, in days: each from `shortest` to `longest`, with the mean `typical`."""

    typical: np.ndarray
    shortest: np.ndarray
    longest: np.ndarray

    @classmethod
    def pooling(cls, gaps: np.ndarray) -> Self:
        """Group the `gaps`, one for each pair of days, as finely as `MOST_INTERVALS` allows.

        >>> LagBins.pooling(np.array([7.9, 8.1, 16, 16, 32])).typical.tolist()
        [8.0, 16.0, 32.0]
        """
        gaps, ratio = np.sort(np.round(gaps, 9)), _SAME_INTERVAL
        while len(groups := _split(gaps, ratio)) > MOST_INTERVALS:
            ratio *= _SAME_INTERVAL
        typical = [each[0] if each[0] == each[-1] else f"{each.mean():.3g}" for each in groups]
        ends = np.array([(each[0], each[-1]) for each in groups])
        return cls(np.array([float(each) for each in typical]), *ends.T)

    @classmethod
    def doubling(cls, shortest: int, longest: int) -> Self:
        """Group the gaps between day 0 and the days from 2**`shortest` to 2**`longest`.

        >>> LagBins.doubling(0, 2).typical.round(2).tolist()
        [1.0, 2.0, 3.5]
        """
        ends = 2.0 ** np.arange(shortest, longest + 1)
        gaps = np.subtract.outer([0, *ends], [0, *ends])
        groups = [gaps[(gaps > end / 2) & (gaps <= end)] for end in ends]
        return cls(np.array([g.mean() for g in groups]), np.array([g.min() for g in groups]), ends)

    @property
    def days(self) -> list[float]:
        """A calendar that has each typical interval."""
        return [0.0, *self.typical.tolist()]

    @property
    def pooled(self) -> bool:
        return bool((self.shortest < self.longest).any())

    def as_simulated(self) -> Self:
        return replace(self, shortest=self.typical, longest=self.typical)

    def members(self, lags: np.ndarray) -> np.ndarray:
        """Return whether each lag belongs to each group, as (lag, group)."""
        column = lags[:, None]
        return np.asarray((column > self.shortest - 1e-8) & (column < self.longest + 1e-8))


def _split(gaps: np.ndarray, ratio: float) -> list[np.ndarray]:
    groups = []
    while gaps.size:
        end = np.searchsorted(gaps, gaps[0] * ratio, side="right")
        groups.append(gaps[:end])
        gaps = gaps[end:]
    return groups


@dataclass(frozen=True)
class Correlations:
    """How alike two days are, which is 1 if nothing changes, and the covariance of the errors."""

    #: (kind, interval). NaN where the data do not give one.
    values: np.ndarray
    #: Over the flattened `values`.
    covariance: np.ndarray

    @property
    def known(self) -> np.ndarray:
        return np.asarray(np.isfinite(self.values))

    @property
    def changes(self) -> np.ndarray:
        return 1 - self.values

    @property
    def errors(self) -> np.ndarray:
        """(kind, interval): standard errors."""
        errors = np.sqrt(np.diag(self.covariance)).reshape(self.values.shape)
        return np.where(self.known, errors, np.nan)

    def covariance_of(self, kind: int) -> np.ndarray:
        """Return the covariance over the intervals at which this kind is known."""
        places = np.arange(self.values.size).reshape(self.values.shape)[kind, self.known[kind]]
        return np.asarray(self.covariance[np.ix_(places, places)])

    def only(self, kept: np.ndarray) -> Self:
        """Keep the values where the (kind, interval) mask `kept` is true."""
        return replace(self, values=np.where(kept, self.values, np.nan))

    def without_baseline(self) -> Self:
        return self.only(np.arange(len(self.values))[:, None] < BASELINE)


def without_baselines(animal: Responses) -> Responses:
    """Return the animal as it is seen where no baseline is recorded, and so none is subtracted."""
    if animal.baseline is None:
        return animal
    evoked, baseline = animal.evoked, animal.baseline
    raw = TrialMeans(evoked.mean + baseline.mean, evoked.residuals + baseline.residuals)
    return Responses(animal.days, raw, None)


def ratios(sums: np.ndarray) -> np.ndarray:
    """Divide the first of the `sums` by the second, where that stands clear of the third."""
    return np.where(_measurable(sums), _ratio(sums), np.nan)


def measure(
    animals: Sequence[Responses], intervals: LagBins, as_stimuli: float | None = None
) -> Correlations:
    """Pool the animals as `analyze` does. The errors are from a jackknife of units and animals.

    `as_stimuli` gives the rate correlation that so many stimuli would have given.
    """
    blocks = [block_count(len(each.days), each.evoked.mean.shape[2]) for each in animals]
    pairs = zip(animals, blocks, strict=True)
    return pool([_sums(animal, intervals, count, as_stimuli) for animal, count in pairs])


def pool(each: Sequence[np.ndarray]) -> Correlations:
    """Pool each animal's (3, kind, 1 + block, interval) sums, as `_sums` describes them."""
    total = np.sum([sums[:, :, 0] for sums in each], axis=0)
    known = _measurable(total)
    without_blocks = [(total - sums[:, :, 0])[:, :, None] + sums[:, :, 1:] for sums in each]
    covariance = _shrunk(np.vstack([_jackknife(left, total, known) for left in without_blocks]))
    if len(each) > 1:
        without_animals = np.stack([total - sums[:, :, 0] for sums in each], axis=2)
        deviations = _jackknife(without_animals, total, known)
        covariance = _at_least(covariance, deviations.T @ deviations)
    return Correlations(np.where(known, _ratio(total), np.nan), covariance)


def block_count(days: int, units: int) -> int:
    """Return into how many blocks the jackknife deals an animal's units."""
    return min(units, _MOST_BLOCKS, max(_FEWEST_BLOCKS, _MOST_ENTRIES // days**2))


def _sums(
    animal: Responses, intervals: LagBins, blocks: int, as_stimuli: float | None
) -> np.ndarray:
    """Return the sums of the covariance, the variance and the variance's squared error.

    The shape is (3, kind, 1 + block, interval).
    """
    tuning, rate = correction.tuning_and_rate(animal.evoked, blocks)
    stimuli = animal.evoked.mean.shape[1]
    if as_stimuli and as_stimuli != stimuli:
        # A mean over S stimuli holds what they share, and 1/S of the variance of the tuning.
        rate[:2] += tuning[:2] / (stimuli - 1) * (1 / as_stimuli - 1 / stimuli)
    baseline = np.zeros_like(rate)
    if animal.baseline is not None:
        baseline = correction.covariances(animal.baseline.mean, animal.baseline.noise(), blocks)
    by_lag = correction.sums_by_interval(animal.days, np.stack([tuning, rate, baseline], axis=1))
    return np.asarray(by_lag @ intervals.members(intervals_of(animal.days)))


def _ratio(sums: np.ndarray) -> np.ndarray:
    with quiet():
        return np.asarray(sums[0] / sums[1])


def _measurable(sums: np.ndarray) -> np.ndarray:
    return np.asarray(sums[1] > FAINTEST * np.sqrt(sums[2]))


def _jackknife(left: np.ndarray, total: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return the (part, statistic) deviations whose products sum to the covariance.

    `left` holds the (3, kind, part, interval) sums without each part.
    """
    # An interval that only one part has is gone without it, and says nothing of the spread.
    usable = known[:, None] & (left[1] > 1e-9 * total[1][:, None])
    values = np.where(usable, _ratio(left), _ratio(total)[:, None])
    values = np.where(known[:, None], values, 0).swapaxes(0, 1).reshape(left.shape[2], -1)
    return np.asarray((values - values.mean(axis=0)) * np.sqrt((len(values) - 1) / len(values)))


def _shrunk(deviations: np.ndarray) -> np.ndarray:
    """Return the covariance with its correlations shrunk, since a few strong cells decide them."""
    covariance = deviations.T @ deviations
    sds = np.sqrt(np.diag(covariance))
    if np.count_nonzero(sds) < 2:
        return np.asarray(covariance)
    share = ledoit_wolf_shrinkage(deviations[:, sds > 0] / sds[sds > 0], assume_centered=True)
    return np.asarray((1 - share) * covariance + share * np.diag(sds**2))


def _at_least(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return a covariance that is, in every direction, as wide as the wider of the two.

    The spread of the animals includes that of their units, so a sum would count it twice, and a
    few animals alone leave most directions without any spread.
    """
    root = np.linalg.cholesky(first + 1e-10 * np.eye(len(first)))
    whitened = np.linalg.solve(root, np.linalg.solve(root, second).T)
    variances, directions = np.linalg.eigh(whitened)
    axes = root @ directions
    return np.asarray((axes * np.maximum(variances, 1)) @ axes.T)
