"""Check responses that already have named dimensions: xarray objects and netCDF files."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from piriform_drift.analysis.population import DIMENSIONS, complete
from piriform_drift.errors import InputError
from piriform_drift.readers.arrays import UNLABELLED_DAYS, numeric, read_arrays
from piriform_drift.readers.cohorts import CATEGORIES, one_spelling
from piriform_drift.readers.limits import check_cells, check_declared, check_extent
from piriform_drift.readers.measurements import Covariates, Measurements
from piriform_drift.readers.options import MOST_CELLS, ROLES, ReadOptions, check_limit, role_of
from piriform_drift.readers.parse_values import (
    MISSING,
    UNTRACKED,
    Numbers,
    clean,
    folded,
    read_days,
)
from piriform_drift.readers.selection import of_population
from piriform_drift.readers.sheets import reading
from piriform_drift.readers.variables import Variable, Variables
from piriform_drift.storage import files

_MEASURED = ("response", "baseline", "covariates")


def is_labelled(source: object) -> bool:
    """Return whether `source` is an xarray object or a netCDF file."""
    if isinstance(source, str | Path):
        return Path(source).suffix.lower() == ".nc"
    return isinstance(source, xr.Dataset | xr.DataArray)


def read_labelled(
    source: Path | xr.Dataset | xr.DataArray, name: str, layout: ReadOptions
) -> xr.Dataset:
    """Return the responses over all dimensions, with their labels checked."""
    population = layout.where.get("population")
    if isinstance(source, Path):
        with reading(source, "netCDF"), xr.open_dataset(source, engine="h5netcdf") as unread:
            largest = max((unread[key].size for key in _MEASURED if key in unread), default=0)
        check_limit(name, largest, MOST_CELLS, "cells")
        check_declared(name, (largest,), source.stat().st_size)
        source = files.read_dataset(source, only=() if population else _MEASURED)
    if population and isinstance(source, xr.Dataset) and "population_rate" in source:
        # A run's `population` labels its mean rates. Its responses are chosen by name.
        chosen = " and ".join(population) if isinstance(population, list) else str(population)
        source = of_population(source, chosen).drop_dims("population")
        source = source.assign_coords(population=chosen)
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
        if len({folded(clean(each)) for each in data[dimension].values}) < data.sizes[dimension]:
            raise InputError(f"{name}: a label of '{dimension}' occurs twice.")
    check_extent(name, data["day"].to_numpy(), data.sizes["animal"], data.sizes["stimulus"])
    untracked = np.array([clean(unit).casefold() in UNTRACKED for unit in data["unit"].values])
    if untracked.all():
        raise InputError(f"{name}: no unit is tracked. All are labelled -1 or NaN.")
    if untracked.any():
        note = f"{untracked.sum()} units that name no cell (-1 or NaN) are left out."
        data = data.isel(unit=~untracked)
        data = data.assign_attrs(notes=f"{data.attrs.get('notes', '')}\n{note}".strip())
    return _with_categories(name, data, layout)


def as_variables(data: xr.Dataset, name: str) -> Variables:
    """Return labelled responses as the arrays of a file, to be read like any other."""
    data = data.drop_dims("covariate", errors="ignore")
    arrays = {str(key): each.to_numpy() for key, each in data.variables.items()}
    arrays["axes"] = np.array(data["response"].dims)
    return {key: Variable.of(name, values) for key, values in arrays.items()}


def as_measurements(data: xr.Dataset, name: str, layout: ReadOptions) -> list[Measurements]:
    """Return labelled responses as measurements, to be matched or joined with other files."""
    layout = replace(layout, columns={}, axes=())
    if not {"unit_name", "kind"} & data.coords.keys():
        return [_measured(data, name, layout)]
    found = []
    # Each animal has its own labels for the units.
    for k, animal in enumerate(data["animal"].to_numpy()):
        own = data.isel(animal=[k])
        if "unit_name" in own.coords:
            own = own.assign_coords(unit=own["unit_name"][0].to_numpy()).drop_vars("unit_name")
            own = own.isel(unit=own["unit"].to_numpy() != "")
        called = name if data.sizes["animal"] == 1 else f"{name}/animal {animal}"
        found.append(_measured(own, called, layout))
    return found


def _measured(data: xr.Dataset, name: str, layout: ReadOptions) -> Measurements:
    found = read_arrays(as_variables(data, name), name, layout)
    found.steps["earlier"] = str(data.attrs.get("preparation", ""))
    if "covariates" in data:
        places = []
        for dimension in DIMENSIONS[:4]:
            index = {clean(label): k for k, label in enumerate(data[dimension].to_numpy())}
            own = np.array([index[clean(label)] for label in found.labels[dimension]])
            places.append(own[found.codes[dimension]])
        codes = np.ravel_multi_index(places, data["covariates"].shape[:4])
        columns = data["covariates"].to_numpy().reshape(-1, data.sizes["covariate"]).T
        names = map(str, data["covariate"].to_numpy())
        found.covariates = Covariates(dict(zip(names, columns, strict=True)), np.asarray(codes))
    return found


def _with_categories(name: str, data: xr.Dataset, layout: ReadOptions) -> xr.Dataset:
    """Give the coordinates ``cohort`` and ``group`` as text, under whichever name they came."""
    data = _with_kinds(name, data, layout)
    for role, axis in (each for each in CATEGORIES.items() if each[0] != "kind"):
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
        data = data.assign_coords({role: (axis, one_spelling(list(map(clean, labels))))})
    return data


def _with_kinds(name: str, data: xr.Dataset, layout: ReadOptions) -> xr.Dataset:
    """Give the coordinate ``kind`` as text over animal and unit, under whichever name it came."""
    asked = layout.columns.get("kind")
    for key in [asked] if asked else ["kind", *ROLES["kind"], "group"]:
        if key in data.coords and {"unit"} <= set(data[key].dims) <= {"animal", "unit"}:
            cells = data[key].broadcast_like(data["animal"]).transpose("animal", "unit")
            texts = map(clean, cells.to_numpy().ravel())
            kinds = one_spelling(["" if folded(t) in MISSING - {"none"} else t for t in texts])
            if key == "group":  # That name is kept for the stimuli.
                data = data.drop_vars(key)
            return data.assign_coords(kind=(cells.dims, kinds.reshape(cells.shape)))
    if asked:
        raise InputError(f"{name} has no coordinate '{asked}' on 'unit'.")
    return data
