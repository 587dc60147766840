"""Work out the settings that differ between the cells of a population, or between synapses."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from piriform_drift.definitions.expressions import evaluate_for_each
from piriform_drift.definitions.units import Quantity, parse_quantity, si_text
from piriform_drift.definitions.varying import Varying
from piriform_drift.errors import InputError


def values_of(
    key: str,
    given: Varying,
    unit: str,
    indices: Mapping[str, np.ndarray],
    sizes: Mapping[str, int],
    rng: np.random.Generator,
    others: Mapping[str, Quantity] = {},
    bounds: tuple[float, float] = (0, np.inf),
) -> np.ndarray:
    """Return the setting `key` in SI units, at each of the `indices`.

    An array has an axis for each index, whose lengths are the first `sizes`. An expression may use
    the indices, the sizes and `others`.
    """
    places = tuple(indices.values())
    try:
        if given.values:
            # Readers load pandas and xarray, which would delay every build by a second.
            from piriform_drift.readers.matrix import read_numbers

            array: Any = read_numbers(given.values, tuple(sizes.values())[: len(places)])[places]
            found = Quantity(array) * parse_quantity(given.unit)
        else:
            numbers: dict[str, Any] = {**indices, **sizes}
            names = {name: Quantity(value) for name, value in numbers.items()} | dict(others)
            found = evaluate_for_each(given.expression or "", names, len(places[0]), rng)
    except InputError as error:
        raise InputError(f"{key}: {str(error).rstrip('.')}.".replace("?.", "?")) from None
    values = np.asarray(found.value)
    if found.dimensions != (wanted := parse_quantity(unit)).dimensions:
        advice = " Give the table of its 'values' a 'unit'." if given.values else ""
        raise InputError(
            f"{key} is in {si_text(found)}, but should be in {si_text(wanted)}.{advice}"
        )
    wrong = ~np.isfinite(values) | (values < bounds[0]) | (values > bounds[1])
    for k in np.flatnonzero(wrong):
        where = ", ".join(f"{name} = {index[k]}" for name, index in indices.items())
        raise InputError(
            f"{key} is {values[k]:.3g} where {where}, but must be finite, and from "
            f"{bounds[0]:g} to {bounds[1]:g}. An expression can bound it with clip()."
        )
    return values


def in_degrees(
    name: str, given: Varying, sizes: Mapping[str, int], rng: np.random.Generator
) -> np.ndarray:
    """Return the number of inputs of each target cell of the projection `name`."""
    source, target = name.split("_")
    cells = {"N_post": sizes[target], "N_pre": sizes[source]}
    key, bounds = f"model.projections.{name}.in_degree", (0, sizes[source] - (source == target))
    degrees = values_of(key, given, "1", {"j": np.arange(sizes[target])}, cells, rng, {}, bounds)
    return np.round(degrees).astype(int)


def delay_steps(
    name: str,
    given: Varying,
    sizes: Mapping[str, int],
    dt: float,
    sources: np.ndarray,
    targets: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return each synapse's delay, rounded to whole steps as in Brian2."""
    source, target = name.split("_")
    cells = {"N_pre": sizes[source], "N_post": sizes[target]}
    key, ends = f"model.projections.{name}.delay", {"i": sources, "j": targets}
    # The binary keeps a list for each step of the longest delay.
    delays = values_of(key, given, "s", ends, cells, rng, {}, (0, 1e6 * dt))
    return np.floor(delays / dt + 0.5).astype(np.int32)
