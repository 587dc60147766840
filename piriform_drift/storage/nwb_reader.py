"""Count spikes around the trials of NWB files, one file for each day. Needs only h5py."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from piriform_drift.errors import InputError, suggest
from piriform_drift.storage.layout import MOST_ROWS, ROLES, Layout, check_limit
from piriform_drift.storage.measurements import Measurements
from piriform_drift.storage.parse_values import MISSING, clean, folded
from piriform_drift.storage.selection import select_rows
from piriform_drift.storage.sheets import open_sheet, reading

#: For each file, the cell that each of its unit ids is.
Matches = Mapping[Path, Mapping[str, str]]

_EXPONENT = re.compile(r"-?\d\.\d+e\+\d\d")
_UNTRACKED = [*MISSING, "-1"]


def read_nwb(path: Path, layout: Layout, cells: Mapping[str, str] | None = None) -> Measurements:
    """Return each unit's rate in Hz in each window. With `cells`, only those units are read."""
    import h5py

    with reading(path, "NWB"), h5py.File(path) as file:
        if "units/spike_times" not in file:
            raise InputError(f"{path} has no table of units with spike times.")
        tables = file.get("intervals", {})
        if layout.intervals not in tables:
            hint = suggest(layout.intervals, tables)
            raise InputError(f"{path} has no intervals '{layout.intervals}' (--intervals). {hint}")
        trials, units = tables[layout.intervals], file["units"]
        columns = [*trials, *units]

        stimuli = _labels(trials, _stimulus_column(trials, layout, path), path)
        edges = _window_edges(trials, layout, path)
        wanted = _selected(trials, layout, path)
        timed = np.isfinite(edges).all(axis=(1, 2)) & (edges[..., 1] > edges[..., 0]).all(axis=1)
        usable = wanted & timed & ~np.isin(stimuli, ["", "nan"])
        if not usable.any():
            raise InputError(
                f"{path}: no trial has a stimulus, an onset and an end. Where stop_time is "
                "missing, give --window START,STOP."
            )
        notes = []
        if lost := int((wanted & ~usable).sum()):
            notes.append(f"{path}: {lost} trials without a stimulus or a time are left out.")

        names = _labels(units, layout.columns.get("unit", "id"), path)
        chosen = _selected(units, layout, path)
        if "unit" in layout.columns:
            tracked = ~np.isin(np.char.lower(names), _UNTRACKED)
            if lost := int((chosen & ~tracked).sum()):
                notes.append(f"{path}: {lost} units that name no cell are left out.")
            chosen &= tracked
        if cells is not None:
            for name in sorted(cells.keys() - set(names)):
                raise InputError(f"{layout.match} lists a unit '{name}' that {path} does not have.")
            matched = np.isin(names, list(cells))
            if lost := int((chosen & ~matched).sum()):
                notes.append(f"{path}: {lost} units that are not in {layout.match} are left out.")
            chosen &= matched
            names = np.array([cells.get(name, "") for name in names])
        order = np.flatnonzero(usable)[np.argsort(edges[usable, 0, 0], kind="stable")]
        check_limit(path, chosen.sum() * edges[order, :, 0].size, MOST_ROWS, "values")
        rates = _rates(units, np.flatnonzero(chosen), edges[order])
        outside = _outside_the_recording(file, trials, edges[order], path)
        if outside.any():
            rates[outside] = np.nan
            notes.append(f"{path}: {outside.sum()} windows outside the recording are left out.")
        day = date.fromisoformat(clean(file["session_start_time"][()])[:10])
        subject = file.get("general/subject/subject_id")
        animal = None if subject is None else clean(subject[()])

    count = max(1, len(layout.windows))
    labels = {"trial": order, "window": range(count), "unit": names[chosen]}
    found = Measurements.of_array(
        str(path),
        {dimension: list(map(str, each)) for dimension, each in labels.items()},
        rates[:, :count],
        rates[:, count:] if layout.baseline_window else None,
    )
    distinct, codes = np.unique(stimuli[order], return_inverse=True)
    found.labels["stimulus"] = distinct.tolist()
    found.codes["stimulus"] = codes[found.codes["trial"]]
    found.set_label("day", day)
    if animal:
        found.set_label("animal", animal)
    found.units, found.notes = "Hz", notes
    found.columns, found.selected_by = columns, layout.where.keys() & columns
    return found


def _column(table: Any, key: str, path: Path) -> np.ndarray:
    if key not in table:
        raise InputError(f"{path}: {table.name} has no column '{key}'. {suggest(key, table)}")
    if f"{key}_index" in table or table[key].ndim != 1:
        raise InputError(f"{path}: {table.name}/{key} has several values in each row.")
    return np.asarray(table[key][()])


def _labels(table: Any, key: str, path: Path) -> np.ndarray:
    return np.array([clean(value) for value in _column(table, key, path)], str)


def _stimulus_column(trials: Any, layout: Layout, path: Path) -> str:
    known = [
        key for name in ("stimulus", *ROLES["stimulus"]) for key in trials if folded(key) == name
    ]
    if "stimulus" not in layout.columns and not known:
        raise InputError(
            f"{path}: name the trials' column of stimuli with --column stimulus=NAME. "
            f"They have: {', '.join(trials)}."
        )
    return str(layout.columns.get("stimulus") or known[0])


def _selected(table: Any, layout: Layout, path: Path) -> np.ndarray:
    columns = {key: _labels(table, key, path) for key in layout.where if key in table}
    return select_rows(path, columns, layout.where, len(table["id"]))


def _window_edges(trials: Any, layout: Layout, path: Path) -> np.ndarray:
    """(trial, window, start or stop) on the session's clock. The baseline's window is last."""
    start, stop, onset = (
        _column(trials, key, path).astype(float)
        for key in ("start_time", "stop_time", layout.onset)
    )
    if layout.onset_in_trial:
        onset = start + onset
    early, late = (
        (outside.mean() > 0.5) for outside in (onset < start - 1e-6, onset > stop + 1e-6)
    )
    if early or (late and layout.onset_in_trial):
        raise InputError(
            f"{path}: most values of '{layout.onset}' lie outside their trials. Give "
            "--onset-in-trial if, and only if, they count from the trial's start."
        )
    edges = [np.add.outer(onset, window) for window in layout.windows]
    edges = edges or [np.stack([onset, stop], axis=1)]
    if layout.baseline_window:
        edges.append(np.add.outer(onset, layout.baseline_window))
    return np.stack(edges, axis=1)


def _outside_the_recording(file: Any, trials: Any, edges: np.ndarray, path: Path) -> np.ndarray:
    """(trial, window): whether most of it lies before or after all spikes and trials."""
    spikes = file["units/spike_times"]
    times = [[0.0], trials["start_time"][()], trials["stop_time"][()]]
    for start in range(0, len(spikes), 2**22):
        block = spikes[start : start + 2**22]
        times.append([block.min(), block.max()])
    first, last = np.nanmin(joined := np.concatenate(times)), np.nanmax(joined)
    middle = edges.mean(axis=-1)
    outside = np.asarray((middle < first) | (middle > last))
    if (outside.mean(axis=0) > 0.5).any():
        raise InputError(
            f"{path}: most windows lie outside the recording, from {first:g} to {last:g} s. Check "
            "--onset, and give --window and --baseline-window in seconds."
        )
    return outside


def _entries(units: Any, key: str, rows: np.ndarray) -> Any:
    """Yield some rows of a column whose rows differ in length."""
    ends = np.concatenate([[0], units[f"{key}_index"][()].astype(np.int64)])
    return (units[key][ends[row] : ends[row + 1]] for row in rows)


def _rates(units: Any, rows: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """(trial, window, unit). A window outside a unit's observed intervals is NaN, not silence."""
    rates = np.empty((*edges.shape[:2], len(rows)))
    starts, stops = edges[..., 0], edges[..., 1]
    for k, times in enumerate(_entries(units, "spike_times", rows)):
        before = np.searchsorted(np.sort(times), edges)
        # Rounded, so that equal counts give equal rates however late the trial.
        rates[..., k] = (before[..., 1] - before[..., 0]) / np.round(stops - starts, 9)
    if "obs_intervals" in units:
        for k, observed in enumerate(_entries(units, "obs_intervals", rows)):
            rates[~_covered(observed, starts, stops), k] = np.nan
    return rates


def _covered(observed: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Whether each window lies within the intervals, of which those that touch count as one."""
    if not len(observed):
        return np.zeros(starts.shape, bool)
    observed = observed[np.argsort(observed[:, 0])]
    reach = np.maximum.accumulate(observed[:, 1]) + 1e-6
    opens = np.append(True, observed[1:, 0] > reach[:-1])
    latest = np.searchsorted(observed[opens, 0] - 1e-6, starts) - 1
    return np.asarray((latest >= 0) & (stops <= reach[np.roll(opens, -1)][latest]))


def read_matches(paths: Sequence[Path], layout: Layout) -> Matches:
    """Read a table with a column for each file and a row for each cell, of its ids in the files."""
    table = Path(str(layout.match))
    names = {path: {folded(n) for n in (str(path), path.name, path.stem)} for path in paths}

    def score(row: list[str]) -> int:
        return sum(any(folded(cell) in each for each in names.values()) for cell in row)

    with (
        reading(table, "a table"),
        open_sheet(table.open("rb"), str(table), score, encoding=layout.encoding) as sheet,
    ):
        cells = sheet.cells()
    matches, used = {}, set()
    for path in paths:
        columns = [k for k, cell in enumerate(sheet.header) if folded(cell) in names[path]]
        if len(columns) != 1 or columns[0] in used:
            raise InputError(f"{table} needs one column headed '{path.name}' (or its path).")
        used.add(columns[0])
        # NumPy saves whole numbers as 7.000000000000000000e+00.
        ids = cells[columns[0]].map(lambda c: f"{float(c):.0f}" if _EXPONENT.fullmatch(c) else c)
        ids = ids[~ids.str.casefold().isin(_UNTRACKED)]
        if ids.empty:
            raise InputError(f"{table} lists no unit of {path.name}.")
        if (twice := ids.duplicated()).any():
            row = twice.idxmax()
            raise InputError(f"{table}, row {row}: unit {ids[row]} of {path.name} is listed twice.")
        matches[path] = {
            unit: str(k) for unit, k in zip(ids, cells.index.get_indexer(ids.index), strict=True)
        }
    return matches


def require_identity(files: Sequence[Measurements], layout: Layout) -> None:
    """Spike sorters number each day's units afresh, so equal ids prove nothing."""
    if layout.match or layout.same_units or "unit" in layout.columns:
        return
    animals = Counter(folded(file.labels.get("animal", [""])[0]) for file in files)
    if max(animals.values(), default=0) > 1:
        raise InputError(
            "The units of different NWB files need not be the same cells. Give --match TABLE, "
            "with a column for each file and a row for each cell; or --column unit=NAME, if a "
            "column of the units names the cell; or --same-units, if equal ids are one cell."
        )
