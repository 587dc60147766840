"""Read one source, with the reader that its content calls for."""

from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from piriform_drift.errors import InputError
from piriform_drift.storage import formats
from piriform_drift.storage.arrays import key_of, read_arrays, read_entries
from piriform_drift.storage.layout import Layout, axis_names
from piriform_drift.storage.long_table import read_table
from piriform_drift.storage.measurements import Measurements
from piriform_drift.storage.nwb_reader import open_nwb
from piriform_drift.storage.sessions import kilosort, suite2p, traces
from piriform_drift.storage.sessions.events import Events, read_events
from piriform_drift.storage.sessions.session import Session, cut_trials
from piriform_drift.storage.sessions.signals import Traces
from piriform_drift.storage.sessions.trace_sheets import sheet_session
from piriform_drift.storage.sheets import as_file
from piriform_drift.storage.variables import Variable, Variables, open_variables


def read_source(source: Any, name: str, layout: Layout) -> list[Measurements]:
    """Read a path, a table or an array. `layout` has only this source's events and frame rate."""
    # --sheet is about the traces if they are in a workbook, and otherwise about the events.
    for_events = replace(layout, sheet=None) if name.lower().endswith(".xlsx") else layout
    events = read_events(layout.events[0], for_events) if layout.events else None
    if isinstance(source, np.ndarray):
        values = np.ma.filled(source.astype(float), np.nan) if np.ma.isMA(source) else source
        return _arrays({"response": Variable.of(name, values)}, name, events, layout)
    if isinstance(source, pd.DataFrame):
        return _table(as_file(source), name, events, layout, blank_is_nan=True)
    if not isinstance(source, Path):
        raise InputError(f"Expected a path, a table or an array, not a {type(source).__name__}.")
    try:
        kind = formats.kind_of(source)
        if kind == "Kilosort":
            # It has weighed the clusters' labels itself, since its roster has gaps.
            return [cut_trials(kilosort.read_kilosort(source, layout), events, layout)]
        if kind in ("NWB", "suite2p"):
            with (open_nwb if kind == "NWB" else suite2p.open_suite2p)(source, layout) as session:
                return _cut(session, events, layout)
        with source.open("rb") as file:
            if kind == "table":
                return _table(file, name, events, layout)
            with open_variables(file, name) as variables:
                return _arrays(variables, name, events, layout)
    except OSError as error:
        raise InputError(f"Cannot read {error.filename or source}: {error.strerror}.") from None


def _cut(session: Session, events: Events | None, layout: Layout) -> list[Measurements]:
    roster = session.roster
    if layout.keep_rejected and isinstance(session.signal, Traces):
        session.roster = replace(roster, accepted=np.ones_like(roster.accepted))
    found = cut_trials(session, events, layout)
    found.roster = roster  # A match table may count the accepted cells alone.
    return [found]


def _table(
    file: IO[bytes], name: str, events: Events | None, layout: Layout, blank_is_nan: bool = False
) -> list[Measurements]:
    if events:
        return _cut(sheet_session(file, name, events, layout, blank_is_nan), events, layout)
    return [read_table(file, name, layout, blank_is_nan)]


def _arrays(
    variables: Variables, name: str, events: Events | None, layout: Layout
) -> list[Measurements]:
    if events is None:
        return read_entries(variables, name, layout)
    if "trial" not in axis_names(layout.axes):
        return _cut(traces.array_session(variables, name, events, layout), events, layout)
    # The array is cut into trials already, and the events only label them.
    if layout.windows or layout.baseline_window or layout.frame_rate:
        raise InputError(f"{name} is cut into trials already. Leave out windows and frame rates.")
    labels = {"stimulus": events.stimuli, **events.columns}
    for role, values in events.categories.items():
        labels[role] = np.unique(values) if role == "cohort" else values
    given = {key: Variable.of(name, values) for key, values in labels.items()}
    columns = {role: key for role, key in layout.columns.items() if role not in given}
    if len(variables) == 1 and not key_of("response", variables, name, layout):
        columns["response"] = next(iter(variables))
    return [read_arrays({**variables, **given}, name, replace(layout, columns=columns))]
