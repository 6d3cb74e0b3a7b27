"""Loading a matrix and its measurements from one file or two."""

import os
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxpr.errors import InputError
from jaxpr.files import choosing, columns, mat_files, numpy_files, rows
from jaxpr.files.choosing import Candidates, Container
from jaxpr.files.formats import detect_format
from jaxpr.files.guards import reading
from jaxpr.files.tables import Table, read_table
from jaxpr.files.variables import Variable

_LOOKS_LIKE_FILE = re.compile(r".*\.(npy|npz|mat|h5|hdf5?|csv|tsv|txt|dat|xlsx?)", re.IGNORECASE)

Source = Container | Table


class LoadedProblem(NamedTuple):
    matrix: np.ndarray  # (m, n)
    measurements: np.ndarray  # Real, (m,) or (m, B); NaN where unmeasured.
    inputs: tuple[Path, ...]
    matrix_name: str
    measurements_name: str


class _Request(NamedTuple):
    """Where to look for one of the two arrays, and its name if the user gave one."""

    source: Source
    name: str | None


def load_problem(file: Path, matrix: str | None = None, measurements: str | None = None) -> LoadedProblem:
    """Read a problem. `matrix` and `measurements` are each a name in `file`, a file, or FILE:NAME."""
    opened = [_open(file)]
    for_matrix, for_readings = _locate(matrix, opened), _locate(measurements, opened)
    if opened[0] is not for_matrix.source and opened[0] is not for_readings.source:
        raise InputError(f"{file}: not used, as --matrix and --measurements name other files; drop one flag.")
    if for_matrix.source is for_readings.source and isinstance(for_matrix.source, Table):
        a, y = _from_one_table(for_matrix.source, for_matrix.name, for_readings.name)
    else:
        a, y = _choose(for_matrix, for_readings)
    if len(a.shape) != 2:
        raise InputError(f"{a.path}: {a.name!r} is a vector of {a.shape_text}; --matrix needs a 2-D array.")
    inputs = tuple(source.path for source in opened)
    return LoadedProblem(
        a.read(), _real_readings(y), inputs, _label(a, for_matrix, file), _label(y, for_readings, file)
    )


def load_array(file: Path, flag: str) -> tuple[np.ndarray, Path]:
    """One more real array, and the file that holds it. `flag` is a name in `file`, a file, or FILE:NAME."""
    source, name = _locate(flag, [_open(file)])
    if isinstance(source, Table):
        chosen = columns.measurement_columns(source, name)
        variable = _as_variable(source, chosen, source.take(chosen, allow_missing=False))
    elif name is None and len(usable := [one for one in source.variables if not one.defect]) == 1:
        variable = usable[0]
    elif name is None:
        raise source.error("it is not clear which array is meant", f"name one, as in {source.path.name}:NAME")
    else:
        variable = source.get(name)
    return _real_readings(variable), source.path


def _open(path: Path) -> Source:
    file_format = detect_format(path)
    with reading(path):
        if file_format == "text":
            return rows.without_numbered_header(read_table(path))
        if file_format in ("hdf5", "mat73"):
            from jaxpr.files.hdf5_files import list_hdf5  # Importing h5py is slow.

            return Container(path, list_hdf5(path, is_matlab=file_format == "mat73"))
        listers = {
            "npy": numpy_files.list_npy,
            "npz": numpy_files.list_npz,
            "mat4": mat_files.list_mat4,
            "mat5": mat_files.list_mat5,
        }
        return Container(path, listers[file_format](path))


def _locate(flag: str | None, opened: list[Source]) -> _Request:
    """What a flag refers to. A further file is added to `opened`."""
    main = opened[0]
    if flag is None or (main.has(flag) if isinstance(main, Container) else columns.find_columns(main, flag)):
        return _Request(main, flag)
    # Either part of FILE:NAME may hold a colon of its own.
    splits = [(flag, None)] + [(flag[: m.start()], flag[m.end() :] or None) for m in re.finditer(":", flag)]
    for exists in (os.path.isfile, _LOOKS_LIKE_FILE.fullmatch, os.path.isdir):
        for text, name in splits:
            if exists(text := os.path.expanduser(text)):  # noqa: PTH111 (Path raises for an unknown user)
                return _Request(_open_once(Path(text), opened), name)
    return _Request(main, flag)


def _open_once(path: Path, opened: list[Source]) -> Source:
    for source in opened:
        if path.exists() and path.samefile(source.path):
            return source
    opened.append(_open(path))
    return opened[-1]


def _from_one_table(table: Table, matrix: str | None, measurements: str | None) -> tuple[Variable, Variable]:
    in_matrix, in_readings = columns.split_columns(table, matrix, measurements)
    return (
        _as_variable(table, in_matrix, table.take(in_matrix, allow_missing=False)),
        _as_variable(table, in_readings, table.take(in_readings, allow_missing=True)),
    )


def _choose(for_matrix: _Request, for_readings: _Request) -> tuple[Variable, Variable]:
    (matrix_source, matrix_name), (source, name) = for_matrix, for_readings
    if isinstance(source, Table):
        if isinstance(matrix_source, Table):
            matrix_source = rows.without_numbered_header(matrix_source, rows.length_below_numbers(source))
            a = _table_matrix(matrix_source, matrix_name, columns.has_index(source))
        else:
            a = _matrix_for_table(matrix_source, matrix_name, source)
        return a, _table_readings(source, name, a.shape[0])
    taken = source.get(name) if name is not None else None
    if isinstance(matrix_source, Table):
        readings = choosing.measurement_candidates(source, name)
        count = choosing.reading_count(readings.variables[0]) if len(readings.variables) == 1 else None
        a = _table_matrix(rows.without_numbered_header(matrix_source, count), matrix_name, False)
        return choosing.choose_pair(source, Candidates([a], named=True), readings)
    matrices = choosing.matrix_candidates(matrix_source, matrix_name, taken)
    only_matrix = matrices.variables[0] if len(matrices.variables) == 1 else None
    readings = choosing.measurement_candidates(source, name, only_matrix)
    if only_matrix is not None and readings.variables == [only_matrix]:
        raise source.error(f"{only_matrix.name!r} cannot be both arrays", "name two different variables")
    in_doubt = matrix_source if readings.named and len(readings.variables) == 1 else source
    return choosing.choose_pair(in_doubt, matrices, readings)


def _matrix_for_table(container: Container, name: str | None, table: Table) -> Variable:
    matrices = choosing.matrix_candidates(container, name)
    if len(matrices.variables) == 1 and matrices.named:
        return matrices.variables[0]
    # Blank lines and a numbered header leave the table's length open until the matrix is known.
    length = len(table.values) if len(table.values) > 1 else table.values.shape[1]
    heights = {variable.shape[0] for variable in matrices.variables}
    options = (length, *range(length + 1, length + len(table.gaps) + 1), length - 1)
    length = next((option for option in options if option in heights), length)
    stand_in = Variable(table.path, table.path.name, (length,))
    return choosing.choose_pair(container, matrices, Candidates([stand_in], named=True))[0]


def _table_matrix(table: Table, name: str | None, readings_have_index: bool) -> Variable:
    chosen = columns.matrix_columns(table, name, readings_have_index)
    return _as_variable(table, chosen, table.take(chosen, allow_missing=False))


def _table_readings(table: Table, name: str | None, matrix_rows: int) -> Variable:
    table = rows.without_numbered_header(table, matrix_rows)
    chosen = columns.measurement_columns(table, name)
    readings = rows.fit_readings(table, table.take(chosen, allow_missing=True), matrix_rows)
    return _as_variable(table, chosen, readings)


def _as_variable(table: Table, chosen: list[int], values: np.ndarray) -> Variable:
    first, last = table.title(chosen[0]), table.title(chosen[-1])
    name = first if len(chosen) == 1 else f"{first}..{last}"
    if not table.header:
        is_whole = len(chosen) == table.values.shape[1]
        name = table.path.name if is_whole else f"column{'s' * (len(chosen) > 1)} {name}"
    return Variable(table.path, name, values.shape, values.dtype, lambda: values)


def _real_readings(variable: Variable) -> np.ndarray:
    values = variable.read()
    if np.iscomplexobj(values):
        if np.any(values.imag[~np.isnan(values)]):
            raise InputError(
                f"{variable.path}: {variable.name!r} is complex, but measurements are real; "
                "save their magnitudes, or check that --matrix and --measurements are not swapped."
            )
        values = np.ascontiguousarray(np.where(np.isnan(values), np.nan, values.real))
    return values.reshape(-1) if variable.is_vector else values


def _label(variable: Variable, request: _Request, main: Path) -> str:
    """The array's name for a summary: NAME in the main file, FILE:NAME in another, FILE if it has none."""
    path = request.source.path
    is_nameless = isinstance(request.source, Container) and len(request.source.variables) == 1
    if variable.name == path.name or (is_nameless and variable.name == path.stem):
        return path.name
    return variable.name if path == main else f"{path.name}:{variable.name}"
