"""Gaussian processes that predict a model's changes between its simulated points and intervals."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree
from sklearn.covariance import ledoit_wolf
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

# The emulated value is arcsinh(change / this), whose noise is about even. It is the logarithm for
# large changes, and the change itself within a few times its noise, where it may be negative.
_KNEES = np.array([0.02, 0.005, 0.003, 0.003])[:, None]
# Choosing a kernel costs the cube of the number of points, and gains little from more than these.
_MOST_POINTS_FOR_KERNEL = 96


@dataclass(frozen=True)
class Prediction:
    """What one simulated animal would give at each of some points."""

    #: (point, dimension), between 0 and 1.
    points: np.ndarray
    #: (point, statistic): 1 less the changes, flattened over kinds and intervals, and their SDs.
    values: np.ndarray
    scales: np.ndarray
    #: (point or 1, kind, interval, interval): the correlations of their errors.
    errors: np.ndarray
    #: (point,): false where the nearest simulation failed.
    possible: np.ndarray

    def only(self, points: slice | np.ndarray) -> Self:
        errors = self.errors[points] if len(self.errors) > 1 else self.errors
        values, scales = self.values[points], self.scales[points]
        return type(self)(self.points[points], values, scales, errors, self.possible[points])

    def by_kind(self, flat: np.ndarray) -> np.ndarray:
        """Return `values` or `scales` as (point, kind, interval)."""
        return flat.reshape(len(flat), self.errors.shape[1], -1)

    def values_of(self, kind: int, intervals: np.ndarray) -> np.ndarray:
        return self.by_kind(self.values)[:, kind, intervals]

    def covariance_of(self, kind: int, intervals: np.ndarray | slice) -> np.ndarray:
        """Return the (point, interval, interval) covariance at the chosen `intervals`."""
        sds = self.by_kind(self.scales)[:, kind, intervals]
        errors = self.errors[:, kind][:, intervals][:, :, intervals]
        return np.asarray(sds[:, :, None] * errors * sds[:, None])

    def interpolated(self, own: np.ndarray, lags: np.ndarray) -> Self:
        """Go from the emulator's `own` intervals to the (point or 1, interval) `lags`.

        Below the shortest, a change is proportional to the lag. Beyond the longest, it is final.
        """
        nodes = np.eye(len(own))
        weights = np.stack([np.interp(np.log(lags), np.log(own), each) for each in nodes], axis=1)
        share = np.minimum(lags / own[0], 1)[:, None]
        knees, own_changes = _KNEES[: self.errors.shape[1]], 1 - self.by_kind(self.values)
        changes = knees * np.sinh(np.arcsinh(own_changes / knees) @ weights)
        relative = self.by_kind(self.scales) / np.hypot(own_changes, knees)
        values, sds = 1 - changes * share, np.hypot(changes, knees) * (relative @ weights) * share
        errors = weights.swapaxes(1, 2)[:, None] @ self.errors @ weights[:, None]
        values, sds = (each.reshape(len(self.points), -1) for each in (values, sds))
        return replace(self, values=values, scales=sds, errors=_as_correlations(errors))


def _as_correlations(covariances: np.ndarray) -> np.ndarray:
    sds = np.sqrt(np.maximum(np.diagonal(covariances, axis1=-2, axis2=-1), 1e-30))
    return np.asarray(covariances / sds[..., None] / sds[..., None, :])


@dataclass(frozen=True)
class _Process:
    """One kind of change at all intervals. They share a kernel, so that curves stay smooth."""

    kernel: Any
    points: np.ndarray
    #: (point, interval), less `centre` and over `spread`.
    targets: np.ndarray
    centre: np.ndarray
    spread: np.ndarray

    @classmethod
    def fit(cls, points: np.ndarray, values: np.ndarray) -> Self:
        centre, spread = np.median(values, axis=0), np.maximum(values.std(axis=0), 1e-6)
        targets, scales = (values - centre) / spread, np.ones(points.shape[1])
        smooth = kernels.ConstantKernel(1, (1e-3, 1e3)) * kernels.Matern(scales, (0.1, 30), nu=2.5)
        regression = GaussianProcessRegressor(smooth + kernels.WhiteKernel(0.03, (1e-5, 2)))
        with warnings.catch_warnings():
            # A parameter without effect has its length scale at the bound, as it should.
            warnings.simplefilter("ignore", ConvergenceWarning)
            regression.fit(points[:_MOST_POINTS_FOR_KERNEL], targets[:_MOST_POINTS_FOR_KERNEL])
        return cls(regression.kernel_, points, targets, centre, spread)

    @cached_property
    def _inverse(self) -> np.ndarray:
        return np.asarray(np.linalg.inv(self.kernel(self.points)))

    def without(self, index: int) -> Self:
        points, targets = (np.delete(each, index, axis=0) for each in (self.points, self.targets))
        return replace(self, points=points, targets=targets)

    def predict(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the (point, interval) mean, and the SD with the noise of one simulation."""
        between = self.kernel(points, self.points)
        weights = between @ self._inverse
        variance = self.kernel.diag(points) - (weights * between).sum(axis=1)
        mean = self.centre + self.spread * (weights @ self.targets)
        return mean, self.spread * np.sqrt(variance)[:, None]

    @cached_property
    def errors(self) -> np.ndarray:
        """The (interval, interval) covariance of the leave-one-out errors, in predicted SDs."""
        # Rasmussen and Williams (2006), Eq. 5.12.
        errors = self._inverse @ self.targets / np.sqrt(np.diag(self._inverse))[:, None]
        sds = np.sqrt(np.maximum(np.mean(errors**2, axis=0), 1e-30))
        # A few dozen errors give too narrow a covariance in some directions, unless it is shrunk.
        return np.asarray(ledoit_wolf(errors / sds, assume_centered=True)[0] * np.outer(sds, sds))


@dataclass(frozen=True)
class Emulator:
    """Stands in for a model's simulations anywhere in its ranges."""

    processes: list[_Process]
    #: (point, dimension): where the simulation failed.
    failed: np.ndarray

    @classmethod
    def fit(cls, points: np.ndarray, correlations: np.ndarray, failed: np.ndarray) -> Self:
        """Fit to 1 less the (point, kind, interval) changes. A kind that is not used may be NaN."""
        changes = 1 - np.nan_to_num(correlations, nan=1)
        values = np.arcsinh(changes / _KNEES[: changes.shape[1]])
        return cls([_Process.fit(points, each) for each in values.swapaxes(0, 1)], failed)

    @property
    def points(self) -> np.ndarray:
        return self.processes[0].points

    def without(self, index: int) -> Self:
        """Return the emulator with the same kernels that has not seen this one of its `points`."""
        return replace(self, processes=[each.without(index) for each in self.processes])

    def predict(self, points: np.ndarray) -> Prediction:
        """Predict the changes at the simulated intervals."""
        means, sds = np.stack([each.predict(points) for each in self.processes], axis=2)
        errors = np.array([[each.errors for each in self.processes]])
        knees = _KNEES[: len(self.processes)]
        sds *= knees * np.cosh(means) * np.sqrt(np.diagonal(errors, axis1=2, axis2=3))
        possible = np.ones(len(points), bool)
        if len(self.failed):
            _, nearest = KDTree(np.vstack([self.points, self.failed])).query(points)
            possible = nearest < len(self.points)
        values = 1 - knees * np.sinh(means)
        values, sds = (each.reshape(len(points), -1) for each in (values, sds))
        return Prediction(points, values, sds, _as_correlations(errors), possible)
