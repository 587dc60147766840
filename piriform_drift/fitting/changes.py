"""What a fit compares: how much tuning, rates and baselines change between days.

A unit is divided by its trial-to-trial SD, which removes its scale. Tuning is a difference between
stimuli, and the others are differences between days, so its offset cancels in all.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
import xarray as xr
from scipy.linalg import block_diag

from piriform_drift.analysis import noise_correction as correction
from piriform_drift.analysis.noise_correction import TrialMeans
from piriform_drift.analysis.normalised_tuning import daily_sd, freedom_of_sd
from piriform_drift.analysis.population import FEWEST_SHARED, during_stimulus, mean_over
from piriform_drift.analysis.summary import quiet
from piriform_drift.fitting.correlations import (
    KINDS,
    TUNING,
    Correlations,
    LagBins,
    block_count,
    pool,
    ratios,
)

#: Whether each cell is as bright on all days, or its brightness may wander.
FIXED, UNKNOWN = BRIGHTNESSES = "fixed", "unknown"
#: The fourth is the mean product of the differences of rates and of baselines. It is larger where
#: the same synapses move both, and may be negative.
CHANGES = (*KINDS, "shared")
SHARED = CHANGES.index("shared")
# An SD below this share of a unit's largest response is rounding error.
_ROUNDING = 1e-12
# The errors of each day's SDs lower the tuning correlation by this over their degrees of freedom.
# It is 0.85 in the spike counts of a frozen network, and 0.5 with Gaussian noise.
_STEP, _STEP_ERROR = 0.8, 0.3


class AnimalRates(NamedTuple):
    """One animal's trials, as (day, stimulus, trial, unit)."""

    days: np.ndarray
    response: np.ndarray
    baseline: np.ndarray | None

    @classmethod
    def of(cls, animal: xr.Dataset, with_baseline: bool) -> Self:
        """Take the units of one `animal` that were recorded on two days or more."""
        response = mean_over(animal["response"].to_numpy()[:, :, :, during_stimulus(animal)], 3)
        tracked = np.isfinite(response).any(axis=(1, 2)).sum(axis=0) > 1
        baseline = animal["baseline"].to_numpy().compress(tracked, -1) if with_baseline else None
        return cls(animal["day"].to_numpy(), response.compress(tracked, -1), baseline)

    def normalised(self) -> tuple[TrialMeans, TrialMeans | None]:
        """Return the evoked responses and the baselines, over each unit's SD in all days."""
        trials = TrialMeans.of(self.response)
        sd = _pooled_sd(self.response, trials)
        freedom = np.maximum(np.isfinite(self.response).sum(axis=2) - 1, 0).sum(axis=(0, 1))
        responses = _over_own_sd(trials, sd, freedom)
        if self.baseline is None:
            return responses, None
        resting = TrialMeans.of(self.baseline).over_stimuli().divided_by(sd)
        return responses.less(resting), resting


def changes_of(
    animal: AnimalRates, intervals: LagBins, brightness: str, as_stimuli: int | None = None
) -> np.ndarray:
    """Return 1 less one animal's (kind, interval) changes, without their errors."""
    sums = _pair_sums(animal, brightness, 0, as_stimuli)[:, :, 0]
    return ratios(sums @ _members(animal.days, intervals))


def measure_changes(
    animals: Sequence[AnimalRates],
    intervals: LagBins,
    brightness: str,
    as_stimuli: int | None = None,
    most_blocks: int | None = None,
) -> Correlations:
    """Return 1 less the changes of all animals, with errors from units, days and animals.

    With `as_stimuli`, the changes are those that so many stimuli would have given.
    """
    sums, states = [], []
    for animal in animals:
        blocks = block_count(len(animal.days), animal.response.shape[3])
        by_pair = _pair_sums(animal, brightness, min(blocks, most_blocks or blocks), as_stimuli)
        members = _members(animal.days, intervals)
        sums.append(by_pair @ members)
        states.append(
            [_of_days(each, members, len(animal.days)) for each in by_pair.swapaxes(0, 1)]
        )
    found = pool(sums)
    variances = np.sum([each[1, :, 0] for each in sums], axis=0)
    scales = found.known / np.where(found.known, variances, 1)
    further = np.sum(states, axis=0) * scales[:, :, None] * scales[:, None]
    if brightness == UNKNOWN:
        freedom = np.fmin.reduce([freedom_of_sd(each.response) for each in animals], initial=np.inf)
        further[TUNING] += (_STEP_ERROR / freedom) ** 2
    return replace(found, covariance=found.covariance + block_diag(*further))


def _members(days: np.ndarray, intervals: LagBins) -> np.ndarray:
    """Return (pair of days, interval): whether the pair belongs to the interval."""
    first, second = np.triu_indices(len(days), 1)
    return intervals.members(np.abs(days[second] - days[first])).astype(float)


def _pair_sums(
    animal: AnimalRates, brightness: str, blocks: int, as_stimuli: int | None
) -> np.ndarray:
    """Return a variance less the change, that variance, and its squared standard error.

    The shape is (3, kind, 1 + block, pair of days): of all units, and then without each block.
    """
    (evoked, resting), days = animal.normalised(), len(animal.days)
    tuning, rate, baseline, shared = found = np.zeros((len(CHANGES), 3, 1 + blocks, days, days))
    for stimuli, pairs in correction.shared_stimuli(np.isfinite(evoked.mean).any(axis=2)):
        some, count = np.flatnonzero(pairs.any(axis=0)), len(stimuli)
        chosen, within = evoked.select(some, stimuli), np.s_[..., some[:, None], some]
        mean = chosen.over_stimuli()
        centred, of_rate = chosen.less(mean), _change(mean, blocks)
        of_tuning = correction.covariances(centred.mean, centred.noise(), blocks)
        tuning[within] += of_tuning * pairs[within]
        change = of_rate
        if as_stimuli and as_stimuli != count > 1:
            # A mean over S stimuli holds what they share, and 1/S of the tuning.
            change = of_rate + _change(centred, blocks) / (count - 1) * (1 / as_stimuli - 1 / count)
        if (as_stimuli or evoked.mean.shape[1]) > 1:
            divisor = _mean_of(of_tuning, max(count - 1, 1))
        elif resting is not None:
            divisor = _mean_of(correction.covariances(chosen.mean, chosen.noise(), blocks), count)
        else:  # Only the noise is left to divide by, whose variance is 1 by now.
            divisor = np.array([np.ones_like(change), np.zeros_like(change)])
        rate[within] += _with_divisor(change, divisor, pairs[within])
        if resting is not None:
            own = resting.select(some, np.arange(1))
            own = own._replace(mean=np.where(np.isfinite(mean.mean), own.mean, np.nan))
            of_baseline = _change(own, blocks)
            baseline[within] += _with_divisor(of_baseline, divisor, pairs[within])
            # The product of two differences follows from the square of their difference.
            both = (of_rate + of_baseline - _change(mean.less(own), blocks)) / 2
            shared[within] += _with_divisor(both, divisor, pairs[within])
    if brightness == UNKNOWN:
        trials = TrialMeans.of(animal.response)
        if np.isfinite(sd := daily_sd(animal.response, trials)).any():
            freedom = freedom_of_sd(animal.response)
            tuning[:] = correction.tuning_and_rate(_over_own_sd(trials, sd, freedom), blocks)[0]
            tuning[0] *= 1 + _STEP / freedom
    return np.asarray(found.swapaxes(0, 1)[(..., *np.triu_indices(days, 1))])


def _mean_of(covariances: np.ndarray, stimuli: int) -> np.ndarray:
    return np.array([covariances[1] / stimuli, covariances[2] / stimuli**2])


def _with_divisor(change: np.ndarray, divisor: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    usable = pairs & np.isfinite(change[0]) & (divisor[0, 0] != 0)
    return np.where(usable, [divisor[0] - change, *divisor], 0)


def _pooled_sd(rates: np.ndarray, trials: TrialMeans) -> np.ndarray:
    """Return (1, unit): the trial-to-trial SD over all days. It is NaN if a unit never varies."""
    known = np.isfinite(trials.mean)
    variance = mean_over(trials.variance * np.isfinite(rates).sum(axis=2), (0, 1), known)
    least = (_ROUNDING * np.max(np.abs(trials.mean), (0, 1), initial=0, where=known)) ** 2
    if not (variance > least).any():
        # Data without noise have only the spread of their responses to give a scale.
        variance = mean_over((trials.mean - mean_over(trials.mean, (0, 1))) ** 2, (0, 1))
    return np.where(variance > least, np.sqrt(variance), np.nan)[None]


def _over_own_sd(trials: TrialMeans, sd: np.ndarray, freedom: np.ndarray | float) -> TrialMeans:
    """Divide by an SD of these same trials. As in Student's t, that makes the noise larger."""
    scaled = trials.divided_by(sd)
    scaled.residuals[:] *= np.sqrt(1 + 2 / np.fmax(freedom - 2, 1))
    return scaled


def _change(trials: TrialMeans, blocks: int) -> np.ndarray:
    """Return (1 + block, day, day): half the mean squared difference, less its noise.

    It is the mean over the units that both days have, and the sum over the stimuli.
    """
    # Removing each unit's level first spares the sums of squares a cancellation.
    mean = trials.mean - mean_over(trials.mean, 0)
    x, q = (correction.in_blocks(each, blocks) for each in (mean, trials.variance))
    known = np.isfinite(x)
    x, q, shared = np.where(known, x, 0), np.where(known, q, 0), known.astype(float)
    own = (x**2 - q) @ shared.swapaxes(-1, -2)
    halves = (own + own.swapaxes(-1, -2)) / 2 - x @ x.swapaxes(-1, -2)
    by_block = np.array([halves, shared @ shared.swapaxes(-1, -2)])
    total = by_block.sum(axis=1, keepdims=True)
    sums, count = np.concatenate([total, total - by_block[:, :blocks]], axis=1)
    with quiet():
        return np.where(count[0] >= FEWEST_SHARED, sums / count, np.nan).sum(axis=1)


def _of_days(sums: np.ndarray, members: np.ndarray, days: int) -> np.ndarray:
    """Return the (interval, interval) covariance that the days' own states add to the `sums`.

    It shows where pairs of days with the same interval differ by more than their units explain.
    """
    weights = np.maximum(sums[1, 0], 0)[:, None] * members
    freedom = np.count_nonzero(weights) - np.count_nonzero(weights.any(axis=0))
    if freedom < 1:
        return np.zeros((members.shape[1],) * 2)
    with quiet():
        expected = np.nan_to_num((sums[0] @ members) / (sums[1] @ members)) @ members.T
    residuals = sums[0] - expected * sums[1]
    of_units = (len(residuals) - 2) * residuals[1:].var(axis=0).sum()
    excess = max(0, np.sum(residuals[0] ** 2) - of_units) / np.sum(weights**2)
    variance = excess * np.count_nonzero(weights) / freedom
    # A state adds the square of its difference. Two such squares that share a day correlate by 1/4.
    first, second = np.triu_indices(days, 1)
    by_day = (np.eye(days)[first] + np.eye(days)[second]).T @ weights
    return np.asarray(variance * (weights.T @ weights / 2 + by_day.T @ by_day / 4))
