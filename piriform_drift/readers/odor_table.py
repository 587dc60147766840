"""Read an odor-by-glomerulus table, from CSV, xlsx, NumPy or MATLAB."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from piriform_drift.definitions.schema import DataFile
from piriform_drift.errors import InputError
from piriform_drift.readers import arrays
from piriform_drift.readers.options import check_limit, role_of
from piriform_drift.readers.parse_values import Numbers, clean, folded, is_text
from piriform_drift.readers.sheets import Sheet, open_sheet, table_width
from piriform_drift.readers.variables import open_variables

_LARGEST_TEXT = 2**25
_GLOMERULI = ("glomerulus", "glomeruli", "roi")
_ODORS = ("stimulus", "stimuli", "name", "chemical", "compound", "molecule")


@dataclass(frozen=True)
class OdorTable:
    #: (odor, glomerulus). NaN where a cell is empty.
    values: np.ndarray
    names: list[str] | None
    notes: tuple[str, ...] = ()


def read_odor_table(
    file: DataFile,
    rows: str | None = None,
    variable: str | None = None,
    names: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> OdorTable:
    """Read the response of each glomerulus to each odor.

    `rows` is "odors" or "glomeruli". `variable` names an array or a sheet, `names` an array.
    """
    if Path(file.name).suffix.lower() in arrays.ARRAY_SUFFIXES:
        table = _from_arrays(file, rows, variable, names)
    else:
        check_limit(file.name, len(file.content), _LARGEST_TEXT, "bytes", "Save it as npz.")
        with open_sheet(
            file.open(), file.name, table_width, variable, encoding, sparse=True
        ) as sheet:
            table = _from_sheet(sheet, rows, Numbers(decimal, sheet.separator))
    if not table.values.size:
        raise InputError(f"{file.name} holds no odors.")
    if table.names and len(table.names) != len(table.values):
        raise InputError(
            f"{file.name} has {len(table.names)} names for {len(table.values)} odors. Check "
            "panel.rows."
        )
    return table


def _from_arrays(file: DataFile, rows: str | None, key: str | None, names: str | None) -> OdorTable:
    with open_variables(file.open(), file.name) as variables:
        names = names or next((k for k in ("odor", "odors", "names") if k in variables), None)
        others = [k for k in variables if k != names]
        if key is None and len(others) != 1:
            raise InputError(f"{file.name}: set panel.variable to one of {', '.join(others)}.")
        key = key or others[0]
        values = arrays.numeric(arrays.variable(variables, key, file.name), file.name, True)
        labels = arrays.variable(variables, names, file.name).ravel() if names else np.empty(0)
    if values.ndim != 2:
        raise InputError(f"{file.name}: '{key}' has shape {values.shape}, and is not a matrix.")
    return OdorTable(values.T if rows == "glomeruli" else values, list(map(clean, labels)) or None)


def _is_remark(cell: str) -> bool:
    """Return whether a cell is a remark. Text such as ``40 ms`` is a mistyped number instead."""
    return is_text(cell) and not re.match(r"[-+<>~.]?\d", cell)


def _role(heading: str) -> str:
    word = re.sub(r"[ _](name|id)s?$", "", heading.casefold())
    words = {role_of(word), role_of(word.removesuffix("s"))}
    return "glomerulus" if words & {*_GLOMERULI} else "stimulus" if words & {*_ODORS} else word


def _from_sheet(sheet: Sheet, rows: str | None, numbers: Numbers) -> OdorTable:
    body = sheet.cells()
    cells = pd.concat([pd.DataFrame([sheet.header[: body.shape[1]]], [sheet.header_row]), body])
    cells = cells.loc[:, (cells != "").any()]
    notes = list(sheet.notes)
    first = cells.iloc[0]
    roles = first.map(_role)
    by_glomerulus = rows == "glomeruli" or (rows is None and roles.iloc[0] == "glomerulus")
    if {"stimulus", "glomerulus"} <= set(roles):
        raise InputError(
            f"{sheet.name} needs a row for each odor and a column for each glomerulus."
        )

    # The column that labels the rows says so, or else comes first.
    headed = roles.index[roles == ("glomerulus" if by_glomerulus else "stimulus")]
    labels = headed[0] if len(headed) == 1 else cells.columns[0]
    others = first.drop(labels).tolist()
    numbered = any(others == [str(k + n) for k in range(len(others))] for n in (0, 1))
    # Above named rows, an empty corner marks a header, whatever numbers stand in it.
    cornered = not first[labels] and all(others) and cells[labels].iloc[1:].map(is_text).any()
    worded = sum(map(is_text, others)) > len(others) / 2
    has_header = len(headed) == 1 or numbered or cornered or worded
    block = cells.iloc[int(has_header) :]
    named = len(headed) == 1 or (has_header and not first[labels])
    named = named or block[labels].map(is_text).mean() > 0.5
    row_names, block = (block[labels], block.drop(columns=labels)) if named else (None, block)
    for row, name in row_names.items() if row_names is not None else ():
        if folded(name) in ("total", "sum", "mean", "average"):
            raise InputError(f"{sheet.name}, row {row} is a summary, '{name}'. Delete it.")
    # A column of remarks, or one of row numbers before the names, is no glomerulus.
    remarks = block.map(lambda cell: not cell or _is_remark(cell)).all() & (block != "").any()
    for column in block.columns[block.columns > labels] if has_header else ():
        if not first[column] and not remarks[column]:
            row = (block[column] != "").idxmax()
            raise InputError(
                f"{sheet.name}, row {row} has more cells than the header. Name column "
                f"{column + 1}, or put quotes around text that holds {sheet.separator!r}."
            )
    if has_header and len(block) > 1 and not remarks.all():
        notes += [
            f"{sheet.name}: column {k + 1} holds no numbers, and is left out."
            for k in block.columns[remarks]
        ]
        block = block.loc[:, ~remarks & ~((block.columns < labels) & (first[block.columns] == ""))]

    def place(k: int) -> str:
        row, column = divmod(k, block.shape[1])
        return f"{sheet.name}, row {block.index[row]}, column {block.columns[column] + 1}"

    values = numbers.read(block.to_numpy(object).ravel(), place, infinite=True).reshape(block.shape)
    names = row_names
    if by_glomerulus:
        headings = first[block.columns].set_axis([sheet.header_row] * block.shape[1])
        names, values = headings if has_header else None, values.T
    if names is not None:
        for row, name in names[names.map(folded).duplicated() | (names == "")].items():
            problem = f"the odor '{name}' occurs twice" if name else "an odor has no name"
            raise InputError(f"{sheet.name}, row {row}: {problem}.")
    return OdorTable(values, None if names is None else names.tolist(), tuple(notes))
