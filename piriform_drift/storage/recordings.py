"""Read users' recordings, of any supported kind, as labelled responses."""

import io
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from piriform_drift.analysis.population import complete
from piriform_drift.errors import InputError, suggest
from piriform_drift.storage import files, nwb_reader
from piriform_drift.storage.arrays import (
    ARRAY_SUFFIXES,
    UNLABELLED_DAYS,
    numeric,
    open_variables,
    read_arrays,
)
from piriform_drift.storage.cohorts import CATEGORIES
from piriform_drift.storage.layout import MOST_CELLS, MOST_ROWS, ROLES, Layout, check_limit, role_of
from piriform_drift.storage.long_table import read_table
from piriform_drift.storage.measurements import (
    Measurements,
    assemble,
    check_cells,
    check_extent,
    name_of,
)
from piriform_drift.storage.parse_values import Numbers, clean, read_days
from piriform_drift.storage.selection import NothingLeft, select_labels
from piriform_drift.storage.sheets import reading

Source: TypeAlias = str | Path | pd.DataFrame | np.ndarray | xr.Dataset | xr.DataArray

_FOR_NWB = (
    *("intervals", "onset", "onset_in_trial", "windows"),
    *("baseline_window", "match", "same_units"),
)


def read_recordings(*sources: Source, **options: Any) -> xr.Dataset:
    """Read one experiment from tables, arrays or NWB files.

    Parameters
    ----------
    sources
        CSV, TSV, xlsx, npy, npz, MATLAB or NWB files, pandas tables or NumPy arrays; or a single
        ``responses.nc`` or labelled array.
    options
        The attributes of `Layout`, such as ``columns={"response": "rate"}``.

    Returns
    -------
    xarray.Dataset
        ``response`` over (animal, day, stimulus, trial, window, unit) and, if there is one,
        ``baseline`` over the same without window. NaN means "not recorded". The attribute
        ``notes`` lists what was assumed.
    """
    known = [field.name for field in fields(Layout)]
    for key in options.keys() - set(known):
        raise InputError(f"There is no option '{key}'. {suggest(key, known)}")
    layout = Layout(**options)
    if not sources:
        raise InputError("Give at least one recording.")
    given = [Path(source) if isinstance(source, str) else source for source in sources]
    for path in (source for source in given if isinstance(source, Path)):
        if not path.is_file():
            problem = "is a folder; give the files in it" if path.is_dir() else "does not exist"
            raise InputError(f"{path} {problem}.")
    if any(map(is_labelled, given)):
        if len(given) > 1:
            raise InputError("Labelled responses are read one at a time. `compare` takes several.")
        return _labelled(given[0], layout)  # type: ignore[arg-type]

    nwb = [each for each in given if isinstance(each, Path) and _suffix(each) == ".nwb"]
    for key in (k for k in _FOR_NWB if not nwb and getattr(layout, k) != getattr(Layout(), k)):
        raise InputError(f"The option '{key}' applies to NWB files only.")
    matches = nwb_reader.read_matches(nwb, layout) if layout.match else {}
    found: list[Measurements] = []
    places, emptied = [], []
    for place, source in enumerate(given):
        try:
            found.append(_read(source, layout, matches))
        except NothingLeft as error:
            emptied.append(error)
            continue
        places.append(place)
        check_limit(found[-1].name, sum(len(f.response) for f in found), MOST_ROWS, "values in all")
    if not found:
        raise emptied[0]
    found[0].notes += [f"{error} The file is left out." for error in emptied]
    _relabel(found, layout, places, len(given))
    nwb_reader.require_identity([f for f in found if _suffix(f.name) == ".nwb"], layout)
    if sum(_suffix(each) in ARRAY_SUFFIXES or isinstance(each, np.ndarray) for each in given) > 1:
        found[0].notes.append(
            "Within an animal, units of different arrays are taken for the same cell if they have "
            "the same label or, without labels, the same position."
        )
    data = assemble(found, layout.round_days)
    remaining = {}
    for key, wanted in layout.where.items():
        lacking = [file for file in found if key not in file.selected_by]
        if len(lacking) == len(found):
            remaining[key] = wanted
        elif lacking:
            raise InputError(f"{lacking[0].name} has no column '{key}' for --where.")
    data = select_labels(name_of(found), data, remaining, found[0].columns)
    if layout.period:
        if "position" not in data.coords:
            raise InputError("--period needs a 'position' with one number for each stimulus.")
        data["position"].attrs["period"] = layout.period
    return data


def is_labelled(source: object) -> bool:
    return isinstance(source, xr.Dataset | xr.DataArray) or _suffix(source) == ".nc"


def _suffix(source: object) -> str:
    return Path(source).suffix.lower() if isinstance(source, str | Path) else ""


def _read(source: Any, layout: Layout, matches: nwb_reader.Matches) -> Measurements:
    if isinstance(source, np.ndarray):
        values = np.ma.filled(source.astype(float), np.nan) if np.ma.isMA(source) else source
        return read_arrays({"response": lambda: values}, "The array", layout)
    if isinstance(source, pd.DataFrame):
        text = source.to_csv(index=any(source.index.names))
        return read_table(io.BytesIO(text.encode()), "The table", layout)
    if not isinstance(source, Path):
        raise InputError(f"Expected a path, a table or an array, not a {type(source).__name__}.")
    if _suffix(source) == ".nwb":
        return nwb_reader.read_nwb(source, layout, matches.get(source))
    try:
        with source.open("rb") as file:
            if _suffix(source) not in ARRAY_SUFFIXES:
                return read_table(file, str(source), layout)
            with open_variables(file, str(source)) as variables:
                return read_arrays(variables, str(source), layout)
    except OSError as error:
        raise InputError(f"Cannot read {source}: {error.strerror}.") from None


def _relabel(found: Sequence[Measurements], layout: Layout, places: list[int], count: int) -> None:
    """Apply ``days``, ``animals`` and ``cohorts``, to the files at `places` among `count`.

    Each has a label for every file, or for every step along an array's axis.
    """
    options = {"day": layout.days, "animal": layout.animals, "cohort": layout.cohorts}
    for role, given in options.items():
        labels: list[Any] = [clean(each) for each in given]
        if not labels:
            continue
        if role == "day":
            labels = read_days(labels, lambda _: "--days", Numbers("."), layout.dates)
        axis = CATEGORIES.get(role, role)
        single = all(len(file.labels.get(axis, [0])) == 1 for file in found)
        if len(labels) == count and (single or (role == "cohort" and count > 1)):
            for file, place in zip(found, places, strict=True):
                if role == "cohort":
                    file.set_category(role, "--cohorts", [labels[place]], None, True)
                else:
                    file.set_label(role, labels[place])
        elif all(f.rows is None and len(f.labels.get(axis, ())) == len(labels) for f in found):
            for file in found:
                if role == "cohort":
                    file.set_category(role, "--cohorts", labels, axis, True)
                else:
                    file.labels[role] = labels
        else:
            raise InputError(
                f"--{role}s has {len(labels)} values. It takes one for each file, if each "
                f"holds one {role}, or one for each step along an array's axis '{axis}'."
            )


def _labelled(source: Path | xr.Dataset | xr.DataArray, layout: Layout) -> xr.Dataset:
    """Check responses that already have named dimensions."""
    name = str(source) if isinstance(source, Path) else "The responses"
    if isinstance(source, Path):
        with reading(source, "netCDF"), xr.open_dataset(source, engine="h5netcdf") as unread:
            largest = max((values.size for values in unread.values()), default=0)
        check_limit(name, largest, MOST_CELLS, "cells")
        source = files.read_dataset(source)
    roles = {d: role_of(str(d)) for d in source.dims}
    source = source.rename({d: r for d, r in roles.items() if r not in source.dims})
    if source.sizes.get("day", 1) > 1 and "day" not in source.coords:
        source = source.assign_attrs(
            notes=f"{source.attrs.get('notes', '')}\n{UNLABELLED_DAYS}".strip()
        )
    try:
        data = complete(source)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    check_cells(name, {str(d): size for d, size in data["response"].sizes.items()})
    for key, values in data.items():
        numeric(values.to_numpy(), f"{name}: the {key}")
    if not np.isfinite(data["response"]).any():
        raise InputError(f"{name}: there are no responses.")
    if data["day"].dtype.kind == "m":
        data["day"] = data["day"] / np.timedelta64(1, "D")
    elif data["day"].dtype.kind not in "fi":
        days = read_days([clean(day) for day in data["day"].values], lambda _: name, Numbers("."))
        numbers = np.array([day if isinstance(day, float) else day.toordinal() for day in days])
        data["day"] = numbers - (0 if isinstance(days[0], float) else numbers.min())
        data = data.sortby("day")
    for dimension in ("animal", "day", "stimulus"):
        if not data.indexes[dimension].is_unique:
            raise InputError(f"{name}: a label of '{dimension}' occurs twice.")
    check_extent(name, data["day"].to_numpy(), data.sizes["animal"], data.sizes["stimulus"])
    return select_labels(name, _with_categories(name, data, layout), layout.where)


def _with_categories(name: str, data: xr.Dataset, layout: Layout) -> xr.Dataset:
    """Give the coordinates ``cohort`` and ``group`` as text, under whichever name they came."""
    for role, axis in CATEGORIES.items():
        names = [layout.columns[role]] if role in layout.columns else [role, *ROLES[role]]
        known = [key for key in names if key in data.coords and data[key].dims == (axis,)]
        if role == "cohort" and layout.cohorts:
            labels = list(layout.cohorts)
        elif known:
            labels = data[known[0]].to_numpy().tolist()
        elif role in layout.columns:
            raise InputError(f"{name} has no coordinate '{names[0]}' on '{axis}'.")
        else:
            continue
        if len(labels) != data.sizes[axis]:
            raise InputError(f"--cohorts needs one value for each animal of {name}.")
        data = data.assign_coords({role: (axis, np.array(list(map(clean, labels)), object))})
    return data
