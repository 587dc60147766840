"""Where a model is simulated, so that one set of simulations serves every calendar."""

import math
import re
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.stats import qmc

from piriform_drift.definitions.schema import Part
from piriform_drift.definitions.units import DAY
from piriform_drift.fitting.candidates import Candidate
from piriform_drift.fitting.correlations import LagBins
from piriform_drift.fitting.ranges import si_powers

#: For each key that needs a grid.
SIMULATIONS_PER_KEY = 24
# The tests are on day 0, and on the days from 2**0 to 2**7.
_SHORTEST, _LONGEST = 0, 7
# With this timescale they span changes from a few percent of the final one to nearly all of it.
_TIMESCALE = 32 * DAY
_UNIT_OF_TIME = re.compile(r"\b(day|hour|minute|[mu]?second|ms|us|k?Hz|hertz)\b")


def spread_points(count: int, dimensions: int) -> np.ndarray:
    """Return (count, dimensions) Sobol points. A larger `count` only adds to the end."""
    sequence = qmc.Sobol(dimensions, scramble=False)
    return np.asarray(sequence.random_base2(int(np.ceil(np.log2(count))))[:count])


@dataclass(frozen=True)
class Grid:
    """The points and the intervals at which a model is simulated."""

    candidate: Candidate
    intervals: LagBins
    #: The place of the range that only stretches time. One of its values stands for all.
    timescale: int | None = None

    @classmethod
    def of(cls, candidate: Candidate, wanted: LagBins) -> Self:
        """Return the grid from which the `wanted` intervals can be predicted."""
        support = candidate.support(candidate.plan_at(_middle(candidate)).study)
        if support.depends_on_calendar():
            return cls(candidate, wanted.as_simulated())
        timescale = _only_timescale(candidate, support.slow_parts())
        if timescale is not None:
            return cls(candidate, LagBins.doubling(_SHORTEST, _LONGEST), timescale)
        shortest = min(_SHORTEST, math.floor(math.log2(wanted.typical[0])))
        longest = max(_LONGEST, math.ceil(math.log2(wanted.typical[-1])))
        return cls(candidate, LagBins.doubling(shortest, longest))

    @property
    def longest(self) -> float:
        """The longest interval, in days, that the simulations can speak of."""
        return math.inf if self.timescale is not None else float(self.intervals.longest[-1])

    def points(self, count: int | None = None) -> np.ndarray:
        keys = len(self.candidate.ranges)
        if self.timescale is None:
            return spread_points(count or SIMULATIONS_PER_KEY * max(keys, 2), keys)
        others = max(keys - 1, 1)
        spread = spread_points(count or SIMULATIONS_PER_KEY * others, others)[:, : keys - 1]
        return self.as_simulated(np.insert(spread, self.timescale, 0, axis=1))

    def as_simulated(self, points: np.ndarray) -> np.ndarray:
        """Return the points with the simulated timescale, which may lie outside its range."""
        if self.timescale is None:
            return points
        prior, moved = self.candidate.ranges[self.timescale], points.copy()
        moved[:, self.timescale] = np.log(_TIMESCALE / prior.low) / np.log(prior.high / prior.low)
        return moved

    def simulated_lags(self, points: np.ndarray, lags: np.ndarray) -> np.ndarray:
        """Return (point or 1, lag): the simulated intervals that change as much as `lags` do."""
        if self.timescale is None:
            return lags[None]
        timescales = self.candidate.ranges[self.timescale].value_at(points[:, self.timescale])
        return np.outer(_TIMESCALE / timescales, lags)


def _middle(candidate: Candidate) -> np.ndarray:
    return np.full(len(candidate.ranges), 0.5)


def _only_timescale(candidate: Candidate, slow_parts: dict[str, Part]) -> int | None:
    """Return the place of the declared timescale, if no other time matters between days.

    A rule inherits the declaration from one that it extends, so it is not taken on trust.
    """
    if len(slow_parts) != 1:
        return None
    ((key, part),) = slow_parts.items()
    keys = [each.key for each in candidate.ranges]
    if (declared := f"{key}.{part.fit_timescale}") not in keys:
        return None
    place = keys.index(declared)
    prior, slower = candidate.ranges[place], _middle(candidate)
    if not (prior.is_time and prior.logarithmic):
        return None
    text = {name: value for name, value in part.structure().items() if name != "parameters"}
    if _UNIT_OF_TIME.search(repr(list(text.values()))):
        return None
    slower[place] = 1
    stretch = prior.high / prior.value_at(0.5)
    stretched = candidate.support(candidate.plan_at(slower).study).slow_parts()[key].values
    for name, quantity in part.parameters.items():
        expected = quantity.value * stretch ** si_powers(quantity)["s"]
        if not math.isclose(stretched[name], expected, rel_tol=1e-4):
            return None
    return place
