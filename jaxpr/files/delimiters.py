"""Finding what separates the cells of a text table, and splitting lines there."""

import csv
import re
from itertools import pairwise
from pathlib import Path

from jaxpr.errors import InputError
from jaxpr.files.cells import is_grouped_by_spaces, is_label, is_missing, is_number
from jaxpr.files.guards import warn

SPACES = " "
ONE_COLUMN = ""

_SAMPLE_LINES = 200
_QUOTED = re.compile(r'"[^"]*"')
_SPACED_CELL = re.compile(r'"[^"]*"|\([^()]*\)|[^ \t]+')
_SPACED_COMPLEX = re.compile(r"(?<=[\d.]) +([-+−]) +(?=[\d.,]+(?:[eEdD][-+]?\d+)? ?\*?[ij])")
# As two integer columns, these would have a signed or leading zero, or an implausible size.
_SURELY_DECIMAL = re.compile(r"^[-−]0,|,0\d")
_LIKELY_DECIMAL = re.compile(r",\d{8}|,\d+[eEdD]")


def split_line(line: str, delimiter: str) -> list[str]:
    if delimiter == ONE_COLUMN:
        return [line.strip().strip('"').strip()]
    if delimiter == SPACES:
        if line.isascii() and not any(mark in line for mark in '"(ij'):
            return line.split()  # The usual case, and much faster.
        return [cell.strip('"').strip() for cell in _SPACED_CELL.findall(_SPACED_COMPLEX.sub(r"\1", line))]
    if '"' in line:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    return [cell.strip() for cell in line.split(delimiter)]


def find_delimiter(path: Path, lines: list[tuple[int, str]]) -> str:
    """The delimiter of the numbered, non-blank `lines`, judged from the end, away from any title."""
    sample = [_QUOTED.sub("0", text[:2000]).strip() for _, text in lines[-_SAMPLE_LINES:]]
    sample = [text for text in sample if re.search(r"(?<![^\W\d])\d", text)] or sample
    sample = sample[len(sample) // 4 :]
    for delimiter in ";\t|":
        # A tab after a comma is padding.
        if 2 * sum(delimiter in text.replace(",\t", ",") for text in sample) > len(sample):
            return delimiter
    with_comma = [text for text in sample if "," in text and not all(map(is_label, text.split(",")))]
    if with_comma and not all(_commas_are_inside_numbers(text) for text in with_comma):
        return ","
    if 2 * sum(len(split_line(text, SPACES)) > 1 for text in sample) > len(sample):
        if all(map(is_grouped_by_spaces, sample)):
            warn(path, f"{sample[0]!r} was read as columns; if it is one number, save it without spaces.")
        return SPACES
    return _one_column_or_two(path, lines)


def _commas_are_inside_numbers(text: str) -> bool:
    cells = [cell for cell in split_line(text, SPACES) if "," in cell]
    return all(is_number(cell) and cell.strip(",") == cell for cell in cells)


def _one_column_or_two(path: Path, lines: list[tuple[int, str]]) -> str:
    """Settle whether lines such as 12,5 hold one number or two."""
    numbers = [(line, text.strip()) for line, text in lines if is_number(text.strip())]
    with_comma = [(line, text) for line, text in numbers if "," in text and '"' not in text]
    if not with_comma:
        is_table = all(len(split_line(text, ",")) > 1 for _, text in lines[-2:])
        return "," if is_table else ONE_COLUMN
    above = [text for line, text in lines if line < numbers[0][0] and not is_missing(text.strip())]
    header = split_line(above[-1], ",") if above else []
    if any(_SURELY_DECIMAL.search(text) for _, text in with_comma):
        return ONE_COLUMN
    # A line without a comma is a whole number, so there is no second column.
    if len(with_comma) < len(numbers):
        return ONE_COLUMN
    firsts = [text.partition(",")[0] for _, text in with_comma]
    counts_rows = len(firsts) > 2 and all(map(str.isdecimal, firsts))
    counts_rows = counts_rows and all(int(b) - int(a) == 1 for a, b in pairwise(firsts))
    has_other_rows = any("," in text and not is_number(text.strip()) for n, text in lines if n > numbers[0][0])
    if len(header) > 1 or counts_rows or has_other_rows or all(text.count(",") > 1 for _, text in with_comma):
        return ","
    if any(_LIKELY_DECIMAL.search(text) for _, text in with_comma):
        return ONE_COLUMN
    if header and len(above[-1].split()) == 1:  # One word is a column's name; more could be a title.
        return ONE_COLUMN
    line, text = with_comma[0]
    raise InputError(
        f"{path}: line {line}: {text!r} could be one number or two columns; "
        "add a first line 'sep=;' for decimal commas or 'sep=,' for columns."
    )
