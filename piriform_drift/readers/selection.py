"""Keep the part of a recording that ``--where`` asks for."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from piriform_drift.analysis.population import unit_labels
from piriform_drift.errors import InputError, suggest
from piriform_drift.readers.options import role_of
from piriform_drift.readers.parse_values import clean, folded

_TRUTH = {"true": "1", "yes": "1", "false": "0", "no": "0"}


class NothingLeft(InputError):
    """``--where`` leaves nothing of one file. The other files may still hold what was asked for."""

    def __init__(self, name: object, where: Mapping[str, Any], values: Iterable[object]) -> None:
        asked = " ".join(f"--where {k}={v}" for k in where for v in _alternatives(where[k]))
        seen = sorted(set(map(clean, values)))[:20]
        hint = f" Its values are: {', '.join(seen)}." if len(where) == 1 else ""
        super().__init__(f"{name}: {asked} leaves nothing.{hint}")


def _alternatives(wanted: Any) -> list[object]:
    return list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]


def _plain(value: object) -> str:
    text = folded(clean(value))
    return _TRUTH.get(text, text)


def is_wanted(values: Any, wanted: object) -> np.ndarray:
    """Return whether each value is `wanted`, or one of them, however it is spelt.

    >>> is_wanted(["TRUE", " 1.0", "no"], True).tolist(), is_wanted([0, 8.0], [8, 16]).tolist()
    ([True, True, False], [False, True])
    """
    codes, distinct = pd.factorize(np.asarray(values).ravel(), use_na_sentinel=False)
    allowed = set(map(_plain, _alternatives(wanted)))
    return np.array([_plain(value) in allowed for value in distinct], bool)[codes]


def select_rows(
    name: object, columns: Mapping[str, Any], where: Mapping[str, object], count: int
) -> np.ndarray:
    """Return which of `count` rows meet the conditions of `where` that are about `columns`."""
    chosen = np.ones(count, bool)
    for key in (key for key in where if key in columns):
        chosen &= is_wanted(columns[key], where[key])
        if not chosen.any():
            raise NothingLeft(name, {key: where[key]}, columns[key])
    return chosen


def select_labels(
    name: str, data: xr.Dataset, where: Mapping[str, object], others: Iterable[str] = ()
) -> xr.Dataset:
    """Select by the labels of responses. `others` are names to suggest for a misspelt one."""
    for key, wanted in where.items():
        label = key if key in data.coords else role_of(key)
        if label == "unit" and "unit_name" in data.coords:
            label = "unit_name"
        if label not in data.coords:
            hint = suggest(key, {*map(str, data.coords), *others})
            raise InputError(f"{name}: --where names '{key}', and there is no such column. {hint}")
        values = data[label]
        chosen = select_rows(name, {key: values.to_numpy().ravel()}, {key: wanted}, values.size)
        if values.ndim == 1:
            data = data.isel({values.dims[0]: chosen})
        else:
            kept = xr.DataArray(chosen.reshape(values.shape), dims=values.dims)
            data = data.assign(
                {k: each.where(kept) for k, each in data.items() if {*kept.dims} <= {*each.dims}}
            )
    for dimension in ("animal", "day", "stimulus", "unit") if where else ():
        data = data.dropna(dimension, how="all", subset=["response"])
    if not data["response"].size:
        raise NothingLeft(name, where, ())
    return data


def of_population(data: xr.Dataset, name: str) -> xr.Dataset:
    """Return a run's responses with those of the population `name` in the place of the first's."""
    further = [str(key).removeprefix("unit_of_") for key in data.dims if "unit_of_" in str(key)]
    if further and name == data.attrs["responses_of"]:
        return data
    if name not in further:
        recorded = [data.attrs["responses_of"], *further] if further else []
        hint = suggest(name, recorded) if further else "It recorded only one population."
        raise InputError(f"The run has no responses of '{name}' to choose. {hint}")
    names = {f"{name}_{key}": key for key in ("response", "baseline")} | {f"unit_of_{name}": "unit"}
    data = data.drop_dims(["unit", *(["rerun_day"] if "rerun_day" in data.dims else [])])
    return data.rename(names).assign_attrs(responses_of=name)


def is_excluded(animal: object, unit: object, excluded: Iterable[object]) -> bool:
    """Return whether one of `excluded`, each ``UNIT`` or ``ANIMAL:UNIT``, names this unit.

    >>> is_excluded("m1", 5, ["M1: 5"]), is_excluded("m1", 5, [5.0]), is_excluded("m2", 5, ["m1:5"])
    (True, True, False)
    """
    return any(_parts(label) in _names(animal, unit) for label in excluded)


def _names(animal: object, unit: object) -> list[tuple[str, ...]]:
    return [_parts(unit), _parts(animal) + _parts(unit)]


def _parts(label: object) -> tuple[str, ...]:
    return tuple(folded(clean(part)) for part in clean(label).split(":"))


def without_units(data: xr.Dataset, excluded: Sequence[object]) -> xr.Dataset:
    """Mark units as not recorded. Each is given by its label, or as ``ANIMAL:UNIT``."""
    animals = np.repeat(data["animal"].to_numpy(), data.sizes["unit"])
    places = defaultdict(list)
    for k, (animal, unit) in enumerate(zip(animals, unit_labels(data).ravel(), strict=True)):
        for name in _names(animal, unit):
            places[name].append(k)
    others = [d for d in data["response"].dims if d not in ("animal", "unit")]
    recorded = data["response"].notnull().any(others).to_numpy()
    dropped = np.zeros(recorded.size, bool)
    for label in excluded:
        named = [k for k in places[_parts(label)] if recorded.flat[k]]
        if not named:
            raise InputError(f"--exclude: no unit is called '{label}'. units.csv lists the labels.")
        if len(named) > 1:
            raise InputError(
                f"--exclude: several animals have a unit '{label}'. Name one, as in "
                f"'{animals[named[0]]}:{label}'."
            )
        dropped[named] = True
    if not (recorded.ravel() & ~dropped).any():
        raise InputError("--exclude leaves no unit.")
    kept = xr.DataArray(~dropped.reshape(recorded.shape), dims=("animal", "unit"))
    note = f"These units are left out, as asked: {', '.join(map(str, excluded))}."
    data = data.assign(
        {name: values.where(kept) for name, values in data.items() if "unit" in values.dims}
    )
    for dimension in ("animal", "day"):
        data = data.dropna(dimension, how="all", subset=["response"])
    return data.assign_attrs(notes=f"{data.attrs.get('notes', '')}\n{note[:300]}".strip())
