"""How well a design recovers a known truth: fit surrogate recordings that look like it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from piriform_drift.fitting.candidates import Candidate
from piriform_drift.fitting.changes import CHANGES, SHARED
from piriform_drift.fitting.correlations import TUNING
from piriform_drift.fitting.design import Design
from piriform_drift.fitting.emulated import EmulatedModel
from piriform_drift.fitting.grid import spread_points
from piriform_drift.fitting.ranking import (
    CANNOT_TELL,
    NO_DRIFT,
    NONE_FITS,
    SUPPORTED,
    ModelRanking,
)
from piriform_drift.fitting.surrogates import Surrogate, surrogate_days
from piriform_drift.reports.progress import Display

#: The verdicts that name no model.
UNDECIDED = (CANNOT_TELL, NO_DRIFT, NONE_FITS)
# For each model.
_RECORDINGS = 48


@dataclass(frozen=True)
class Attempt:
    """The fit of one simulated recording."""

    #: The true position in each range, and the (range, 3) quantiles of 5%, 50% and 95%.
    truth: np.ndarray
    quantiles: np.ndarray
    #: None if the recording was too faint to fit.
    most_probable: str | None
    verdict: str
    ruled_out: tuple[str, ...] = ()


@dataclass(frozen=True)
class Recovery:
    """The attempts on each model's recordings, by the name of the true model."""

    candidates: list[Candidate]
    attempts: dict[str, list[Attempt]]

    def shares(self, truth: str) -> list[float]:
        """Return how often each model was supported, and then each verdict of `UNDECIDED`."""
        own = self.attempts[truth]
        named = [each.most_probable for each in own if each.verdict == SUPPORTED]
        verdicts = [each.verdict for each in own]
        counts = [*map(named.count, self.attempts), *map(verdicts.count, UNDECIDED)]
        return [count / len(own) for count in counts]

    def rates(self, *truths: str) -> tuple[float, float, float]:
        """Return how often the true model was most probable, was supported, and another was."""
        rows = [
            (each.most_probable == truth, each.verdict == SUPPORTED)
            for truth in truths or self.attempts
            for each in self.attempts[truth]
        ]
        right, sure = np.array(rows).T
        return float(right.mean()), float((right & sure).mean()), float((~right & sure).mean())

    def ruling_out(self, *truths: str) -> tuple[float, float]:
        """Return how often a false model was ruled out, and how often the true one."""
        rows = [
            (bool(set(each.ruled_out) - {truth}), truth in each.ruled_out)
            for truth in truths or self.attempts
            for each in self.attempts[truth]
        ]
        false, true = np.mean(rows, axis=0).tolist()
        return false, true

    def estimates(self, candidate: Candidate, dimension: int) -> np.ndarray:
        """Return the truth and the 5%, 50% and 95% quantiles in SI units, as (4, attempt)."""
        own = self.attempts[candidate.name]
        positions = [[each.truth[dimension], *each.quantiles[dimension]] for each in own]
        return candidate.ranges[dimension].value_at(np.transpose(positions))

    def summary(self) -> dict[str, Any]:
        return {each.name: self._summary_of(each) for each in self.candidates}

    def _summary_of(self, candidate: Candidate) -> dict[str, Any]:
        shares, count = self.shares(candidate.name), len(self.attempts)
        own, parameters = self.attempts[candidate.name], {}
        for dimension, each in enumerate(candidate.ranges):
            truth, low, median, high = self.estimates(candidate, dimension)
            found: dict[str, Any] = {"coverage": float(np.mean((low <= truth) & (truth <= high)))}
            if each.logarithmic:
                found["error_factor"] = float(np.exp(np.median(abs(np.log(median / truth)))))
                found["interval_factor"] = float(np.median(high / low))
            else:
                found["error"] = float(np.median(abs(median - truth)))
                found["interval_width"] = float(np.median(high - low))
            parameters[each.key] = found | {"unit": each.si_unit}
        return {
            "recordings": len(own),
            "most_probable": self.rates(candidate.name)[0],
            "supported": dict(zip(self.attempts, shares[:count], strict=True)),
            "undecided": dict(zip(UNDECIDED, shares[count:], strict=True)),
            "ruled_out": {
                name: float(np.mean([name in each.ruled_out for each in own]))
                for name in self.attempts
            },
            "parameters": parameters,
        }


def recover(
    models: Sequence[EmulatedModel], design: Design, used: np.ndarray, seed: int, display: Display
) -> Recovery:
    """Fit surrogate recordings of `design`, with truths from all over each model's ranges."""
    display.stage("Fitting surrogate recordings of this size and noise")
    predictions = {model.name: model.over_prior(coarse=True) for model in models}
    rng, lags = np.random.default_rng(seed), design.intervals.typical
    attempts: dict[str, list[Attempt]] = {model.name: [] for model in models}
    for model in models:
        mismatch = (1 - (1 - design.mismatched) ** 2) * model.cells.mismatch[:, None]
        # The shift keeps the truths off the edges, and off the points of the posterior.
        points = (spread_points(_RECORDINGS, len(model.candidate.ranges)) + 0.01) % 1
        for point in points[model.predict(points).possible]:
            surrogate = surrogate_of(model, point, design, lags[:1], mismatch, rng)
            observed = surrogate.with_units(design.units).only(used)
            if observed.known.any():
                found = ModelRanking.of(observed, predictions, design.brightness, lags)
                attempt = attempt_of(found, model.name, point)
            else:
                prior = np.tile([0.05, 0.5, 0.95], (len(point), 1))
                attempt = Attempt(point, prior, None, CANNOT_TELL)
            attempts[model.name].append(attempt)
    return Recovery([model.candidate for model in models], attempts)


def surrogate_of(
    model: EmulatedModel,
    point: np.ndarray,
    design: Design,
    lags: np.ndarray,
    other: np.ndarray,
    rng: np.random.Generator,
) -> Surrogate:
    """Draw a recording of one animal at `point`, with `other` (kind, lag) changes added."""
    days = surrogate_days(design)
    gaps = np.abs(np.subtract.outer(days, days))
    apart = gaps > 0
    distinct, places = np.unique(gaps[apart], return_inverse=True)
    own = 1 - model.predict(point[None], distinct).values.reshape(len(CHANGES), -1)
    added = np.array([np.interp(distinct, lags, each) for each in other])
    added[TUNING] *= 1 - own[TUNING]
    changes = np.zeros((len(CHANGES), *gaps.shape))
    changes[:, apart] = (own + added)[:, places]
    changes[:SHARED] = np.maximum(changes[:SHARED], 0)
    drawn = Surrogate.draw(changes, model.cells, design, rng)
    # One animal of a model differs from the next by the emulator's error.
    expected, every = model.predict(point[None], design.intervals.typical), slice(None)
    zero = np.zeros(len(design.intervals.typical))
    shift = np.array(
        [
            rng.multivariate_normal(zero, expected.covariance_of(kind, every)[0], method="eigh")
            for kind in range(len(CHANGES))
        ]
    )
    measured = replace(drawn.measured, values=drawn.measured.values + shift)
    return replace(drawn, measured=measured, truth=drawn.truth + shift)


def attempt_of(found: ModelRanking, name: str, truth: np.ndarray) -> Attempt:
    quantiles = [found.posteriors[name].interval(k) for k in range(len(truth))]
    return Attempt(
        truth, np.array(quantiles), found.ranking[0], found.verdict, tuple(found.ruled_out)
    )
