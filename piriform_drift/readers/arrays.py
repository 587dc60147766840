"""Read responses from the arrays of NumPy, MATLAB and HDF5 files."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from piriform_drift.errors import InputError, suggest
from piriform_drift.readers.cohorts import CATEGORIES, Category
from piriform_drift.readers.measurements import PROPERTIES, Measurements, Roster
from piriform_drift.readers.options import ROLES, TIME_ROLES, ReadOptions, axis_roles, role_of
from piriform_drift.readers.parse_values import UNTRACKED, Numbers, clean, folded, read_days
from piriform_drift.readers.selection import select_rows
from piriform_drift.readers.variables import (
    Variable,
    Variables,
    with_fields_of_cells,
)

ARRAY_SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5")
UNLABELLED_DAYS = "The days have no labels, and are taken as 0, 1, 2, ..."
_OTHER_NAMES = {
    "stimulus": ("stimuli",),
    "unit": tuple(
        f"{name}_{ending}"
        for name in ("unit", "cell", "neuron", "roi", "cluster")
        for ending in ("id", "ids")
    ),
}


def variable(variables: Variables, key: str, name: str) -> np.ndarray:
    """Load the variable of this name, or suggest the nearest."""
    if key not in variables:
        raise InputError(f"{name} has no variable '{key}'. {suggest(key, variables)}")
    return variables[key]()


def numeric(values: np.ndarray, what: str, infinite: bool = False) -> np.ndarray:
    """Return the values as floats, and refuse all but real numbers."""
    if values.dtype.kind not in "fiub":
        remedy = ""
        if values.dtype.names:
            remedy = " It holds nested structures or a table: gather the numbers in one array."
        raise InputError(f"{what} is not an array of real numbers.{remedy}")
    if not infinite and np.isinf(values).any():
        place = tuple(np.argwhere(np.isinf(values))[0].tolist())
        raise InputError(f"{what} is infinite at {place}. Mark what is missing with NaN.")
    return values.astype(float, copy=False)


def key_of(role: str, variables: Variables, name: str, layout: ReadOptions) -> str | None:
    """Return the variable that the user named for `role`, or else the one called like it."""
    if role in layout.columns:
        key = layout.columns[role]
        ending = "." + key.strip("/").replace("/", ".")
        keys = [key] if key in variables else [k for k in variables if f".{k}".endswith(ending)]
        if len(keys) != 1:
            raise InputError(f"{name} has no variable '{key}'. {suggest(key, keys or variables)}")
        return keys[0]
    names = [n + plural for n in (role, *ROLES.get(role, ())) for plural in ("", "s")]
    for wanted in (*names, *_OTHER_NAMES.get(role, ()), *TIME_ROLES.get(role, ())):
        keys = [key for key in variables if key.split(".")[-1].casefold() == wanted]
        if len(keys) > 1:
            raise InputError(f"{name} has {' and '.join(keys)}. Give --column {role}=NAME.")
        if keys:
            return keys[0]
    return None


def refuse_shared_ids(ids: Iterable[str], name: object, called: str = "the label") -> None:
    """Refuse a session in which two units have the same label."""
    seen = set()
    for label in (label for label in ids if label.casefold() not in UNTRACKED):
        if folded(label) in seen:
            raise InputError(
                f"Two units of {name} have {called} {label}. If they are one cell, merge them; "
                "if not, label one of them -1 to leave it out."
            )
        seen.add(folded(label))


class _Finder:
    """Loads variables by role, and remembers which of them were used."""

    def __init__(self, variables: Variables, name: str, layout: ReadOptions) -> None:
        self.variables, self.name, self.layout = variables, name, layout
        self.used: set[str] = set()

    def __call__(self, role: str) -> np.ndarray | None:
        key = key_of(role, self.variables, self.name, self.layout)
        return None if key is None else self.load(key)

    def load(self, key: str) -> np.ndarray:
        self.used.add(key)
        return self.variables[key]()

    def response_key(self) -> str:
        key = key_of("response", self.variables, self.name, self.layout)
        if key is None and len(self.variables) != 1:
            raise InputError(
                f"{self.name} has no variable 'response'. Give --column response=NAME with one "
                f"of: {', '.join(self.variables)[:300]}."
            )
        return key or next(iter(self.variables))

    def axes(self, shape: tuple[int, ...]) -> list[str]:
        if self.layout.axes:
            return axis_roles(self.layout.axes)
        if (stored := self("axes")) is None:
            traces = " If it holds traces, give --events." if len(shape) == 2 else ""
            raise InputError(
                f"{self.name} holds an array of shape {shape}. Name its axes in order, as in "
                f"--axes day,stimulus,trial,unit.{traces}"
            )
        return axis_roles([clean(axis) for axis in stored.ravel()])


def read_entries(variables: Variables, name: str, layout: ReadOptions) -> list[Measurements]:
    """Read an array, or each entry of a MATLAB cell or structure array, such as one for each day.

    The first of the axes are then those along which the entries lie.
    """
    if layout.columns.get("response", "response") not in variables:
        variables = with_fields_of_cells(variables)
    find = _Finder(variables, name, layout)
    key = find.response_key()
    entries = variables[key]()
    variables = {**variables, key: Variable.of(name, entries)}
    if not _holds_arrays(entries):
        return [read_arrays(variables, name, layout)]
    outer = tuple(size for size in entries.shape if size > 1) or (1,)
    inner = max((entry.shape for entry in entries.ravel()), key=len)
    axes = find.axes(outer + inner)
    if len(outer) == 1 and len(axes) == len(inner) and "day" not in axes:
        axes = ["day", *axes]
    find.variables = variables
    roles = [role for role in ROLES if role != "response"]
    keys = {role: key_of(role, variables, name, layout) for role in roles}
    keys |= {each: each for each in layout.where if each in variables} | {"response": key}
    loaded = {role: variables[each]() for role, each in keys.items() if each}
    own_layout = replace(layout, axes=axes[len(outer) :], columns={})
    found = []
    for number, place in enumerate(np.ndindex(outer)):
        own = {}
        for role, values in loaded.items():
            one_each = role in ("animal", "day", "cohort") and values.size == entries.size
            own[role] = (
                values.ravel()[number] if one_each or _holds_arrays(values, entries) else values
            )
        if not own["response"].size:
            continue
        for axis, step, size in zip(axes, place, outer, strict=False):
            labels = np.ravel(own.get(axis, range(size)))
            if len(labels) not in (1, size):
                raise InputError(f"{name} has {len(labels)} labels for {size} entries by '{axis}'.")
            own[axis] = labels[step if len(labels) == size else 0]
        arrays = {role: Variable.of(name, values) for role, values in own.items()}
        found.append(read_arrays(arrays, name, own_layout))
    if "day" in axes[: len(outer)] and "day" not in loaded and not layout.days:
        found[0].notes.append(f"{UNLABELLED_DAYS} Give --days.")
    if unused := [each for each in variables if each not in {*keys.values(), *find.used}]:
        found[0].notes.append(f"Variables that were not used: {', '.join(unused)[:300]}.")
    return found


def _holds_arrays(values: np.ndarray, like: np.ndarray | None = None) -> bool:
    nested = values.dtype == object and values.size and isinstance(values.flat[0], np.ndarray)
    return bool(nested) and (like is None or like.size == values.size)


def read_arrays(variables: Variables, name: str, layout: ReadOptions) -> Measurements:
    """Read ``response``, with ``baseline``, ``axes`` and the axes' labels where they are there."""
    find = _Finder(variables, name, layout)
    response = numeric(find.load(find.response_key()), f"{name}: the response")
    axes = find.axes(response.shape)
    # MATLAB drops the last axes where their length is one.
    if Path(name).suffix.lower() == ".mat":
        response = response.reshape(response.shape + (1,) * (len(axes) - response.ndim))
    if response.ndim != len(axes) or "unit" not in axes:
        raise InputError(
            f"{name} holds an array of shape {response.shape}, and the axes are {', '.join(axes)}. "
            "Each axis needs one name, and 'unit' must be among them."
        )
    if not response.size:
        raise InputError(f"{name}: there are no responses.")
    labels, unlabelled = _axis_labels(find, dict(zip(axes, response.shape, strict=True)))
    refuse_shared_ids(labels["unit"], name)
    if (baseline := find("baseline")) is not None:
        shape = [1 if axis == "window" else len(each) for axis, each in labels.items()]
        if baseline.squeeze().shape != tuple(size for size in shape if size != 1):
            raise InputError(
                f"{name}: the baseline has shape {baseline.shape}. It needs the axes of the "
                f"response {response.shape}, without 'window'."
            )
        baseline = numeric(baseline, f"{name}: the baseline").reshape(shape)
    found = Measurements.of_array(name, labels, response, baseline)
    found.unlabelled, found.columns = unlabelled, list(variables)
    found.roster = Roster(labels["unit"], np.ones(len(labels["unit"]), bool))
    found.record = {"source": name, "format": "array", "found": len(labels["unit"])}
    if "day" in unlabelled and len(labels["day"]) > 1 and not layout.days:
        found.notes.append(f"{UNLABELLED_DAYS} Give --days.")
    by_trial = _label_trials(found, find, axes)
    if "day" in found.labels:
        found.labels["day"] = read_days(labels["day"], lambda _: name, Numbers("."), layout.dates)
    _describe(found, find, by_trial)
    found = _select(found, find, axes)
    if unused := [key for key in variables if key not in find.used]:
        found.notes.append(f"Variables that were not used: {', '.join(unused)[:300]}.")
    return found.without_untracked()


def _axis_labels(find: _Finder, sizes: dict[str, int]) -> tuple[dict[str, list[Any]], set[str]]:
    """Return the labels of each axis, and the axes that have only their positions for labels."""
    labels, unlabelled = {}, set()
    for axis, size in sizes.items():
        given = find(axis)
        if given is not None and size > 1 and given.ravel().tolist() == [size]:
            given = None  # Their count, not their labels.
        if given is None:
            unlabelled.add(axis)
        labels[axis] = [clean(each) for each in (range(size) if given is None else given.ravel())]
        if len(labels[axis]) != size:
            raise InputError(
                f"{find.name} has {len(labels[axis])} labels for the axis '{axis}' of length "
                f"{size}. Check the order of the axes."
            )
    return labels, unlabelled


def _label_trials(found: Measurements, find: _Finder, axes: list[str]) -> set[str]:
    """Read the labels that have no axis of their own. Return those that differ by trial."""
    trials, by_trial = len(found.labels.get("trial", ())), set()
    for role in (role for role in ("animal", "day", "stimulus") if role not in axes):
        given = find(role)
        if given is not None and given.size == 1:
            found.set_label(role, clean(given.ravel()[0]))
        elif given is not None and given.size == trials and "stimulus" not in axes:
            texts = [clean(each) for each in given.ravel()]
            if "" in texts or "nan" in texts:
                raise InputError(f"{found.name}: a trial has no {role}. Label it, or delete it.")
            distinct, codes = np.unique(texts, return_inverse=True)
            found.labels[role] = distinct.tolist()
            found.codes[role] = codes.astype(np.int32)[found.codes["trial"]]
            by_trial.add(role)
        elif role == "stimulus":
            has = "no stimuli" if given is None else f"{given.size} stimuli for {trials} trials"
            raise InputError(
                f"{found.name} has {has}. It needs an axis 'stimulus', or a label for each trial: "
                "in a variable (--column stimulus=NAME) or in a table (--events)."
            )
    return by_trial


def _describe(found: Measurements, find: _Finder, by_trial: set[str]) -> None:
    """Read the variables that describe the animals, the stimuli or the windows."""
    for role, axis in (PROPERTIES | CATEGORIES).items():
        along = "trial" if axis in by_trial else axis
        steps, asked_for = len(found.labels.get(along, ())), role in find.layout.columns
        if role in PROPERTIES:
            if along == axis and (given := find(role)) is not None and given.size == steps:
                values = numeric(given, f"{found.name}: {role}").ravel()
                labels = map(folded, found.labels[axis])
                found.properties[role] = dict(zip(labels, values, strict=True))
            continue
        # A variable that only has a fitting name may mean something else.
        with suppress(*([] if asked_for else [InputError])):
            if (key := key_of(role, find.variables, found.name, find.layout)) is None:
                continue
            texts = [clean(each) for each in find.variables[key]().ravel()]
            if role == "kind" and _label_cells(
                found, key, find.variables[key].shape, texts, asked_for
            ):
                find.used.add(key)
                continue
            if len(texts) not in (1, steps):
                raise InputError(f"{found.name}: '{key}' needs one label for each {along}.")
            origin = f"the variable '{key}'"
            found.set_category(role, origin, texts, along if len(texts) > 1 else None, asked_for)
            find.used.add(key)


def _label_cells(
    found: Measurements, key: str, shape: tuple[int, ...], kinds: list[str], asked_for: bool
) -> bool:
    """Take the kinds from a matrix of animals by units, and return whether it is one."""
    units = len(found.labels["unit"])
    if shape != (len(found.labels.get("animal", ())), units):
        return False
    codes = found.codes["animal"] * units + found.codes["unit"]
    found.categories["kind"] = Category(f"the variable '{key}'", kinds, codes, asked_for)
    return True


def _select(found: Measurements, find: _Finder, axes: list[str]) -> Measurements:
    """Apply ``where`` to the variables that have a value for each step along an axis."""
    chosen = np.ones(len(found.response), bool)
    for key, wanted in find.layout.where.items():
        keys = [each for each in find.variables if key in (each, each.split(".")[-1])]
        if not keys or role_of(key) in ROLES.keys() - {"kind", "trial_type"}:
            continue
        size = math.prod(find.variables[keys[0]].shape)
        fitting = [axis for axis in axes if len(found.labels[axis]) == size]
        if len(fitting) != 1:
            raise InputError(
                f"{found.name}: --where needs '{key}' to be as long as exactly one axis. It has "
                f"{size} values, which fits {' and '.join(fitting) or 'none'}."
            )
        steps = select_rows(found.name, {key: find.load(keys[0]).ravel()}, {key: wanted}, size)
        chosen &= steps[found.codes[fitting[0]]]
        found.selected_by.add(key)
    return found if chosen.all() else found.subset(chosen)
