"""Deciding which columns of a text table are the matrix, the measurements or an index."""

import re
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from jaxpr.errors import InputError
from jaxpr.files import names
from jaxpr.files.guards import warn
from jaxpr.files.tables import Table

_COMPLEX_PARTS = (("re", "im"), ("real", "imag"), ("real", "imaginary"))


def find_columns(table: Table, name: str) -> list[int]:
    """The columns that `name` means: a heading, a series' stem, a number from 1, or a list of those."""
    header = table.header or []
    for spelling in (str.strip, names.plain):
        found = [i for i, title in enumerate(header) if spelling(title) == spelling(name) != ""]
        if len(found) > 1:
            numbers = names.listing(str(column + 1) for column in found)
            raise InputError(f"{table.path}: columns {numbers} are all called {name!r}; give a number instead.")
        if found:
            return found
    if name.strip().isdecimal() and 1 <= int(name) <= table.values.shape[1]:
        return [int(name) - 1]
    if "," in name:
        groups = [find_columns(table, part) for part in name.split(",")]
        return [column for group in groups for column in group] if all(groups) else []
    series = [i for i, title in enumerate(header) if names.stem(title) == name.strip().casefold() != ""]
    return _in_numbered_order(table, series)


def matrix_columns(table: Table, name: str | None, readings_have_index: bool) -> list[int]:
    """The matrix in a table that holds no measurements."""
    if name is not None:
        return _named(table, name)
    return _checked_matrix(table, _data_columns(table), readings_have_index)


def measurement_columns(table: Table, name: str | None) -> list[int]:
    """The measurements in a table that holds no matrix."""
    if name is not None:
        return _named(table, name)
    columns = _data_columns(table)
    usual = _usual_measurements(table, columns)
    if len(usual) > 1:
        raise _ask(table, "several columns could be the measurements", "--measurements COLUMN")
    if usual:
        return usual[0]
    if _starts_with_counter(table, columns):
        warn(
            table.path,
            f"column {columns[0] + 1} counts the rows and was left out; head it 'index' to confirm.",
        )
        columns = columns[1:]
    if len(_series(table, columns)) > 1 and len(table.values) > 1:
        warn(
            table.path,
            f"each of the columns {_titles(table, columns)} is taken as a problem of its own; "
            "to use only one, give --measurements COLUMN.",
        )
    return columns


def split_columns(table: Table, matrix: str | None, measurements: str | None) -> tuple[list[int], list[int]]:
    """The matrix and the measurements in a table that holds both."""
    chosen = [] if matrix is None else _named(table, matrix)
    columns = [column for column in _data_columns(table) if column not in chosen]
    usual = _usual_measurements(table, columns)
    series = _series(table, columns)
    if len(columns) + len(chosen) == 1 or len(table.values) == 1:
        raise InputError(f"{table.path}: this holds one vector and no matrix; give that with --matrix FILE.")
    if measurements is not None:
        readings = _named(table, measurements)
    elif len(usual) == 1:
        readings = usual[0]
    elif chosen and len(series) == 1:
        readings = series[0]
    elif not usual and len(series) == 2 and len(series[0]) > 1 == len(series[1]) and series[1][0] == columns[-1]:
        readings = series[1]  # a1, ..., an and then one other name.
    else:
        raise _ask(
            table,
            "cannot tell the measurements from the matrix",
            "--measurements COLUMN, or give the other file with --matrix FILE or --measurements FILE",
        )
    if chosen:
        if set(chosen) & set(readings):
            raise _ask(table, "--matrix and --measurements share a column", "different columns")
        return chosen, readings
    rest = [column for column in columns if column not in readings]
    # With y2 chosen, y1 is another set of readings and no part of the matrix.
    spare = {column for group in usual + [s for s in series if set(s) & set(readings)] for column in group}
    rest = [column for column in rest if column not in spare] or rest
    if not rest:
        raise _ask(table, "no column is left for the matrix", "--matrix FILE")
    rest = _checked_matrix(table, rest, readings_have_index=False)
    groups = _series(table, rest)
    if 1 < len(groups) < len(rest):
        raise _ask(table, "cannot tell which columns are the matrix", "--matrix and their stem (a for a1, a2)")
    return rest, readings


def has_index(table: Table) -> bool:
    return table.values.shape[1] > 1 and _counts_rows(table, 0)


def _named(table: Table, name: str) -> list[int]:
    if columns := find_columns(table, name):
        return columns
    raise _ask(table, f"there is no column {name!r}", "a heading or a column number from 1")


def _data_columns(table: Table) -> list[int]:
    """All columns but labels, named indices and the empty margin of a sheet."""
    columns = [i for i in range(table.values.shape[1]) if i not in table.label_columns]
    while len(columns) > 1 and len(table.values) > 1 and _is_margin(table, columns[0]):
        del columns[0]
    if table.header:
        columns = [i for i in columns if not _is_named_index(table, table.header[i], i, columns[0])] or columns
    if not columns:
        raise InputError(f"{table.path}: no column holds numbers; check that it is the right file.")
    return columns


def _is_margin(table: Table, column: int) -> bool:
    is_untitled = not (table.header and table.header[column])
    return is_untitled and not table.first_row[column] and bool(np.isnan(table.values[:, column]).all())


def _is_named_index(table: Table, title: str, column: int, first: int) -> bool:
    name = names.plain(title)
    if name in names.INDEX:
        return bool(name) or column == first
    return name in names.COUNTER and _counts_rows(table, column)


def _counts_rows(table: Table, column: int) -> bool:
    values = table.values[:, column]
    return len(values) > 2 and values[0] in (0, 1) and np.array_equal(values, values[0] + np.arange(len(values)))


def _starts_with_counter(table: Table, columns: list[int]) -> bool:
    """Whether the first of `columns` counts the rows, and no heading such as a1 vouches for it as data."""
    if len(columns) < 2 or not _counts_rows(table, columns[0]):
        return False
    return not table.header or len(_series(table, columns)[0]) == 1


def _checked_matrix(table: Table, columns: list[int], readings_have_index: bool) -> list[int]:
    stems = {names.stem(table.title(column)) for column in columns}
    if any(stem.replace(*parts, 1) in stems - {stem} for stem in stems for parts in _COMPLEX_PARTS):
        raise InputError(f"{table.path}: real and imaginary parts are in separate columns; write each entry as 1+2i.")
    if not _starts_with_counter(table, columns):
        return _in_numbered_order(table, columns)
    finding = f"column {columns[0] + 1} counts the rows"
    if readings_have_index or (table.header and len(_series(table, columns[1:])) == 1):
        warn(table.path, f"{finding} and was left out of the matrix; head it 'index' to confirm.")
        return _in_numbered_order(table, columns[1:])
    raise InputError(
        f"{table.path}: {finding}, so it could be an index or part of the matrix; "
        "use the header 'index,a1,a2,...' to leave it out or 'a1,a2,...' to keep it."
    )


def _in_numbered_order(table: Table, columns: list[int]) -> list[int]:
    """A series in the order of its numbers, so that a1, a10, a2 still gives x1, x2, x10."""
    numbers = {column: re.findall(r"\d+", table.title(column)) for column in columns}
    if len(_series(table, columns)) > 1 or any(len(found) != 1 for found in numbers.values()):
        return columns
    return sorted(columns, key=lambda column: int(numbers[column][0]))


def _series(table: Table, columns: list[int]) -> list[list[int]]:
    """`columns`, grouped by the stem of their headings. Without a header they are one group."""
    groups = defaultdict(list)
    for column in columns:
        groups[names.stem(table.title(column))].append(column)
    return list(groups.values())


def _usual_measurements(table: Table, columns: list[int]) -> list[list[int]]:
    usual = [group for group in _series(table, columns) if names.stem(table.title(group[0])) in names.MEASUREMENTS]
    # "measurement" can head the row numbers.
    return [group for group in usual if len(columns) == 1 or len(group) > 1 or not _counts_rows(table, group[0])]


def _titles(table: Table, columns: Iterable[int]) -> str:
    return names.listing(table.title(column) for column in columns)


def _ask(table: Table, problem: str, fix: str) -> InputError:
    rows, width = table.values.shape
    contents = f"columns {_titles(table, range(width))}" if table.header else f"{rows}x{width}, no header"
    return InputError(f"{table.path}: {problem} ({contents}); use {fix}.")
