"""Average a control over its random draws, pair by pair if the units differ between days."""

from collections.abc import Callable

import numpy as np

from piriform_drift.analysis.day_pairs import (
    comparable_pairs,
    intervals_between,
    on_shared_units,
    thinned,
)
from piriform_drift.analysis.measured import BY_DAY, BY_INTERVAL, Measured
from piriform_drift.analysis.pairs import intervals_of
from piriform_drift.analysis.population import FEWEST_SHARED, Population, mean_over
from piriform_drift.analysis.summary import quiet

MeasuredByName = dict[str, Measured]
#: One draw of a control, from some days and units, and which of all the kept units those are.
Draw = Callable[[Population, np.ndarray], MeasuredByName]

# Pairs of days grow with the square of the days. Of large data, two for each day are still taken.
_FEWEST_OF_A_DAY = 2
# A long series takes this many, or one for each day if that is more.
_MOST_PAIRS = 60


def mean_of_draws(population: Population, draw: Draw, count: int) -> MeasuredByName:
    """Return each metric's mean over random draws. Each day takes part in about `count`."""
    everything = np.ones(len(population.units), bool)
    if not population.is_ragged or not len(pairs := comparable_pairs(population)):
        return _mean([draw(population, everything) for _ in range(count)])
    days = population.days
    most = max(len(days), min(max(count, _FEWEST_OF_A_DAY) * len(days), _MOST_PAIRS))
    chosen, repeats = thinned(days, pairs, most), max(1, int(count / (len(days) - 1) + 0.5))
    by_pair = [_on_days(population, pair, draw, repeats) for pair in chosen]
    found, over_all_days = {}, None
    for name, like in {name: each for own in by_pair for name, each in own.items()}.items():
        # A pair's last value is that of its interval, or of its later day.
        values = np.array(
            [np.ravel(own[name].values)[-1] if name in own else np.nan for own in by_pair]
        )
        if like.dims == BY_INTERVAL:
            pooled = _by_interval(days, chosen, values)
        elif like.dims == BY_DAY:
            pooled = _since_first_day(days, chosen, values)
        elif name.startswith("drift_rate"):
            pooled = _drift_rate(days, pairs, chosen, values)
        else:
            if over_all_days is None:
                over_all_days = _on_all_days(population, draw, count)
            pooled = np.asarray(over_all_days[name].values if name in over_all_days else np.nan)
        found[name] = like._replace(values=pooled)
    return found


def _mean(draws: list[MeasuredByName]) -> MeasuredByName:
    return {
        name: first._replace(values=mean_over(np.array([each[name].values for each in draws]), 0))
        for name, first in draws[0].items()
    }


def _on_days(population: Population, days: np.ndarray, draw: Draw, count: int) -> MeasuredByName:
    some, units = on_shared_units(population, days)
    return _mean([draw(some, units) for _ in range(count)])


def _on_all_days(population: Population, draw: Draw, count: int) -> MeasuredByName:
    """Draw the controls of stability on the units that all days have, unless they are too few."""
    some, units = on_shared_units(population, np.arange(len(population.days)))
    if units.sum() < min(FEWEST_SHARED, len(units)):
        return {}
    return _mean([draw(some, units) for _ in range(count)])


def _by_interval(days: np.ndarray, pairs: np.ndarray, values: np.ndarray) -> np.ndarray:
    intervals, known = intervals_of(days), np.isfinite(values)
    places = np.searchsorted(intervals, intervals_between(days, pairs[known]))
    totals = np.bincount(places, values[known], len(intervals))
    with quiet():
        return np.asarray(totals / np.bincount(places, minlength=len(intervals)))


def _since_first_day(days: np.ndarray, pairs: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return each day's value against the first day, on which nothing is gained or lost."""
    found, from_first = np.full(len(days), np.nan), pairs[:, 0] == 0
    found[0], found[pairs[from_first, 1]] = 0, values[from_first]
    return found


def _drift_rate(
    days: np.ndarray, pairs: np.ndarray, chosen: np.ndarray, rates: np.ndarray
) -> np.ndarray:
    """Return the mean over the intervals of all `pairs`, from the rates of the `chosen` ones.

    Short intervals have far higher rates. So that the mean is over the same intervals as that of
    the data, one that was thinned out gets the angle of its neighbours.
    """
    intervals = intervals_of(days)
    angles = _by_interval(days, chosen, rates) * intervals
    left_out = np.isin(
        intervals, np.setdiff1d(intervals_between(days, pairs), intervals_between(days, chosen))
    )
    if (known := np.isfinite(angles)).any():
        angles[left_out] = np.interp(intervals[left_out], intervals[known], angles[known])
    return mean_over(angles / intervals, 0)
