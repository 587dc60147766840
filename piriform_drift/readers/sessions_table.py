"""Read a table of sessions, which has a row for each recording of a study."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import pandas as pd

from piriform_drift.errors import InputError
from piriform_drift.paths import user_path
from piriform_drift.readers import long_table
from piriform_drift.readers.formats import kind_of
from piriform_drift.readers.labelled import is_labelled
from piriform_drift.readers.options import ROLES, ReadOptions, check_limit
from piriform_drift.readers.parse_values import MISSING, Numbers, clean, folded, read_days
from piriform_drift.readers.recording_list import (
    LABELS,
    ListedRecording,
    check_counts,
    check_use,
    own_options,
    with_parsed_labels,
)
from piriform_drift.readers.session_checks import Problems, check_rows
from piriform_drift.readers.sheets import Sheet, as_file, open_sheet, reading

#: The columns, with the other names under which each is found.
COLUMNS = {
    "path": ("paths", "file", "filename", "file_name", "file_path", "folder", "recording"),
    "animal": (*ROLES["animal"], "animals"),
    "day": (*ROLES["day"], "days"),
    "cohort": ("genotype", "cohorts"),
    "field": ("fov", "field_of_view", "probe", "plane", "fields"),
    "events": ("event", "events_file"),
    "behaviour": ("behavior", "behaviour_file", "behavior_file"),
    "match": ("matches", "match_file"),
    "frame_rate": ("framerate", "frame_rate_hz", "fps"),
    "signal": (),
}
_FILES = ("path", "events", "behaviour", "match")
_MOST_ROWS = 20_000
#: The options that a format has no use for. Given for all rows, they pass over its rows.
_NOT_FOR = {"Kilosort": ("frame_rate", "signal", "neuropil"), "NWB": ("frame_rate",)}

#: The filled cells of each row, by its number in the file.
Rows = dict[int, dict[str, Any]]


def read_sessions_table(sessions: str | Path | pd.DataFrame, **options: Any) -> pd.DataFrame:
    """Return a table of sessions, checked, with absolute paths and the standard headings.

    Parameters
    ----------
    sessions
        A file or a pandas table with a row for each recording. Paths are relative to the file, or
        else to the working directory.
    options
        The other options of `read_recordings`, which decide what the table has to say.

    Returns
    -------
    pandas.DataFrame
        Those of the columns ``path``, ``animal``, ``day``, ``cohort``, ``field``, ``events``,
        ``behaviour``, ``match``, ``frame_rate`` and ``signal`` that are filled in. Saved with
        ``to_csv(index=False)``, it reads as the same study from any folder.

    Raises
    ------
    InputError
        With all that is wrong, by row. No recording is read.

    Examples
    --------
    >>> read_sessions_table(pd.DataFrame({"File": ["nowhere"], "Day": [0]}))
    Traceback (most recent call last):
    piriform_drift.errors.ListOfProblems: The table of sessions has 1 problem:
      row 2: the path 'nowhere' does not exist.
    """
    rows, _, _ = read_study(sessions, with_parsed_labels(ReadOptions.of(options)))
    table = pd.DataFrame(list(rows.values()))
    for key in table.columns.intersection(_FILES):
        table[key] = table[key].map(str, na_action="ignore")
    return table[[key for key in COLUMNS if key in table]]


def read_study(sessions: Any, layout: ReadOptions) -> tuple[Rows, list[ListedRecording], list[str]]:
    """Return a table's checked rows, a recording for each, and notes on how it was read."""
    if isinstance(sessions, pd.DataFrame):
        name, folder = "The table of sessions", Path.cwd()
    elif isinstance(sessions, str | Path):
        name, folder = str(sessions), user_path(sessions).parent.resolve()
        if not user_path(sessions).is_file():
            raise InputError(f"The table of sessions {sessions} is no file.")
    else:
        raise InputError(f"sessions is a path or a pandas table, not a {type(sessions).__name__}.")
    problems = Problems(name)
    sheet, cells = _read_cells(sessions, name, layout, problems)
    if name.lower().endswith(".xlsx"):
        layout = replace(layout, sheet=None)
    rows = _parse(cells, folder, sheet.separator, layout, problems)
    check_counts(layout, len(rows), one_for_all=True)
    recordings = {
        number: _recording(row, own_options(layout, place, len(rows)))
        for place, (number, row) in enumerate(rows.items())
    }
    check_rows(recordings, layout, problems)
    problems.refuse()
    check_use(list(recordings.values()), layout)
    return rows, list(recordings.values()), sheet.notes


def _read_cells(
    sessions: Any, name: str, layout: ReadOptions, problems: Problems
) -> tuple[Sheet, pd.DataFrame]:
    """Return the sheet, and the text of its known columns under their standard names."""

    def score(row: list[str]) -> int:
        return len(long_table.find_columns(row, {}, COLUMNS))

    is_frame = isinstance(sessions, pd.DataFrame)
    with (
        reading(name, "a table"),
        as_file(sessions) if is_frame else user_path(sessions).open("rb") as file,
        open_sheet(file, name, score, layout.sheet, None if is_frame else layout.encoding) as sheet,
    ):
        if "path" not in long_table.find_columns(sheet.header, {}, COLUMNS):
            raise InputError(
                f"{name} has no column 'path' among {', '.join(sheet.header)[:200]}. A table of "
                "sessions has a row for each recording, which names its file or folder."
            )
        columns = long_table.required_columns(sheet, {}, [], COLUMNS)
        # Not cleaned, since a file's name may hold two spaces in a row.
        chunks = [chunk[(chunk != "").any(axis=1)] for chunk in sheet.chunks]
    check_limit(name, sum(map(len, chunks)), _MOST_ROWS, "rows")
    cells = pd.concat(chunks) if chunks else pd.DataFrame(columns=range(len(sheet.header)))
    cells = cells[list(columns.values())].set_axis(list(columns), axis=1)
    cells = cells[(cells.map(clean) != "").any(axis=1)]
    if cells.empty:
        raise InputError(f"{name} has no rows below its header.")
    unused = [cell for k, cell in enumerate(sheet.header) if cell and k not in columns.values()]
    for heading in unused:
        absent = COLUMNS.keys() - columns.keys()
        for near in get_close_matches(long_table.bare_heading(heading), absent, 1, 0.82):
            problems.add(
                sheet.header_row, f"'{heading}' is no known column. Did you mean '{near}'?"
            )
    if unused:
        sheet.notes.append(f"Columns of {name} that were not used: {', '.join(unused)}.")
    return sheet, cells


def _parse(
    cells: pd.DataFrame, folder: Path, separator: str, layout: ReadOptions, problems: Problems
) -> Rows:
    """Return each row's values. Those that are wrong are added to `problems`."""
    rows: Rows = {number: {} for number in cells.index}
    for key, column in cells.items():
        # "None" is a fair name for the cohort that had no treatment.
        blank = MISSING - {"none"} if key == "cohort" else MISSING
        filled = {row: cell for row, cell in column.items() if folded(clean(cell)) not in blank}
        values: dict[int, Any] = {row: clean(cell) for row, cell in filled.items()}
        if key in _FILES:
            values = {row: _find(key, cell, folder, row, problems) for row, cell in filled.items()}
        elif key in ("day", "frame_rate"):
            values = _read_numbers(key, values, separator, layout, problems)
        for row, value in values.items():
            rows[row][key] = value
    for number in (number for number, row in rows.items() if "path" not in row):
        problems.add(number, "the path is empty.", "path")
    return rows


def _find(key: str, cell: str, folder: Path, row: int, problems: Problems) -> Path:
    """Return the absolute path that a cell names, which may have been written on Windows."""
    text = clean(cell).strip('"')
    spellings = [cell.strip().strip('"'), text]
    spellings = [each.replace("\\", "/") for each in spellings] + spellings
    paths = [folder / user_path(each) for each in spellings]
    path = next(filter(_exists, paths), None)
    what = f"the {key if key == 'path' else f'{key} file'} '{text[:200]}'"
    if path is None:
        hint = " Write it relative to the table." if re.match(r"[A-Za-z]:[\\/]", text) else ""
        problems.add(row, f"{what} does not exist.{hint}", key)
        return paths[0]
    # A link keeps its own name, which may show the format.
    path = path.resolve() if path.name == ".." else path.parent.resolve() / path.name
    if key != "path" and not path.is_file():
        problems.add(row, f"{what} is a folder.", key)
    elif key == "path":
        try:
            kind_of(path)
        except (InputError, OSError) as error:
            problems.add(row, str(error), key)
    return path


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:  # Too long a name, for example.
        return False


def _read_numbers(
    key: str, texts: dict[int, str], separator: str, layout: ReadOptions, problems: Problems
) -> dict[int, Any]:
    """Return the days or frame rates of the rows in which they can be read."""

    def parse(cells: list[str], place: Callable[[int], str]) -> list[Any]:
        bare = [re.sub(r"(?i) ?(hz|fps)$", "", cell) for cell in cells]
        numbers = Numbers(None, separator)
        # --decimal may be meant for the other files, so it only settles what is in doubt.
        if layout.decimal and all(re.fullmatch(r"\d+([.,]\d{3})?", cell) for cell in bare):
            numbers.mark = layout.decimal
        if key == "day":
            return read_days(cells, place, numbers, layout.dates)
        numbers.settle(bare, place)
        rates = [numbers.parse(cell) for cell in bare]
        for k in (k for k, rate in enumerate(rates) if not 0 < (rate or 0) < 1e9):
            raise InputError(
                f"{place(k)}: the frame rate '{cells[k]}' is no positive number of Hz."
            )
        return rates

    # A column is read as a whole, since one date can show the order of the others.
    distinct, values = list(dict.fromkeys(texts.values())), None
    while values is None:
        try:
            values = dict(zip(distinct, parse(distinct, str), strict=True))
        except InputError as error:
            position, _, message = str(error).partition(": ")
            wrong = distinct.pop(int(position))
            for row in (row for row, text in texts.items() if text == wrong):
                problems.add(row, message, key)
    return {row: values[text] for row, text in texts.items() if text in values}


def _recording(row: dict[str, Any], common: ReadOptions) -> ListedRecording:
    """Return a row's recording. The options that were given for all fill in its empty cells."""
    path = row.get("path")
    own: dict[str, Any] = {}
    if path and _exists(path) and not is_labelled(path):
        with suppress(InputError, OSError):
            own = {key: getattr(ReadOptions, key) for key in _NOT_FOR.get(kind_of(path), ())}
    own |= {option: (row[role],) for role, option in LABELS.items() if role in row}
    own |= {key: row[key] for key in ("events", "behaviour", "frame_rate", "signal") if key in row}
    return ListedRecording(path, str(path), replace(common, **own), row.get("match"))
