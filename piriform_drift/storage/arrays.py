"""Read arrays from NumPy and MATLAB files. Nothing in them is ever unpickled or run."""

import math
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from piriform_drift.errors import InputError, suggest
from piriform_drift.storage.cohorts import CATEGORIES
from piriform_drift.storage.layout import MOST_ROWS, ROLES, Layout, axis_roles, check_limit
from piriform_drift.storage.measurements import PROPERTIES, Measurements
from piriform_drift.storage.parse_values import Numbers, clean, folded, read_days
from piriform_drift.storage.sheets import reading

ARRAY_SUFFIXES = (".npy", ".npz", ".mat")
UNLABELLED_DAYS = "The days have no labels, and are taken as 0, 1, 2, ..."
#: A file's variables by name. Each is loaded when it is called.
Variables = Mapping[str, Callable[[], np.ndarray]]


@contextmanager
def open_variables(file: IO[bytes], name: str) -> Iterator[Variables]:
    """Open npy, npz or MATLAB up to v7.3. A structure's fields are named ``structure.field``."""
    start = file.read(128)
    file.seek(0)
    with reading(name, "a NumPy or MATLAB file"):
        if start.startswith(b"\x93NUMPY"):
            yield {"response": partial(_npy, lambda: file, name)}
        elif start.startswith(b"PK"):
            with zipfile.ZipFile(file) as archive:
                yield {
                    part.removesuffix(".npy"): partial(_npy, partial(archive.open, part), name)
                    for part in archive.namelist()
                }
        elif start.startswith((b"MATLAB 7.3", b"\x89HDF")):
            import h5py

            with h5py.File(file) as group:
                yield dict(_hdf_variables(group, name))
        else:
            yield dict(_matlab_variables(file, name))


def _npy(opened: Callable[[], IO[bytes]], name: str) -> np.ndarray:
    file, npy = opened(), np.lib.format
    file.seek(0)
    old = npy.read_magic(file) == (1, 0)
    shape, _, kind = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    check_limit(name, math.prod(shape), MOST_ROWS, "values")
    if kind.hasobject:
        raise InputError(
            f"{name} holds Python objects, which are unsafe to load. Save numbers as floats, "
            "with NaN for gaps, and names with dtype=str."
        )
    file.seek(0)
    return np.asarray(npy.read_array(file, allow_pickle=False))


def _hdf_variables(group: Any, name: str) -> Iterator[tuple[str, Callable[[], np.ndarray]]]:
    for key in (key for key in group if not key.startswith("#")):
        if hasattr(group[key], "keys"):
            yield from ((f"{key}.{k}", load) for k, load in _hdf_variables(group[key], name))
        else:
            yield key, partial(_hdf_array, group[key], name)


def _hdf_array(stored: Any, name: str) -> np.ndarray:
    check_limit(name, stored.size, MOST_ROWS, "values")
    if stored.attrs.get("MATLAB_empty"):
        return np.empty(0)
    values = stored[()].T  # MATLAB stores its axes in reverse.
    kind = clean(stored.attrs.get("MATLAB_class", ""))
    if kind == "char":
        return np.array([row.astype("<u2").tobytes().decode("utf-16-le") for row in values])
    if kind == "cell":
        cells = [_hdf_array(stored.file[each], name) for each in values.ravel()]
        return np.array([cell.item() if cell.size == 1 else "" for cell in cells], object)
    if "MATLAB_object_decode" in stored.attrs:
        raise InputError(f"{name}: {stored.name} is a MATLAB {kind}. Save text with cellstr().")
    return np.asarray(values)


def _matlab_variables(file: IO[bytes], name: str) -> Iterator[tuple[str, Callable[[], np.ndarray]]]:
    from scipy.io import loadmat, whosmat

    def load(key: str, shape: tuple[int, ...], field: str = "") -> np.ndarray:
        check_limit(name, math.prod(shape), MOST_ROWS, "values")
        values = loadmat(file, variable_names=[key])[key]
        values = values[field].item() if field else values
        if values.dtype == object:
            return np.array([c.item() if c.size == 1 else "" for c in values.ravel()], object)
        return np.asarray(values.toarray() if hasattr(values, "toarray") else values)

    for key, shape, kind in whosmat(file):
        if kind == "struct" and shape == (1, 1):
            fields = load(key, shape).dtype.names or ()
            yield from ((f"{key}.{field}", partial(load, key, shape, field)) for field in fields)
        elif not key.startswith("__"):
            yield key, partial(load, key, shape)


def variable(variables: Variables, key: str, name: str) -> np.ndarray:
    if key not in variables:
        raise InputError(f"{name} has no variable '{key}'. {suggest(key, variables)}")
    return variables[key]()


def numeric(values: np.ndarray, what: str, infinite: bool = False) -> np.ndarray:
    if values.dtype.kind not in "fiub":
        remedy = ""
        if values.dtype.names:
            remedy = " It holds structures: gather their fields in one array."
        raise InputError(f"{what} is not an array of real numbers.{remedy}")
    if not infinite and np.isinf(values).any():
        place = tuple(np.argwhere(np.isinf(values))[0].tolist())
        raise InputError(f"{what} is infinite at {place}. Mark what is missing with NaN.")
    return values.astype(float, copy=False)


def read_arrays(variables: Variables, name: str, layout: Layout) -> Measurements:
    """Read ``response``, with ``baseline``, ``axes`` and the axes' labels where they are there."""

    def find(role: str) -> np.ndarray | None:
        if role in layout.columns:
            return variable(variables, layout.columns[role], name)
        names = [n + plural for n in (role, *ROLES.get(role, ())) for plural in ("", "s")]
        for wanted in [*names, "stimuli"] if role == "stimulus" else names:
            keys = [key for key in variables if key.split(".")[-1].casefold() == wanted]
            if len(keys) > 1:
                raise InputError(f"{name} has {' and '.join(keys)}. Give --column {role}=NAME.")
            if keys:
                return variables[keys[0]]()
        return None

    response = find("response")
    if response is None and len(variables) != 1:
        raise InputError(
            f"{name} has no variable 'response'. Give --column response=NAME with one of: "
            f"{', '.join(variables)[:300]}."
        )
    if response is None:
        response = next(iter(variables.values()))()
    response = numeric(response, f"{name}: the response")
    stored = None if layout.axes else find("axes")
    if not layout.axes and stored is None:
        raise InputError(
            f"{name} holds an array of shape {response.shape}. Name its axes in order, as in "
            "--axes day,stimulus,trial,unit."
        )
    axes = axis_roles(layout.axes if stored is None else [clean(axis) for axis in stored.ravel()])
    # MATLAB drops the last axes where their length is one.
    is_matlab = Path(name).suffix.lower() == ".mat"
    if is_matlab:
        response = response.reshape(response.shape + (1,) * (len(axes) - response.ndim))
    if response.ndim != len(axes) or not {"stimulus", "unit"} <= set(axes):
        raise InputError(
            f"{name} holds an array of shape {response.shape}, and the axes are {', '.join(axes)}. "
            "Each axis needs one name, and 'stimulus' and 'unit' must be among them."
        )

    labels: dict[str, list[Any]] = {}
    notes, unlabelled = [], set()
    for axis, size in zip(axes, response.shape, strict=True):
        given = find(axis)
        if given is not None and size > 1 and given.ravel().tolist() == [size]:
            given = None  # Their count, not their labels.
        if given is None:
            unlabelled.add(axis)
        labels[axis] = [clean(each) for each in (range(size) if given is None else given.ravel())]
        if len(labels[axis]) != size:
            raise InputError(
                f"{name} has {len(labels[axis])} labels for the axis '{axis}' of length {size}. "
                "Check the order of the axes."
            )
        if given is None and axis == "day" and size > 1 and not layout.days:
            notes.append(f"{UNLABELLED_DAYS} Give --days.")
    # A file of one day, or of one animal, may say which.
    for axis in (axis for axis in ("animal", "day") if axis not in axes):
        if (given := find(axis)) is not None and given.size == 1:
            labels[axis], response = [clean(given.ravel()[0])], response[..., None]
    if "day" in labels:
        labels["day"] = read_days(labels["day"], lambda _: name, Numbers("."), layout.dates)

    if (baseline := find("baseline")) is not None:
        shape = [1 if axis == "window" else len(each) for axis, each in labels.items()]
        if baseline.squeeze().shape != tuple(size for size in shape if size != 1):
            raise InputError(
                f"{name}: the baseline has shape {baseline.shape}. It needs the axes of the "
                f"response {response.shape}, without 'window'."
            )
        baseline = numeric(baseline, f"{name}: the baseline").reshape(shape)
    found = Measurements.of_array(name, labels, response, baseline)
    for role, axis in PROPERTIES.items():
        if (given := find(role)) is not None and given.size == len(labels.get(axis, ())):
            values = numeric(given, f"{name}: {role}").ravel()
            found.properties[role] = dict(zip(map(folded, labels[axis]), values, strict=True))
    for role, axis in CATEGORIES.items():
        with suppress(*(() if role in layout.columns else (InputError,))):
            if (given := find(role)) is not None:
                if given.size not in (1, len(labels.get(axis, ()))):
                    raise InputError(f"{name}: the {role}s need one label for each {axis}.")
                texts, along = list(map(clean, given.ravel())), axis if given.size > 1 else None
                found.set_category(role, name, texts, along, role in layout.columns)
    found.notes, found.unlabelled = notes, unlabelled
    return found
