"""Read a table with one row for each measurement."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import IO

import numpy as np
import pandas as pd

from piriform_drift.analysis.population import DIMENSIONS
from piriform_drift.errors import InputError, suggest
from piriform_drift.storage.cohorts import CATEGORIES, Category
from piriform_drift.storage.layout import ROLES, Layout
from piriform_drift.storage.measurements import PROPERTIES, Measurements
from piriform_drift.storage.parse_values import MISSING, Numbers, Place, clean, folded, read_days
from piriform_drift.storage.selection import NothingLeft, is_wanted
from piriform_drift.storage.sheets import Sheet, open_sheet

_REQUIRED = ("stimulus", "unit", "response")
_VALUES = ("response", "baseline")
# An odor may be called NA, but a cell that is called so was not identified.
_NEVER_MISSING = ("animal", "trial", "window", "unit")
_TRUTH = {"true": "1", "yes": "1", "false": "0", "no": "0"}
_UNITS = re.compile(r" ?[(\[](.*)[)\]]$")


def read_table(file: IO[bytes], name: str, layout: Layout) -> Measurements:
    def score(row: list[str]) -> int:
        return len(_find_columns(row, layout.columns))

    with open_sheet(file, name, score, layout.sheet, layout.encoding) as sheet:
        columns = _columns(sheet, layout.columns)
        numbers = Numbers(layout.decimal, sheet.separator)
        labels: dict[str, dict[str, int]] = {role: {} for role in columns if role not in _VALUES}
        pieces = defaultdict(list)
        conditions = named_columns(sheet.header, layout.where)
        for chunk in selected_chunks(sheet, conditions, layout):
            for role, values in _read_chunk(chunk, sheet, columns, labels, numbers).items():
                pieces[role].append(values)
    if not sum(map(len, pieces["rows"])):
        raise InputError(f"{name} has no rows below its header.")
    read = {role: np.concatenate(pieces.pop(role)) for role in list(pieces)}

    def first_row(role: str) -> Place:
        return lambda code: _cell(sheet, read["rows"][(read[role] == code).argmax()], columns[role])

    for role in (role for role in _NEVER_MISSING if role in labels):
        for label in (label for label in labels[role] if label.casefold() in MISSING):
            where = first_row(role)(labels[role][label])
            raise InputError(f"{where} is '{label}'. Fill it in, or delete the row.")
    units = _UNITS.search(sheet.header[columns["response"]])
    found = Measurements(
        name,
        {role: list(labels[role]) for role in DIMENSIONS if role in labels},
        {role: read[role] for role in DIMENSIONS if role in labels},
        read["response"],
        read.get("baseline"),
        read["rows"],
        units=units[1] if units else "",
        notes=sheet.notes,
        columns=list(filter(None, sheet.header)),
        selected_by=set(conditions),
    )
    for role in (role for role in CATEGORIES if role in labels):
        origin = f"the column '{sheet.header[columns[role]]}'"
        asked_for = role in layout.columns
        found.categories[role] = Category(origin, list(labels[role]), read[role], asked_for)
    if "day" in labels:
        found.labels["day"] = read_days(
            list(labels["day"]), first_row("day"), numbers, layout.dates
        )
    for role, dimension in PROPERTIES.items():
        if role in labels and dimension in labels:
            cells = (_TRUTH.get(folded(cell), cell) for cell in labels[role])
            values = np.array([numbers.parse(cell) for cell in cells], float)[read[role]]
            each = np.empty(len(labels[dimension]))
            each[read[dimension]] = values
            if (each[read[dimension]] == values).all():
                found.properties[role] = dict(
                    zip(map(folded, labels[dimension]), each, strict=True)
                )
    used = [k for role, k in columns.items() if role not in PROPERTIES or role in found.properties]
    used += conditions.values()
    if unused := [cell for k, cell in enumerate(sheet.header) if cell and k not in used]:
        found.notes.append(f"Columns that were not used: {', '.join(unused)}.")
    return found


def bare_heading(cell: str) -> str:
    """Return a heading without its letter case, spaces or unit of measurement.

    >>> bare_heading("# Onset Frame (count)")
    'onset_frame'
    """
    return _UNITS.sub("", folded(cell)).strip("#:. ").replace(" ", "_")


def named_columns(header: list[str], names: Iterable[str]) -> dict[str, int]:
    """The column of each of `names` that the header has."""
    found = {name: _called(header, name) for name in names}
    return {name: columns[0] for name, columns in found.items() if columns}


def _called(header: list[str], name: str) -> list[int]:
    wanted = folded(clean(name))
    return [k for k, cell in enumerate(header) if wanted in (folded(cell), bare_heading(cell))]


def selected_chunks(
    sheet: Sheet, conditions: Mapping[str, int], layout: Layout
) -> Iterator[pd.DataFrame]:
    """The rows that meet ``--where``. `conditions` has the column of each key in this table."""
    seen: set[str] = set()
    kept = 0
    for chunk in sheet.chunks:
        for key, column in conditions.items():
            seen.update(chunk[column].unique()[:20])
            chunk = chunk[is_wanted(chunk[column], layout.where[key])]
        kept += len(chunk)
        if len(chunk):
            yield chunk
    if seen and not kept:
        raise NothingLeft(sheet.name, {key: layout.where[key] for key in conditions}, seen)


def _find_columns(header: list[str], named: Mapping[str, str]) -> dict[str, list[int]]:
    """The columns that go by each role's name, or else by the first of its synonyms."""
    bare = [bare_heading(cell) for cell in header]
    found = {role: _called(header, name) for role, name in named.items()}
    free = [k for k in range(len(header)) if not any(k in taken for taken in found.values())]
    for role in (role for role in ROLES if role not in named):
        names = [name + suffix for name in (role, *ROLES[role]) for suffix in ("", "_id")]
        matches = ([k for k in free if bare[k] == name] for name in names)
        found[role] = next(filter(None, matches), [])
        if role in CATEGORIES and len(found[role]) > 1:
            del found[role]
    return {role: columns for role, columns in found.items() if columns}


def _columns(sheet: Sheet, named: Mapping[str, str]) -> dict[str, int]:
    found = _find_columns(sheet.header, named)
    where = f"{sheet.name}, row {sheet.header_row}"
    for role in (role for role in (*named, *_REQUIRED) if role not in found):
        if role in named:
            hint = suggest(named[role], filter(None, sheet.header))
            raise InputError(f"{where}: there is no column '{named[role]}'. {hint}")
        raise InputError(
            f"{where}: there is no column '{role}' among {', '.join(sheet.header)[:200]}. If it "
            f"has another name, give --column {role}=NAME."
        )
    for columns in found.values():
        if len(columns) > 1:
            raise InputError(f"{where}: two columns are called '{sheet.header[columns[0]]}'.")
    return {role: columns[0] for role, columns in found.items()}


def _cell(sheet: Sheet, row: int, column: int) -> str:
    return f"{sheet.name}, row {row}, column '{sheet.header[column]}'"


def _read_chunk(
    chunk: pd.DataFrame,
    sheet: Sheet,
    columns: Mapping[str, int],
    labels: Mapping[str, dict[str, int]],
    numbers: Numbers,
) -> dict[str, np.ndarray]:
    """Return rows, values and the codes of labels. New labels are added to `labels`."""
    rows = chunk.index.to_numpy(np.int32)
    read = {"rows": rows}
    for role, known in labels.items():
        codes, cells = pd.factorize(chunk[columns[role]].to_numpy())
        cleaned = (cell if cell in known else clean(cell) for cell in cells)
        places = [known.setdefault(cell, len(known)) if cell else -1 for cell in cleaned]
        read[role] = np.array(places, np.int32)[codes]
    values = {role: chunk[columns[role]].to_numpy() for role in _VALUES if role in columns}

    def place(k: int) -> str:
        return _cell(sheet, rows[k % len(rows)], columns[list(values)[k // len(rows)]])

    # Read together, either column can show the decimal mark.
    parsed = numbers.read(np.concatenate(list(values.values())), place).reshape(len(values), -1)
    read |= dict(zip(values, parsed, strict=True))
    blank = np.array([read[role] < 0 for role in labels])
    used = ~(blank.all(axis=0) & np.isnan(parsed).all(axis=0))
    for role, is_blank in zip(labels, blank & used, strict=True):
        if is_blank.any() and role in (*PROPERTIES, *CATEGORIES):
            read[role][is_blank] = labels[role].setdefault("", len(labels[role]))
        elif is_blank.any():
            where = _cell(sheet, rows[is_blank.argmax()], columns[role])
            raise InputError(f"{where} is empty. Fill it in, or delete the row.")
    return {role: column[used] for role, column in read.items()}
