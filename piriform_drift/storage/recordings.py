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
from piriform_drift.storage.layout import MOST_CELLS, MOST_ROWS, Layout, check_limit, role_of
from piriform_drift.storage.long_table import read_table
from piriform_drift.storage.measurements import Measurements, assemble, check_cells, check_extent
from piriform_drift.storage.parse_values import Numbers, clean, read_days
from piriform_drift.storage.sheets import reading

Source: TypeAlias = str | Path | pd.DataFrame | np.ndarray | xr.Dataset | xr.DataArray

_FOR_NWB = (
    *("intervals", "onset", "onset_in_trial", "windows"),
    *("baseline_window", "where", "match", "same_units"),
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
        return _labelled(given[0])  # type: ignore[arg-type]

    nwb = [each for each in given if isinstance(each, Path) and _suffix(each) == ".nwb"]
    for key in (k for k in _FOR_NWB if not nwb and getattr(layout, k) != getattr(Layout(), k)):
        raise InputError(f"The option '{key}' applies to NWB files only.")
    matches = nwb_reader.read_matches(nwb, layout) if layout.match else {}
    found: list[Measurements] = []
    for source in given:
        found.append(_read(source, layout, matches))
        check_limit(found[-1].name, sum(len(f.response) for f in found), MOST_ROWS, "values in all")
    _relabel(found, layout)
    nwb_reader.require_identity([f for f in found if _suffix(f.name) == ".nwb"], layout)
    if sum(_suffix(each) in ARRAY_SUFFIXES or isinstance(each, np.ndarray) for each in given) > 1:
        found[0].notes.append(
            "Within an animal, units of different arrays are taken for the same cell if they have "
            "the same label or, without labels, the same position."
        )
    data = assemble(found, layout.round_days)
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


def _relabel(found: Sequence[Measurements], layout: Layout) -> None:
    """Apply ``days`` and ``animals``: one for each file, or for each step of an array's axis."""
    for dimension, given in {"day": layout.days, "animal": layout.animals}.items():
        labels: list[Any] = [clean(each) for each in given]
        if not labels:
            continue
        if dimension == "day":
            labels = read_days(labels, lambda _: "--days", Numbers("."), layout.dates)
        counts = [len(file.labels.get(dimension, [0])) for file in found]
        if set(counts) == {1} and len(labels) == len(found):
            for file, label in zip(found, labels, strict=True):
                file.set_label(dimension, label)
        elif all(f.rows is None and len(f.labels.get(dimension, ())) == len(labels) for f in found):
            for file in found:
                file.labels[dimension] = labels
        else:
            raise InputError(
                f"--{dimension}s has {len(labels)} values. It takes one for each file, if each "
                f"holds one {dimension}, or one for each step along an array's axis '{dimension}'."
            )


def _labelled(source: Path | xr.Dataset | xr.DataArray) -> xr.Dataset:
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
    return data
