"""Metrics as plain arrays. Resampling uses these, since labels are slower than the arithmetic."""

from collections.abc import Callable
from functools import update_wrapper
from typing import NamedTuple

import numpy as np
import xarray as xr

from piriform_drift.analysis.pairs import intervals_of
from piriform_drift.analysis.population import Population
from piriform_drift.analysis.summary import metric


class Measured(NamedTuple):
    """Without `about`, the values are for figures only, and stay out of the summary."""

    values: np.ndarray | float
    unit: str = ""
    about: str = ""
    dims: tuple[str, ...] = ()
    limits: tuple[float, float] | None = None


BY_DAY, BY_INTERVAL, BY_STIMULUS = ("day",), ("interval",), ("stimulus",)


class Labelled:
    """Makes an analysis return labelled arrays. Its `plain` form remains for resampling."""

    def __init__(self, plain: Callable[[Population, str], dict[str, Measured]]) -> None:
        update_wrapper(self, plain)
        self.plain = plain

    def __call__(self, population: Population, time: str) -> dict[str, xr.DataArray]:
        return {k: label(each, population) for k, each in self.plain(population, time).items()}


def label(measured: Measured, population: Population) -> xr.DataArray:
    values = np.asarray(measured.values, float)
    known = {"day": population.days, "other_day": population.days, "stimulus": population.stimuli}
    if "interval" in measured.dims:
        known["interval"] = intervals_of(population.days)
    coords = {
        d: known.get(d, np.arange(n)) for d, n in zip(measured.dims, values.shape, strict=True)
    }
    if not measured.about:
        return xr.DataArray(values, coords, measured.dims)
    return metric(values, measured.unit, measured.about, coords=coords, limits=measured.limits)
