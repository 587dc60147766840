"""A model's posterior and evidence, given a recording's changes."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import fdtrc, logsumexp

from piriform_drift.fitting.changes import FIXED
from piriform_drift.fitting.correlations import KINDS, TUNING, Correlations
from piriform_drift.fitting.emulator import Prediction
from piriform_drift.fitting.likelihood import (
    DEGREES_OF_FREEDOM,
    Wandering,
    of_level,
    of_tuning,
)

#: Wrongly matched cells, and a state that differs by day, scale the tuning correlation by this.
AMPLITUDES = np.linspace(0.7, 1, 61)
#: Half of the prior is on exactly 1. With 1 only at the edge of a uniform prior, some of the drift
#: of a well-tracked recording would always be put down to the amplitude.
AMPLITUDE_PRIOR = np.append(np.full(60, 0.5 / 60), 0.5)
# Those of badly matched cells, and those of stimuli whose labels are mixed up between days.
_LOWER_AMPLITUDES = np.arange(0, AMPLITUDES[0] - 1e-9, 0.005), np.arange(-1, 0, 0.005)
#: A model fits unless errors as large as its own would be rarer than this.
LEAST_P = 0.01
_POINTS_AT_ONCE = 2048


@dataclass(frozen=True)
class Posterior:
    """One model given one recording, as weights on points that are spread evenly over its prior."""

    prediction: Prediction
    #: (point,): they sum to 1.
    weights: np.ndarray
    #: (point,): the mean amplitude, given the point.
    amplitudes: np.ndarray
    #: Up to a term that is the same for all models.
    log_evidence: float
    #: The chance of a misfit as large as the best point's, if the model were true.
    p_value: float
    #: (point, kind, interval): the mean change that is put down to brightness or a day's state.
    other_changes: np.ndarray

    @classmethod
    def of_bad_tracking(cls, observed: Correlations, wandering: Wandering | None = None) -> Self:
        """Fit a frozen code with any amplitude below those that the models are allowed."""
        frozen = frozen_code(observed.values.size, len(observed.values))
        each = (
            cls.of(observed, frozen, lower, np.full(len(lower), 1 / len(lower)), wandering)
            for lower in _LOWER_AMPLITUDES
        )
        return max(each, key=lambda posterior: posterior.log_evidence)

    @classmethod
    def of(
        cls,
        observed: Correlations,
        prediction: Prediction,
        amplitudes: np.ndarray = AMPLITUDES,
        prior: np.ndarray = AMPLITUDE_PRIOR,
        wandering: Wandering | None = None,
    ) -> Self:
        """Weigh the points. By default, rates and baselines can have a step but do not wander."""
        wandering = wandering or Wandering.under(FIXED, np.ones(observed.values.shape[1]))
        count, dimensions = prediction.points.shape
        pieces = []
        for start in range(0, count, _POINTS_AT_ONCE):
            some = prediction.only(slice(start, start + _POINTS_AT_ONCE))
            first = _over_amplitudes(observed, some, amplitudes, prior)
            pieces.append((*first, *_over_wandering(observed, some, wandering)))
        tuning, misfit, amplitude, levels, level_misfit, other = map(
            np.concatenate, zip(*pieces, strict=True)
        )
        log_likelihood = np.where(prediction.possible, tuning + levels, -np.inf)
        weights = np.exp(log_likelihood - log_likelihood.max())
        # Each fitted parameter uses up one of the statistics, and so does each kind's step.
        free = observed.known.sum() - dimensions - observed.known.any(axis=1).sum()
        return cls(
            prediction,
            weights / weights.sum(),
            amplitude,
            float(log_likelihood.max() + np.log(weights.mean())),
            _tail((misfit + level_misfit)[prediction.possible].min(), max(1, free)),
            other,
        )

    @property
    def fits(self) -> bool:
        return self.p_value >= LEAST_P

    @property
    def amplitude(self) -> float:
        """The posterior mean."""
        return float(self.weights @ self.amplitudes)

    @property
    def curves(self) -> np.ndarray:
        """(point, kind, interval): the fitted changes, with all that is no drift of the model."""
        values = self.prediction.values.reshape(self.other_changes.shape).copy()
        values[:, TUNING] *= self.amplitudes[:, None]
        return np.asarray(1 - values + self.other_changes)

    @property
    def mean_curves(self) -> np.ndarray:
        return np.tensordot(self.weights, self.curves, 1)

    @property
    def medians(self) -> np.ndarray:
        """The fitted point."""
        return np.array([self.interval(k)[1] for k in range(self.prediction.points.shape[1])])

    def interval(self, dimension: int) -> np.ndarray:
        """Return the positions, between 0 and 1, of the 5%, 50% and 95% quantiles."""
        positions = self.prediction.points[:, dimension]
        return weighted_quantiles(positions, self.weights, [0.05, 0.5, 0.95])

    def draw(self, count: int) -> np.ndarray:
        """Return the places of `count` points that are spread evenly over the posterior."""
        return np.searchsorted(np.cumsum(self.weights), (np.arange(count) + 0.5) / count)


def _over_amplitudes(
    observed: Correlations, prediction: Prediction, amplitudes: np.ndarray, prior: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each point's log likelihood of tuning, its least misfit, and its mean amplitude."""
    if not observed.known[TUNING].any():
        nothing = np.zeros(len(prediction.points))
        return nothing, nothing, nothing + 1
    log_density, misfit = of_tuning(observed, prediction, amplitudes)
    peak = log_density.max(axis=1)
    joint = np.exp(log_density - peak[:, None]) * prior
    total = joint.sum(axis=1)
    return peak + np.log(total), misfit.min(axis=1), joint @ amplitudes / total


def _over_wandering(
    observed: Correlations, prediction: Prediction, wandering: Wandering
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the log density of rates and baselines, their misfit, and what the model leaves."""
    count = len(prediction.points)
    by_course = np.tile(np.log(wandering.prior), (count, 1))
    misfits, sizes = np.zeros_like(by_course), np.zeros((len(observed.values), *by_course.shape))
    for kind in np.flatnonzero(observed.known.any(axis=1)):
        if kind != TUNING:
            log_density, misfit, sizes[kind] = of_level(observed, prediction, kind, wandering)
            by_course, misfits = by_course + log_density, misfits + misfit
    total = logsumexp(by_course, axis=1)
    other = (sizes * np.exp(by_course - total[:, None])) @ wandering.courses
    return total, misfits.min(axis=1), other.swapaxes(0, 1)


def frozen_code(statistics: int, kinds: int = len(KINDS)) -> Prediction:
    """Predict a code that does not change. It has no parameters, and rivals every mechanism."""
    ones, intervals = np.ones((1, statistics)), statistics // kinds
    errors = np.zeros((1, kinds, intervals, intervals))
    return Prediction(np.empty((1, 0)), ones, ones, errors, np.ones(1, bool))


def agreement(simulated: Correlations, prediction: Prediction) -> float:
    """Return the p-value of a simulation at the only point of `prediction`, with nothing fitted."""
    misfit, expected = 0.0, prediction.values[0].reshape(simulated.values.shape)
    for kind, known in enumerate(simulated.known):
        covariance = simulated.covariance_of(kind) + prediction.covariance_of(kind, known)[0]
        residuals = (simulated.values - expected)[kind, known]
        misfit += residuals @ np.linalg.pinv(covariance) @ residuals
    return _tail(misfit, int(simulated.known.sum()))


def weighted_quantiles(values: np.ndarray, weights: np.ndarray, shares: list[float]) -> np.ndarray:
    """Return the quantiles of `values` at `shares`, under `weights` that sum to 1.

    >>> weighted_quantiles(np.array([3.0, 1, 2]), np.array([0.25, 0.25, 0.5]), [0.5]).tolist()
    [2.0]
    """
    order = np.argsort(values)
    return np.asarray(values[order][np.searchsorted(np.cumsum(weights[order]), shares)])


def _tail(misfit: float, free: int) -> float:
    return float(fdtrc(free, DEGREES_OF_FREEDOM, misfit / free))
