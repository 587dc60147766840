"""How probable one kind of change is at each point of a model, with all that is no drift."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np
from scipy.special import gammainc, softmax

from piriform_drift.fitting.changes import FIXED, SHARED
from piriform_drift.fitting.correlations import TUNING, Correlations
from piriform_drift.fitting.emulator import Prediction

#: Student's t forgives that the covariance is itself an estimate.
DEGREES_OF_FREEDOM = 8
#: A real circuit is not the model's, so each kind of change but tuning may be off, at all
#: intervals, by a common factor with this SD.
FACTOR_SD = 0.3
# With rates alone, the changes are in units of the noise, which a real recording has its own of.
_FACTOR_SD_OF_NOISE = 3
# No change is taken to be known better than this, so that data without noise can be fitted.
_SMALLEST_ERROR = np.array([0.002, 0.0005, 0.0005, 0.0005])
# The correlations of a cell's brightness between two tests that are the shortest interval apart.
_MEMORIES = (0, 0.5, 0.8, 0.95)
# A brightness with an SD of g adds g**2 times the mean squared level. The level is not read from
# the recording, since offsets would then count. The prior is that of g = 0.02 to 0.5 and of
# levels from a fifth of the tuning's SD to ten times it.
_SIZES = np.exp(np.arange(-9, 8, 0.7))
_SIZE_PRIOR = softmax(-0.5 * (np.log(_SIZES / 0.02) / 2.7) ** 2)
# Each size stands for those around it, with an SD of this share of it.
_SIZE_SD = 0.35
# The entries of a table for each unit of misfit.
_TABLE_STEPS = 1000


@dataclass(frozen=True)
class Wandering:
    """The ways in which rates and baselines may change without any drift of the code."""

    #: (course, interval): the share of the final change. The first course is no change at all.
    courses: np.ndarray
    prior: np.ndarray
    #: The weight of each size that a change can have.
    sizes: np.ndarray

    @classmethod
    def under(cls, brightness: str, lags: np.ndarray) -> Self:
        """Even with a fixed brightness, mismatched cells and each day's state make a step."""
        memories = np.array([1, *(_MEMORIES[:1] if brightness == FIXED else _MEMORIES)])
        prior = np.append(0.5, np.full(len(memories) - 1, 0.5 / (len(memories) - 1)))
        return cls(1 - memories[:, None] ** (lags / lags[0]), prior, _SIZE_PRIOR)

    def at_no_cost(self) -> Self:
        """Count the size that fits in full, so that a model gains nothing by predicting it."""
        return replace(self, prior=np.ones_like(self.prior), sizes=np.ones_like(self.sizes))


def of_tuning(
    observed: Correlations, prediction: Prediction, amplitudes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the (point, amplitude) log density of the tuning correlations, and their misfit."""
    known = observed.known[TUNING]
    # The emulator's error is not scaled down with the amplitude, which errs on the wide side.
    covariance = _covariance(observed, prediction, TUNING)
    vectors = [observed.values[TUNING, known], prediction.values_of(TUNING, known)]
    products, log_determinant = _products(covariance, vectors)
    dd, dm, mm = (products[:, i, j, None] for i, j in [(0, 0), (0, 1), (1, 1)])
    misfit = np.maximum(dd - 2 * amplitudes * dm + amplitudes**2 * mm, 0)
    return _log_density(misfit, known.sum()) - log_determinant[:, None] / 2, misfit


def of_level(
    observed: Correlations, prediction: Prediction, kind: int, wandering: Wandering
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the (point, course) log density of a kind of change other than tuning.

    The size of the wandering is summed over. The least misfit and the mean size are returned too.
    """
    known = observed.known[kind]
    expected = 1 - prediction.values_of(kind, known)
    off = expected * (FACTOR_SD if observed.known.any(axis=1).sum() > 1 else _FACTOR_SD_OF_NOISE)
    covariance = _covariance(observed, prediction, kind) + off[:, :, None] * off[:, None]
    vectors = [observed.changes[kind, known] - expected, *wandering.courses[1:, known]]
    products, log_determinant = _products(covariance, vectors)
    rr, rw = products[:, :1, :1], products[:, 0, 1:, None]
    ww = np.diagonal(products, axis1=1, axis2=2)[:, 1:, None]
    sizes, weights = _SIZES, wandering.sizes
    if kind == SHARED:
        sizes, weights = np.append(-sizes, sizes), np.tile(weights / 2, 2)
    variances = (_SIZE_SD * sizes) ** 2
    # (point, course, size). A size's own variance widens the covariance along its course.
    widening, along = 1 + variances * ww, rw - sizes * ww
    misfit = np.maximum(rr - sizes * (rw + along) - variances * along**2 / widening, 0)
    log_density = _log_density(misfit, known.sum()) - np.log(widening) / 2
    peak = log_density.max(axis=2)
    joint = np.exp(log_density - peak[..., None]) * weights
    total, none = joint.sum(axis=2), rr[:, 0]
    by_course = np.hstack([_log_density(none, known.sum()), peak + np.log(total)])
    return (
        by_course - log_determinant[:, None] / 2,
        np.hstack([none, misfit.min(axis=2)]),
        np.hstack([0 * none, joint @ sizes / total]),
    )


def _covariance(observed: Correlations, prediction: Prediction, kind: int) -> np.ndarray:
    known = observed.known[kind]
    sampling = observed.covariance_of(kind) + _SMALLEST_ERROR[kind] ** 2 * np.eye(known.sum())
    return np.asarray(sampling + prediction.covariance_of(kind, known))


def _products(covariance: np.ndarray, vectors: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return (point, vector, vector) products under the inverse covariance, and its log size."""
    root = np.linalg.cholesky(covariance)
    solved = np.stack([np.broadcast_to(each, root.shape[:2]) for each in vectors], axis=1)
    # SciPy's triangular solver would loop over the points.
    for row in range(root.shape[1]):
        solved[..., row] -= np.einsum("pi,pvi->pv", root[:, row, :row], solved[..., :row])
        solved[..., row] /= root[:, row, row, None]
    log_determinant = 2 * np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1)
    return solved @ solved.swapaxes(1, 2), log_determinant


def _log_density(misfit: np.ndarray, statistics: int) -> np.ndarray:
    """Return the log density, up to a constant, of a Student's t without its narrow components.

    A t is a mixture of Gaussians whose covariances are multiples of the estimated one. Only the
    multiples from 1 upward are kept, since the others would narrow the intervals whenever a model
    fits better than expected. That is the rule here, because the covariances of the recording and
    of the emulator both include the scatter of a finite number of cells.
    """
    shape, rate = (DEGREES_OF_FREEDOM + statistics) / 2, (DEGREES_OF_FREEDOM + misfit) / 2
    table = _log_share_of_wide(shape)
    place = np.minimum(misfit * _TABLE_STEPS + 0.5, len(table) - 1).astype(np.intp)
    return np.asarray(table[place] - shape * np.log(rate))


@cache
def _log_share_of_wide(shape: float) -> np.ndarray:
    """Tabulate the incomplete gamma function, which is slow, and reaches 1 within the table."""
    misfits = np.arange(60 * _TABLE_STEPS) / _TABLE_STEPS
    return np.asarray(np.log(gammainc(shape, (DEGREES_OF_FREEDOM + misfits) / 2)))
