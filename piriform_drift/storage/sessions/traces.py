"""Traces in an array or a sheet: frames by units, or units by frames."""

import math
from dataclasses import replace
from itertools import chain
from typing import IO

import numpy as np
import pandas as pd

from piriform_drift.errors import InputError
from piriform_drift.storage import long_table
from piriform_drift.storage.arrays import key_of, numeric
from piriform_drift.storage.layout import MOST_CELLS, TIME_ROLES, Layout, axis_names, check_limit
from piriform_drift.storage.measurements import Roster
from piriform_drift.storage.parse_values import Numbers, clean, is_text
from piriform_drift.storage.sessions.events import Events, seconds_per
from piriform_drift.storage.sessions.session import Session, frame_times
from piriform_drift.storage.sessions.signals import Traces
from piriform_drift.storage.sessions.suite2p import first_column, suite2p_session
from piriform_drift.storage.sheets import Sheet, open_sheet, table_width
from piriform_drift.storage.variables import Variable, Variables

_NO_UNITS = ("", "frame", "frames", "index", "frame_number")


def array_session(variables: Variables, name: str, events: Events, layout: Layout) -> Session:
    """Read a matrix, with the times of its frames and the labels of its units if they are there."""
    if {"F", "Fneu", "iscell"} <= variables.keys() and "response" not in layout.columns:
        return suite2p_session(variables, name, layout)  # A Fall.mat under another name.
    if layout.neuropil:
        raise InputError(f"{name}: --neuropil applies to the output of suite2p.")
    if layout.signal:
        layout = replace(layout, columns={**layout.columns, "response": layout.signal})
    key = key_of("response", variables, name, layout)
    matrices = [k for k, each in variables.items() if len(each.shape) == 2 and min(each.shape) > 1]
    if key is None and len(matrices) != 1:
        choices = ", ".join(matrices or variables)[:300]
        raise InputError(f"{name}: name the traces with --signal, as one of: {choices}.")
    key = key or matrices[0]
    matrix = variables[key]
    if len(matrix.shape) != 2 or not all(matrix.shape):
        raise InputError(
            f"{name} holds an array of shape {matrix.shape}. With --events it must be a matrix "
            "of frames and units."
        )
    others = {k: each for k, each in variables.items() if k != key}

    def find(role: str) -> np.ndarray | None:
        found = key_of(role, others, name, layout)
        return None if found is None else others[found]().ravel()

    times, labels = find("time"), find("unit")
    if times is not None and (layout.frame_rate or len(times) not in matrix.shape):
        times = None
    if not layout.frame_rate and (rate := find("frame_rate")) is not None:
        layout = replace(layout, frame_rate=rate[:1])
    frames_first = _frames_first(name, matrix.shape, times, labels, events, layout)
    frames, count = matrix.shape if frames_first else matrix.shape[::-1]
    if labels is not None and len(labels) != count:
        raise InputError(f"{name} has {len(labels)} labels for {count} units. Check --axes.")
    if times is not None and len(times) != frames:
        raise InputError(f"{name} has {len(times)} times for {frames} frames. Check --axes.")
    times = frame_times(name, frames, layout) if times is None else numeric(times, f"{name}: time")
    by_unit = {k.split(".")[-1]: v for k, v in others.items() if math.prod(v.shape) == count}
    return Session(
        name,
        "traces" if key == "response" else f"traces, {key}",
        Traces([(1.0, matrix)], times, frames_first),
        Roster(
            list(map(clean, range(count) if labels is None else labels)), _accepted(others, count)
        ),
        by_position=labels is None,
        numbered_afresh=False,
        names=list(by_unit),
        columns={k: each().ravel() for k, each in by_unit.items() if k in layout.where},
    )


def _accepted(variables: Variables, count: int) -> np.ndarray:
    for key, stored in variables.items():
        short = key.split(".")[-1].casefold()
        if short in ("iscell", "is_cell", "accepted"):
            if len(flags := first_column(stored(), count)) != count:
                raise InputError(f"{stored.file}: '{key}' has {len(flags)} rows for {count} units.")
            return np.asarray(flags > 0)
        # CaImAn lists the positions of the accepted components, or a word if it judged none.
        if short == "idx_components" and (positions := stored()).dtype.kind in "iu":
            return np.isin(np.arange(count), positions)
    return np.ones(count, bool)


def _frames_first(
    name: str,
    shape: tuple[int, ...],
    times: np.ndarray | None,
    labels: np.ndarray | None,
    events: Events,
    layout: Layout,
) -> bool:
    if layout.axes:
        axes = axis_names(layout.axes)
        if sorted(axes) != ["frame", "unit"]:
            raise InputError(f"{name}: the axes of traces are frame,unit or unit,frame.")
        return axes[0] == "frame"
    if shape[0] != shape[1] and times is not None:
        return len(times) == shape[0]
    if shape[0] != shape[1] and labels is not None and len(labels) in shape:
        return len(labels) == shape[1]
    frame_times(name, 0, layout)
    rate = layout.frame_rate[0]
    onsets = events.in_seconds(lambda frames: frames / rate)
    # Frames cannot lie along an axis that ends before half of the trials have begun.
    if np.isfinite(onsets).any() and min(shape) <= np.nanmedian(onsets) * rate:
        return shape[0] > shape[1]
    raise InputError(
        f"{name} has shape {shape}, and the events fit along either axis. Give --axes frame,unit "
        "or --axes unit,frame."
    )


def sheet_session(file: IO[bytes], name: str, events: Events, layout: Layout) -> Session:
    """Read a sheet, whose first row or first column may name the units."""
    with open_sheet(file, name, table_width, layout.sheet, layout.encoding, sparse=True) as sheet:
        header = sheet.header
        if {"stimulus", "response"} <= long_table.find_columns(header, {}).keys():
            raise InputError(f"{name} is a table of responses already. Leave out --events.")
        filled = [cell for cell in header if cell]
        counting = any(filled == [str(k + n) for k in range(len(filled))] for n in (0, 1))
        named = sum(map(is_text, filled)) > len(filled) / 2
        has_header = named or counting or _is_time(header[0], layout) or not sheet.header_row
        top = next(sheet.chunks, pd.DataFrame(columns=range(len(header))))
        if not has_header:
            top = pd.concat([pd.DataFrame([header[: top.shape[1]]], [sheet.header_row]), top])
        # Inscopix gives each cell's verdict in a second row of headings.
        verdicts = None
        if len(top) and "cell status" in top.iloc[0, 0].casefold():
            verdicts, top = top.iloc[0].map(clean).str.casefold().to_numpy(str), top.iloc[1:]
            header = ["time", *header[1:]]
        row_names = len(top) > 0 and top[0].map(is_text).mean() > 0.5
        names, values = _numbers(sheet, chain([top], sheet.chunks), row_names, layout)
    headings = header[int(row_names) : int(row_names) + values.shape[1]]
    variables = {}
    if row_names:
        variables["unit"] = np.array(names)
        if has_header and _is_time(header[0], layout):
            variables["time"] = np.array(
                [Numbers(layout.decimal).parse(c) for c in headings], float
            )
        layout = replace(layout, axes=layout.axes or "unit,frame")
    elif has_header:
        timed = [k for k, cell in enumerate(headings) if _is_time(cell, layout)]
        bare = [long_table.bare_heading(cell) for cell in headings]
        units = [k for k in range(len(bare)) if k not in timed and bare[k] not in _NO_UNITS]
        if timed:
            variables["time"] = values[:, timed[0]] * seconds_per(headings[timed[0]], name)
        if not counting:
            variables["unit"] = np.array(headings)[units]
        if verdicts is not None:
            variables["accepted"] = verdicts[units] != "rejected"
        if timed or not counting:
            layout = replace(layout, axes=layout.axes or "frame,unit")
        values = values[:, units]
    arrays = {
        key: Variable.of(name, each) for key, each in {"response": values, **variables}.items()
    }
    session = array_session(arrays, name, events, replace(layout, columns={}, signal=None))
    # Programs name their columns C0, C1, ... on every day, whichever cells they found.
    session.numbered_afresh = "unit" in variables
    session.notes += sheet.notes
    return session


def _is_time(heading: str, layout: Layout) -> bool:
    if "time" in layout.columns:
        return bool(long_table.named_columns([heading], [layout.columns["time"]]))
    return long_table.bare_heading(heading) in ("time", *TIME_ROLES["time"])


def _numbers(
    sheet: Sheet, chunks: "chain[pd.DataFrame]", row_names: bool, layout: Layout
) -> tuple[list[str], np.ndarray]:
    """The rows' names, if they have any, and the values. Empty lines are no frames."""
    numbers, names, pieces = Numbers(layout.decimal, sheet.separator), [], []
    for chunk in chunks:
        chunk = chunk[(chunk.to_numpy(object) != "").any(axis=1)]
        if row_names:
            names += [clean(cell) for cell in chunk[0]]
        cells = chunk.iloc[:, int(row_names) :]

        def place(k: int, cells: pd.DataFrame = cells) -> str:
            row, column = divmod(k, cells.shape[1])
            return f"{sheet.name}, row {cells.index[row]}, column {cells.columns[column] + 1}"

        pieces.append(numbers.read(cells.to_numpy(object).ravel(), place).reshape(cells.shape))
        count = sum(piece.size for piece in pieces)
        check_limit(sheet.name, count, MOST_CELLS, "values or more", "Save it as npy or HDF5.")
    values = np.concatenate(pieces)
    if not np.isfinite(values).any():
        raise InputError(f"{sheet.name} holds no traces.")
    # A separator at the end of each line makes an empty last column.
    width = max(np.flatnonzero(np.isfinite(values).any(axis=0))) + 1
    return names, values[:, :width]
