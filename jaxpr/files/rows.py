"""Deciding which rows of a text table are data, where only the other array's length can tell."""

import re
from dataclasses import replace

import numpy as np

from jaxpr.errors import InputError
from jaxpr.files import names
from jaxpr.files.guards import warn
from jaxpr.files.tables import Table, is_numbering


def without_numbered_header(table: Table, expected_rows: int | None = None) -> Table:
    """`table`, with a first row of column numbers (0,1,2, as pandas writes) taken as its header."""
    cells = table.first_row[: table.values.shape[1]]
    if table.header or len(table.values) < 2 or len(cells) < table.values.shape[1]:
        return table
    has_corner = len(cells) > 1 and (not cells[0] or 0 in table.label_columns)
    numbers = cells[1:] if has_corner else cells
    if not is_numbering(numbers):
        return table
    below = table.values[1:]
    heads_index = has_corner and not cells[0] and np.array_equal(below[:, 0], np.arange(len(below)))
    heads_fractions = len(numbers) > 2 and bool(np.any(np.nan_to_num(below.real, posinf=0, neginf=0) % 1))
    if not heads_index and not (heads_fractions and numbers[0] == "0"):
        # A first reading of 1 is nothing unusual; pandas heads a single column with 0.
        if len(below) != expected_rows or numbers == ["1"]:
            return table
        warn(table.path, f"line {table.lines[0]} numbers the columns and is one row too many; it was left out.")
    missing = {column: cell for column, cell in table.missing.items() if cell[0] != table.lines[0]}
    gaps = [line for line in table.gaps if line > table.lines[0]]
    return replace(table, header=cells, values=below, lines=table.lines[1:], gaps=gaps, missing=missing)


def length_below_numbers(table: Table) -> int:
    """The number of rows, not counting a first one that could be pandas' header."""
    could_be_header = not table.header and table.first_row[0] == "0" and is_numbering(table.first_row)
    return len(table.values) - could_be_header


def fit_readings(table: Table, readings: np.ndarray, expected_rows: int) -> np.ndarray:
    """`readings`, with NaN at the table's empty rows if the matrix has rows for them."""
    if len(readings) == 1 and readings.shape[1] > 1:
        # In a row vector, the delimiters at the end may stand for unmeasured cells.
        lacking = expected_rows - readings.shape[1]
        if 0 < lacking <= len(table.first_row) - table.values.shape[1]:
            return np.pad(readings, ((0, 0), (0, lacking)), constant_values=np.nan)
        return readings
    lacking = expected_rows - len(readings)
    if lacking <= 0:
        return readings
    before = [line for line in table.gaps if line < table.lines[0]]
    between = [line for line in table.gaps if table.lines[0] < line < table.lines[-1]]
    after = [line for line in table.gaps if line > table.lines[-1]]
    at_ends = lacking - len(between)
    if at_ends == 0:
        gaps = between
    elif at_ends == len(before) + len(after) or (0 < at_ends <= len(after) and not before):
        gaps = before + between + after[: at_ends - len(before)]
        ends = names.listing(str(line) for line in gaps if line not in between)
        warn(
            table.path,
            f"empty line {ends} was taken as unmeasured to fit the matrix; write NaN there.",
        )
    elif between or 0 < at_ends < len(before) + len(after):
        raise InputError(
            f"{table.path}: {len(readings)} readings and empty lines {names.listing(map(str, table.gaps))} "
            f"do not settle which of the {expected_rows} rows are unmeasured; write NaN for each."
        )
    elif lacking == 1 and table.header and re.search(r"\d[.,]\d", table.header[-1]):
        raise InputError(
            f"{table.path}: one reading is lacking, and {table.header[-1]!r} above line {table.lines[0]} "
            "was taken as the header; if it is a reading, write it as a plain number."
        )
    else:
        return readings
    filled = np.full((expected_rows, readings.shape[1]), np.nan, readings.dtype)
    filled[np.searchsorted(sorted(table.lines + gaps), table.lines)] = readings
    return filled
