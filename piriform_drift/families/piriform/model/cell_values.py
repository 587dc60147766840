"""What each cell of one animal has of its own: values of parameters, and a spontaneous rate."""

import zlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from piriform_drift.definitions.limits import assumed_limits, broken_limits
from piriform_drift.definitions.schema import Part
from piriform_drift.definitions.units import Quantity, parse_quantity
from piriform_drift.definitions.varying import Varying
from piriform_drift.errors import InputError
from piriform_drift.families.piriform.model.populations import unit_of_parameter
from piriform_drift.families.piriform.model.settings import PiriformModel
from piriform_drift.families.piriform.model.varying_values import delay_steps, values_of

_SAMPLED_PAIRS = 10_000


def own_values(model: PiriformModel, population: str, seed: int) -> dict[str, np.ndarray]:
    """Return the values of a population's ``per_cell``, by the names of the parameters."""
    part, size, found = model.cell_parts()[population], model.cell_counts()[population], {}
    for name, given in model.table_of(population).per_cell.items():
        key = f"model.{model.key_of(population)}.per_cell.{name}"
        found[name] = values = values_of(
            key,
            given,
            unit_of_parameter(name, part, key),
            {"i": np.arange(size)},
            {"N": size},
            _rng(seed, key),
            part.parameters,
            (-np.inf, np.inf),
        )
        if broken := broken_limit(part, name, values):
            raise InputError(f"{key} is {broken[0]:.3g} in a cell, but must {broken[1]}.")
    return found


def spontaneous_rates(
    model: PiriformModel, seed: int, signals: Mapping[str, Any] = {}
) -> float | np.ndarray:
    """Return the pyramidal cells' rates of forced spikes. A signal that is not given is zero."""
    if not isinstance(given := model.pyramidal.spontaneous_rate, Varying):
        return given
    key, size = "model.pyramidal.spontaneous_rate", model.sizes()["pyramidal"]
    levels = {
        name: Quantity(signals.get(name, 0.0), parse_quantity(signal.unit).dimensions)
        for name, signal in model.signals.items()
    }
    return values_of(key, given, "Hz", {"i": np.arange(size)}, {"N": size}, _rng(seed, key), levels)


def broken_limit(part: Part, name: str, values: np.ndarray) -> tuple[float, str] | None:
    """Return a value that a parameter of `part` cannot have, and what it must be instead."""
    if (given := part.parameters.get(name)) is not None:
        limits = part.limits.get(name) or assumed_limits(name, given)
        for value in (values.min(), values.max()):
            for demand in broken_limits(replace(given, value=value), limits):
                return value, demand
    return None


def check_varying(model: PiriformModel) -> None:
    """Work out every expression and array once, so that a mistake shows before the run."""
    sizes, rng = model.sizes(), np.random.default_rng(0)
    spontaneous_rates(model, 0)
    for population in model.cell_parts():
        own_values(model, population, 0)
    for pathway in model.pathways():
        if isinstance(pathway.delay, Varying):
            ends = (rng.integers(sizes[x], size=_SAMPLED_PAIRS) for x in pathway.name.split("_"))
            delay_steps(pathway.name, pathway.delay, sizes, model.dt, next(ends), next(ends), rng)


def _rng(seed: int, key: str) -> np.random.Generator:
    return np.random.default_rng([seed, zlib.crc32(key.encode())])
