"""Whether further cells or further days would settle what a recording leaves open."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from piriform_drift.fitting.correlations import TUNING, LagBins
from piriform_drift.fitting.design import Design
from piriform_drift.fitting.emulated import EmulatedModel
from piriform_drift.fitting.ranking import CANNOT_TELL, ModelRanking
from piriform_drift.fitting.recovery import surrogate_of

_RECORDINGS = 30
_MORE_UNITS = 4
# The further sessions lie these multiples of the recording's span after its first day.
_LATER = (2, 4)


@dataclass(frozen=True)
class Remedy:
    """A larger experiment, and how often it would support the true model."""

    units: int
    #: Counted from the first day.
    further_days: list[float]
    settles: float


def remedies(
    found: ModelRanking, models: Sequence[EmulatedModel], design: Design, seed: int
) -> list[Remedy]:
    """Try larger experiments on truths from the posterior, if the verdict is left open."""
    if found.verdict != CANNOT_TELL or found.has_only_rates or found.may_be_bad_tracking:
        return []
    shares = np.array([found.probabilities[each.name] for each in models])
    shares *= [each.name in found.remaining for each in models]
    if not shares.any():
        return []
    counts = np.round(_RECORDINGS * shares / shares.sum()).astype(int)
    longest = min(each.grid.longest for each in models)
    later = [float(f"{k * design.days[-1]:.3g}") for k in _LATER if k * design.days[-1] <= longest]
    rng, tried = np.random.default_rng(seed), []
    for days in [[], later] if later else [[]]:
        sizes = [design.units] * bool(days) + [_MORE_UNITS * design.units]
        settled = _settled(found, models, counts, _with_days(design, days), sizes, rng)
        tried += [Remedy(*each) for each in zip(sizes, [days] * len(sizes), settled, strict=True)]
    return tried


def _with_days(design: Design, further: list[float]) -> Design:
    if not further:
        return design
    days = [*design.days, *further]
    gaps = np.subtract.outer(days, days)
    return replace(design, days=days, intervals=LagBins.pooling(gaps[gaps > 0]))


def _settled(
    found: ModelRanking,
    models: Sequence[EmulatedModel],
    counts: np.ndarray,
    design: Design,
    sizes: list[int],
    rng: np.random.Generator,
) -> list[float]:
    """Return, for each number of units, the share of recordings that support their true model."""
    lags, kinds = design.intervals.typical, np.asarray(found.observed.known.any(axis=1))[:, None]
    predictions = {each.name: each.over_prior(True, lags) for each in models}
    right = []
    for model, count in zip(models, counts, strict=True):
        posterior = found.posteriors[model.name]
        for place in posterior.draw(count):
            # What was put down to mismatches, brightness and the days' states would go on.
            other = posterior.other_changes[place].copy()
            other[TUNING] = 1 - posterior.amplitudes[place]
            point = posterior.prediction.points[place]
            surrogate = surrogate_of(model, point, design, found.lags, other, rng)
            observed = [surrogate.with_units(units).only(kinds) for units in sizes]
            fits = [ModelRanking.of(o, predictions, design.brightness, lags) for o in observed]
            right.append([each.supported == model.name for each in fits])
    return list(np.mean(right, axis=0).tolist())
