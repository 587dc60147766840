"""Simulations that no emulator has seen, and recordings that are made of them.

They have other seeds, points, calendars, trials and steps of drift than the emulators' own. They
are cut down and spoiled here, not by the package's code.
"""

import inspect
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import xarray as xr

from piriform_drift.experiment import workers
from piriform_drift.experiment.plan import make_plan
from piriform_drift.storage import files
from tests.verify import kept

DAY = 86400
#: The files' ranges, in SI units.
RANGES = {
    "piriform": {"model.drift.timescale": (4 * DAY, 200 * DAY), "model.drift.cv": (0.15, 0.9)},
    "piriform-turnover": {
        "model.turnover.lifetime": (5 * DAY, 300 * DAY),
        "model.turnover.share": (0.2, 1),
    },
    "piriform-excitability": {
        "model.excitability.tau": (2 * DAY, 200 * DAY),
        "model.excitability.sd": (0.5e-3, 6e-3),
    },
}
#: Each animal gives two recordings, which share no cell.
UNITS, RECORDINGS = 379, 2
UNEVEN_CELLS = {
    "equations": """
        dv/dt = (v_rest - v + I_exc - I_inh) / tau_m : volt (unless refractory)
        v_rest : volt (constant)
    """,
    "threshold": "v > -50*mV",
    "reset": "v = -65*mV",
    "refractory": "1 ms",
    "each_step": "v = clip(v, -75*mV, inf*volt)",
    "parameters": {"tau_m": "15 ms"},
    "initial": {"v_rest": "-65*mV + 3*mV*randn()", "v": "v_rest"},
}
NETWORKS = [
    {"model.pyramidal.neuron": UNEVEN_CELLS},
    {"model.bulb.responsive_fraction": 0.25},
    {
        "model.projections.mitral_pyramidal.probability": 0.011,
        "model.projections.mitral_pyramidal.weight": "6 mV",
        "model.pyramidal.spontaneous_rate": "3 Hz",
    },
    {
        "model.projections.ffin_pyramidal.weight": "1.5 mV",
        "model.projections.fbin_pyramidal.weight": "1.5 mV",
        "model.projections.pyramidal_pyramidal.weight": "0.5 mV",
    },
]
UNEVEN_DAYS = [0, 1, 3, 10, 100]
#: The settings of each animal of a model, by the set that it belongs to.
SETS = {
    "main": [{}] * 40,
    "networks": NETWORKS * 8,
    "calendar": [{"test_days": UNEVEN_DAYS}] * 16,
}
FROZEN_ANIMALS = 12
#: The statistics were chosen on the animals of other seeds. Take a new one after changing them.
SEED = 2


def truth_of(model, number):
    low, high = np.log(list(RANGES[model].values())).T
    rng = np.random.default_rng([SEED, list(RANGES).index(model), number])
    return np.exp(rng.uniform(low, high))


def settings_of(model, time, size):
    if model == "piriform":
        return {
            "model.drift.omega": f"{1 / time} /s",
            "model.drift.sigma": f"{np.sqrt(2 * size**2 / (1 + size**2) / time)} /sqrt(s)",
            "burn_in": round(5 * time / DAY),
        }
    values = f"{time} s", f"{size} V" if model == "piriform-excitability" else size
    return dict(zip(RANGES[model], values, strict=True))


def simulated(name, model, settings, number):
    """One animal of the main protocol, kept on disk under `name`."""
    plan = make_plan("schoonover", model, settings | {"primary_cells": False, "seed": SEED})
    # Every model has animals of its own.
    index = 1 + number + 1000 * [*RANGES, "frozen", "paper"].index(name)
    key = kept.key_of(plan), index, inspect.getsource(simulated)
    path = kept.folder(f"fitting/fresh/{name}-{number}", key) / "animal.nc"
    if not path.exists():
        data = workers.simulate_remotely(plan.study, index).data
        files.write_dataset(path, data[["response", "baseline"]].mean("window"))
    return files.read_dataset(path)


@cache
def animals(model, which="main"):
    """Return each animal of a set, with its true parameters. The model may be "frozen"."""

    def one(number, settings):
        if model == "frozen":
            return simulated(model, "piriform", {"model.drift.rule": "none"}, number), None
        truth = truth_of(model, number)
        return simulated(model, model, settings_of(model, *truth) | settings, number), truth

    first, own = 100 * list(SETS).index(which), SETS[which]
    own = own[:FROZEN_ANIMALS] if model == "frozen" else own
    with ThreadPoolExecutor(workers.core_count()) as pool:
        return list(pool.map(one, range(first, first + len(own)), own))


def within_day_correlation(response, baseline):
    """Over units, between the evoked means of a day's even and odd trials."""
    evoked = response - baseline.mean(axis=(1, 2), keepdims=True)
    halves = [evoked[:, :, start::2].mean(axis=2).reshape(-1, evoked.shape[-1]) for start in (0, 1)]
    return np.mean([np.corrcoef(a, b)[0, 1] for a, b in zip(*halves, strict=True)])


def recording(
    animal,
    part,
    rng,
    *,
    state=0.0,
    within_day=None,
    uneven=False,
    memory=None,
    mismatched=0.0,
    baseline=True,
):
    """Take `UNITS` cells, and spoil their responses and baselines alike.

    `state` is the SD of each cell's loading on one number a day, which scales it. Noise is added
    until halves of a day correlate by `within_day`. `uneven` cells have offsets and scales of their
    own. With a `memory`, brightness has an SD of 0.25 and that correlation between tests.
    """
    data = animal.isel(unit=slice(part * UNITS, (part + 1) * UNITS))
    both, days = np.array([data["response"], data["baseline"]], float), data.sizes["day"]
    if state:
        both *= np.exp(rng.normal(size=(days, 1, 1, 1)) * rng.normal(0, state, UNITS))
    if within_day:
        noise, low, high = rng.normal(size=both.shape), 0, 100
        while high - low > 0.01:
            sd = (low + high) / 2
            too_clean = within_day_correlation(*(both + sd * noise)) > within_day
            low, high = (sd, high) if too_clean else (low, sd)
        both += sd * noise
    if uneven:
        both = (both + rng.lognormal(0, 1, UNITS)) * rng.lognormal(0, 0.6, UNITS)
    if memory is not None:
        level = rng.normal(size=UNITS)
        for day in range(days):
            level = memory * level + np.sqrt(1 - memory**2) * rng.normal(size=UNITS)
            both[:, day] *= np.exp(0.25 * level)
    for day in range(days):
        wrong = rng.permutation(UNITS)[: round(mismatched * UNITS)]
        both[:, day][..., wrong] = both[:, day][..., np.roll(wrong, 1)]
    dims = ("day", "stimulus", "trial", "unit")
    variables = {"response": (dims, both[0])} | ({"baseline": (dims, both[1])} if baseline else {})
    return xr.Dataset(variables, {"day": data["day"].to_numpy()})


def reordered(animal, dimension, orders):
    """Give each day its own order along `dimension`."""
    days = [
        animal.isel({"day": [day], dimension: order}).assign_coords({dimension: animal[dimension]})
        for day, order in enumerate(orders)
    ]
    return xr.concat(days, "day")


def half_mixed_up(rng, count=1000):
    order, wrong = np.arange(count), rng.permutation(count)[: count // 2]
    order[wrong] = np.roll(wrong, 1)
    return order
