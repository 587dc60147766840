"""How far bumps slide from their starting places, and how soon they come to rest."""

import numpy as np
import xarray as xr

from piriform_drift.analysis.summary import metric, quiet

#: A bump that ends within this many cells of its start counts as stable.
STABLE = 1.0
#: The weights under which trials are run, and how a metric's description ends for each.
STAGES = {
    "before": "under the uncorrected weights",
    "idealized": "after one correction at the idealized bumps",
    "after": "after the iterated correction",
}


def bump_metrics(data: xr.Dataset) -> xr.Dataset:
    """Average the trials in `data` over ``start``. Dimensions besides ``time`` are kept.

    ``bump_drift`` is a slide along the ring within one trial, not a change of tuning over days.
    """
    shift = data["shift"]
    drift, phase_drift = (abs(data[k].isel(time=-1, drop=True)) for k in ("shift", "phase_shift"))
    interval = float(data["time"][0])
    speed = abs(shift - shift.shift(time=1, fill_value=0)) / interval
    stable = (drift <= STABLE).where(data["kept_map"].notnull())
    trials = {
        "bump_drift": (drift, "cells", "distance that a bump slides in one trial"),
        "phase_drift": (phase_drift, "cells", "distance that the population vector moves"),
        "stable_fraction": (stable, "", f"share of bumps that slide at most {STABLE:g} cell"),
        "bump_score": (data["score"], "", "overlap of the final state with an idealized bump"),
        "kept_map": (data["kept_map"], "", "share of bumps that stay in their map"),
        "rate_change": (data["rate_change"], "Hz²", "summed squared change of rates in one trial"),
        "bump_speed": (speed, "cells/s", "speed of a bump at each time in the trial"),
        "rate_speed": (data["rate_step"] / interval, "Hz²/s", "mean squared change of the rates"),
    }
    with quiet():
        return xr.Dataset(
            {
                k: metric(each.mean("start"), unit, about)
                for k, (each, unit, about) in trials.items()
            }
        )


def by_stage(metrics: xr.Dataset) -> xr.Dataset:
    """Give each ``stage`` metrics of its own, such as ``bump_drift_before``."""
    return xr.Dataset(
        {
            f"{name}_{stage}": metric(
                values.sel(stage=stage, drop=True), values.unit, f"{values.about}, {STAGES[stage]}"
            )
            for name, values in metrics.items()
            for stage in metrics["stage"].to_numpy().tolist()
        }
    )


def first_crossing(x: np.ndarray, y: np.ndarray, level: float) -> float:
    """Return the `x` at which `y` first rises above `level`, interpolating linearly.

    It is NaN if `y` starts above `level` or never gets there.

    >>> first_crossing(np.array([0, 1, 3]), np.array([0, 0, 4]), 1)
    1.5
    """
    above = np.flatnonzero(y > level)
    if not len(above) or above[0] == 0:
        return np.nan
    pair = slice(above[0] - 1, above[0] + 1)
    return float(np.interp(level, y[pair], x[pair]))
