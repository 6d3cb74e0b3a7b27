"""Reading delimited text into a grid of numbers, with its header, gaps and faults."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from jaxpr.errors import InputError
from jaxpr.files.cells import find_decimal_mark, is_label, is_missing, is_number, parse_number
from jaxpr.files.decoding import read_text
from jaxpr.files.delimiters import find_delimiter, split_line
from jaxpr.files.guards import check_size, warn

# "#N/A" and "#DIV/0!" are a spreadsheet's cells, and "#," begins a header.
_COMMENT = re.compile(r"\s*(?:#(?!N/A|(?:DIV/0|VALUE|REF|NUM|NULL)!|NAME\?|[,;\t])|%|//|```)+")
_END_COMMENT = re.compile(r"(?<=[\d.ij)])\s+#(?![A-Z]{3}|N/A).*")
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)
_EMPTY_ROW = re.compile(r'[\s,;|"]*')
_UNIT = re.compile(r"\[.*\]|\(.*\)|[-–1]|a\.?u\.?|[munµμ]?[WVs]|")
_TOTAL = re.compile(r'[\s,;"]*(?:grand )?(?:totals?|sum|mean|average)"?:?[\s,;]', re.IGNORECASE)

Line = tuple[int, str]


@dataclass
class Table:
    path: Path
    header: list[str] | None
    values: np.ndarray  # NaN where a cell holds no number.
    lines: list[int]  # The line number of each row.
    gaps: list[int]  # The lines below the header that may be unmeasured rows.
    label_columns: set[int]
    first_row: list[str]
    # By column, the first cell that is empty and the first that is not a number.
    missing: dict[int, Line] = field(default_factory=dict)
    faults: dict[int, Line] = field(default_factory=dict)

    def title(self, column: int) -> str:
        return (self.header[column] if self.header else "") or str(column + 1)

    def take(self, columns: Sequence[int], allow_missing: bool) -> np.ndarray:
        problems = [(*self.faults[column], column) for column in columns if column in self.faults]
        if not allow_missing:
            problems += [(*self.missing[column], column) for column in columns if column in self.missing]
        if problems:
            line, cell, column = min(problems, key=lambda problem: (problem[0], problem[2]))
            name = f" ({self.header[column]!r})" if self.header else ""
            where = f"{self.path}: line {line}, column {column + 1}{name}"
            if is_missing(cell):
                raise InputError(f"{where} is {repr(cell) if cell else 'empty'}; the matrix needs a number there.")
            raise InputError(f"{where}: {cell[:40]!r} is not a number; correct it, or start the line with #.")
        values = self.values[:, columns]
        return np.ascontiguousarray(values if np.any(values.imag) else values.real)


def read_table(path: Path) -> Table:
    content, comments, empties, declared = _sort_lines(read_text(path))
    if not content:
        raise _no_numbers(path)
    if len(content) > 2 and _TOTAL.match(content[-1][1]):
        line, _ = content.pop()
        empties = [empty for empty in empties if empty[0] < content[-1][0]]
        warn(path, f"line {line} is a summary and was left out; start it with # to confirm.")
    delimiter = declared or find_delimiter(path, content)
    sample = [split_line(text, delimiter) for _, text in content[-20:]]
    width, label_columns = _layout(sample[len(sample) // 2 :])
    start = _first_data_row(path, content, delimiter, width, label_columns)
    body = content[start:]

    def rows() -> Iterator[tuple[int, list[str]]]:
        # Splitting anew for each pass keeps a large file's cells out of memory.
        return ((line, split_line(text, delimiter)) for line, text in body)

    lengths = [(len(cells), len(_trimmed(cells))) for _, cells in rows()]
    width = max(filled for _, filled in lengths)
    if min(length for length, _ in lengths) < width:
        raise _ragged(path, body, [filled for _, filled in lengths])
    above = content[:start] or [comment for comment in comments if comment[0] < body[0][0]][-1:]
    header = _find_header(above, delimiter, width, min(length for length, _ in lengths), is_comment=not start)
    width = len(header) if header else width
    check_size(path, "the table", 8 * width * len(body))

    numeric_cells = ((line, cell) for line, cells in rows() for i, cell in enumerate(cells) if i not in label_columns)
    is_plain_csv = delimiter == "," and not any('"' in text for _, text in body)
    mark = "." if is_plain_csv else find_decimal_mark(path, numeric_cells, delimiter, bool(declared))
    top = content[start - 1][0] if start else 0
    # In a wider table an unmeasured row still has its delimiters, so a blank line means nothing.
    gaps = [line for line, text in empties if line > top and (width == 1 or text.strip(" "))]
    first_row = split_line(body[0][1], delimiter)
    values = np.zeros((len(body), width))
    table = Table(path, header, values, [line for line, _ in body], gaps, label_columns, first_row)
    for row, (line, cells) in enumerate(rows()):
        _fill_row(table, row, line, cells[:width], mark)
    # A column with words only at its end is damaged data, not labels.
    table.label_columns = {i for i in label_columns if i < width and _is_mostly_labels(table, i)}
    return table


def _is_mostly_labels(table: Table, column: int) -> bool:
    return bool(np.isnan(table.values[:, column]).mean() > 0.5)


def _sort_lines(text: str) -> tuple[list[Line], list[Line], list[Line], str]:
    """The lines with content, the comments, the empty rows, and the delimiter of Excel's sep= line."""
    content: list[Line] = []
    comments: list[Line] = []
    empties: list[Line] = []
    declared = ""
    for number, line in enumerate(text.removesuffix("\n").split("\n"), start=1):
        if not content and (match := _SEP_LINE.fullmatch(line)):
            declared = match[1]
        elif match := _COMMENT.match(line):
            comments.append((number, line[match.end() :]))
        elif _EMPTY_ROW.fullmatch(line):
            empties.append((number, line))
        else:
            content.append((number, _END_COMMENT.sub("", line) if "#" in line else line))
    return content, comments, empties, declared


def _trimmed(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def _layout(rows: list[list[str]]) -> tuple[int, set[int]]:
    """The width of these data rows, and the columns that hold labels."""
    width = max(len(_trimmed(cells)) for cells in rows)
    labels = set()
    for column in range(width):
        filled = [cells[column] for cells in rows if column < len(cells) and not is_missing(cells[column])]
        if filled and all(map(is_label, filled)):
            labels.add(column)
    return width, labels


def _first_data_row(path: Path, content: list[Line], delimiter: str, width: int, labels: set[int]) -> int:
    """The index of the first row below the titles and the header."""
    damaged_since = None
    for index, (_, text) in enumerate(content):
        cells = _trimmed(split_line(text, delimiter))
        filled = [cell for column, cell in enumerate(cells) if cell and column not in labels]
        if filled and all(is_number(cell) or is_missing(cell) for cell in filled):
            return index if damaged_since is None else damaged_since
        # A full row with a typing error is data to complain about, not a title to pass over.
        if len(cells) < width or all(is_label(cell) or is_missing(cell) for cell in filled):
            damaged_since = None
        elif damaged_since is None and len(cells) == width and not _is_header(cells):
            damaged_since = index
    if damaged_since is None:
        raise _no_numbers(path)
    return damaged_since


def _is_header(cells: list[str]) -> bool:
    """Whether a row with some digits is a header all the same: "index,0,1,2", "2024 run"."""
    if len(cells) == 1:
        return len(re.findall(r"[^\W\d]", cells[0])) > 3 and not cells[0].startswith("#")
    return is_label(cells[0]) and is_numbering(cells[1:])


def is_numbering(cells: list[str]) -> bool:
    """Whether `cells` are written exactly as 0, 1, 2, ... or 1, 2, 3, ..."""
    return any(all(cell == str(i) for i, cell in enumerate(cells, start)) for start in (0, 1))


def _find_header(above: list[Line], delimiter: str, width: int, room: int, is_comment: bool) -> list[str] | None:
    for line, text in reversed(above):
        cells = _trimmed(split_line(text, delimiter))
        # Names do not repeat, but the units in a row below them do.
        if line > above[0][0] and (len(set(cells)) < len(cells) or all(map(_UNIT.fullmatch, cells))):
            continue
        if is_comment and any(map(is_number, cells)):  # A row that was commented out.
            return None
        if width <= len(cells) <= room:
            return cells
        if len(cells) == width - 1 and text.startswith('"') and text.count('"') == 2 * len(cells) > 2:
            return ["", *cells]  # R gives its row names no heading.
    return None


def _fill_row(table: Table, row: int, line: int, cells: list[str], decimal_mark: str) -> None:
    if decimal_mark == "." and "_" not in "".join(cells):
        try:
            # complex() would also take "j" and an accountant's negative, "(2.5)".
            if np.iscomplexobj(table.values) and all(cell.rstrip(")")[1:].endswith("j") for cell in cells):
                table.values[row] = list(map(complex, cells))
            else:
                table.values[row] = list(map(float, cells))
            return
        except ValueError:
            pass  # Some cell needs the slower, more tolerant parser.
    for column, cell in enumerate(cells):
        value = parse_number(cell, decimal_mark)
        if value is None:
            (table.missing if is_missing(cell) else table.faults).setdefault(column, (line, cell))
        elif isinstance(value, complex) and not np.iscomplexobj(table.values):
            table.values = table.values.astype(np.complex128)
        table.values[row, column] = np.nan if value is None else value


def _no_numbers(path: Path) -> InputError:
    return InputError(f"{path}: found no rows of numbers; give a CSV, .npy, .npz, .mat or HDF5 file.")


def _ragged(path: Path, body: list[Line], lengths: list[int]) -> InputError:
    usual = Counter(lengths).most_common(1)[0][0]
    (line, text), length = next(pair for pair in zip(body, lengths, strict=True) if pair[1] != usual)
    return InputError(
        f"{path}: line {line} ({text.strip()[:40]!r}) has {length} cells where the others have {usual}; "
        "correct it, or start the line with #."
    )
