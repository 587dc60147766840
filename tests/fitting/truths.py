"""Gaussian recordings whose correlations between days are known exactly."""

import numpy as np
import xarray as xr

DAYS = (0, 8, 16, 24, 32)
DIMS = ("day", "stimulus", "trial", "unit")


def wandering(rng, days, tau, shape):
    """(day, *shape): unit variance, and a correlation of exp(-interval / tau)."""
    values = [rng.normal(size=shape)]
    for kept in np.exp(-np.diff(days) / tau):
        values.append(kept * values[-1] + np.sqrt(1 - kept**2) * rng.normal(size=shape))
    return np.array(values)


def recording(seed, taus=(30, 60, 20), days=DAYS, units=200, stimuli=4, trials=4, noise=1.0):
    """`taus` belong to each stimulus's own part, the part that all share, and the baseline."""
    rng = np.random.default_rng(seed)
    own, shared, resting = (
        wandering(rng, days, tau, (count, 1, units))
        for tau, count in zip(taus, (stimuli, 1, 1), strict=True)
    )
    errors = noise * rng.normal(size=(2, len(days), stimuli, trials, units))
    variables = {
        "response": (DIMS, own + shared + resting + errors[0]),
        "baseline": (DIMS, resting + errors[1]),
    }
    return xr.Dataset(variables, {"day": np.array(days, float)})


def curves(taus=(30, 60, 20), intervals=DAYS[1:], stimuli=4):
    """(kind, interval): the true tuning, rate and baseline correlations of `recording`."""
    own, shared, resting = (np.exp(-np.array(intervals) / tau) for tau in taus)
    return np.array([own, (shared + own / stimuli) / (1 + 1 / stimuli), resting])


def changes(taus=(30, 60, 20), intervals=DAYS[1:], stimuli=4):
    """(kind, interval): its true changes of tuning, rates and baselines, which share none."""
    own, shared, resting = (1 - np.exp(-np.array(intervals) / tau) for tau in taus)
    return np.array([own, shared + own / stimuli, resting, 0 * own])
