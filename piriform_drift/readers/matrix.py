"""Read numbers for each cell or pair of cells, from a table, a NumPy file or a MATLAB file."""

from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from piriform_drift.definitions.schema import DataFile
from piriform_drift.errors import InputError
from piriform_drift.readers import arrays
from piriform_drift.readers.parse_values import Numbers, is_text
from piriform_drift.readers.sheets import Sheet, open_sheet, table_width
from piriform_drift.readers.variables import open_variables


@lru_cache(maxsize=16)
def read_matrix(file: DataFile, shape: tuple[int, int]) -> np.ndarray:
    """Return the file's one matrix, which must have `shape` and no gaps or negative numbers."""
    matrix = read_numbers(file, shape)
    for wrong, remedy in (
        (np.isnan(matrix), "is missing. Write 0 where there is no synapse"),
        (matrix < 0, "is negative. A synapse inhibits if its source population is inhibitory"),
    ):
        if wrong.any():
            source, target = np.argwhere(wrong)[0]
            raise InputError(
                f"{file.name}: the value from cell {source} to cell {target} {remedy}."
            )
    return matrix


@lru_cache(maxsize=16)
def read_numbers(file: DataFile, shape: tuple[int, ...]) -> np.ndarray:
    """Return the file's one array, which has a value for each cell, or for each source and target.

    A table may label its columns in a first row, and its rows in a first column.
    """
    if Path(file.name).suffix.lower() in arrays.ARRAY_SUFFIXES:
        numbers = _from_arrays(file)
    else:
        # A single column starts in the first row, and its heading may hold spaces.
        score = table_width if shape[1:] else lambda row: 1
        with open_sheet(file.open(), file.name, score, sparse=True) as sheet:
            numbers = _from_sheet(sheet, (shape[0], shape[1] if shape[1:] else 1))
    if len(shape) == 1 and numbers.size == max(numbers.shape, default=1):
        numbers = numbers.ravel()
    if numbers.shape != shape:
        needs = f"{shape[0]}, one for each cell."
        if shape[1:]:
            needs = (
                f"{shape[0]} rows, one for each source cell, and {shape[1]} columns, one for each "
            )
            needs += "target cell." + (" Transpose it." if numbers.shape == shape[::-1] else "")
        raise InputError(
            f"{file.name} holds {' by '.join(map(str, numbers.shape))} numbers. It needs {needs}"
        )
    numbers.flags.writeable = False
    return numbers


def _from_arrays(file: DataFile) -> np.ndarray:
    with open_variables(file.open(), file.name) as variables:
        if len(variables) != 1:
            raise InputError(
                f"{file.name} holds the variables {', '.join(variables)}. Save one dense matrix."
            )
        (key,) = variables
        return arrays.numeric(arrays.variable(variables, key, file.name), file.name).copy()


def _from_sheet(sheet: Sheet, shape: tuple[int, int]) -> np.ndarray:
    body = sheet.cells()
    cells = pd.concat([pd.DataFrame([sheet.header[: body.shape[1]]], [sheet.header_row]), body])
    # Above a single column, a title cannot be told from the heading by its width.
    while len(cells) > shape[0] + 1 and all(map(is_text, filter(None, cells.iloc[0]))):
        cells = cells.iloc[1:]
    cells = cells.loc[:, (cells != "").any()]
    has_header, has_names = (cells.shape[axis] == shape[axis] + 1 for axis in (0, 1))
    if has_header and _are_labels(cells.iloc[0, int(has_names) :].tolist()):
        cells = cells.iloc[1:]
    if has_names and _are_labels(cells.iloc[:, 0].tolist()):
        cells = cells.iloc[:, 1:]

    def place(k: int) -> str:
        row, column = divmod(k, cells.shape[1])
        return f"{sheet.name}, row {cells.index[row]}, column {cells.columns[column] + 1}"

    numbers = Numbers(separator=sheet.separator)
    return numbers.read(cells.to_numpy(object).ravel(), place).reshape(cells.shape)


def _are_labels(cells: list[str]) -> bool:
    """Return whether a line holds labels: words, or numbers that count up."""
    counted = any(cells == [str(k + first) for k in range(len(cells))] for first in (0, 1))
    return counted or all(map(is_text, cells))
