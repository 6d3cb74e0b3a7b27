"""Reading the cells of a text table as numbers."""

import re
from collections.abc import Iterable
from pathlib import Path

from jaxpr.errors import InputError
from jaxpr.files.guards import warn

_MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "null", "none", "missing"})
_LOGICAL = {"true": 1.0, "false": 0.0}
# Typographic minus signs, Fortran's exponent and MATLAB's imaginary unit become Python's.
_SPELLING = str.maketrans({"−": "-", "–": "-", "‐": "-", "‑": "-", "d": "e", "∞": "inf"})
_SPELLING |= {ord(mark) + 0xFEE0: mark for mark in ".,+-"}  # Full-width forms; Python knows only the digits.
_IMAGINARY_UNIT = re.compile(r"\s*\*?(?:im|i|j)(?=\)?$)")
_SPACE_GROUPED = re.compile(r"[+-]?\d{1,3}(?:[ '’\u00a0\u202f\u2009]\d{3})+(?:[.,]\d+)?")
_GROUPED_BY = {
    ",": re.compile(r"[-+−]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d+)?"),
    ".": re.compile(r"[-+−]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d+)?"),
}
_OTHER_MARK = {".": ",", ",": "."}
_DATE_OR_TIME = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{2,4}\b|\d{1,2}:\d\d")
_STARTS_AS_NUMBER = re.compile(r"[-+−–(\[<>~$€£ ]*[.,]?\d|#[A-Z]{3}")


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def parse_number(cell: str, decimal_mark: str = ".") -> float | complex | None:
    """The value in `cell`, or None if it holds none."""
    text = cell.lower()
    if text in _LOGICAL:
        return _LOGICAL[text]
    if "_" in text:  # Python would read "1_2" as 12.
        return None
    text = text.removeprefix("=").strip("'\"").translate(_SPELLING)
    group_mark = _OTHER_MARK[decimal_mark]
    if group_mark in text:
        if not _GROUPED_BY[group_mark].fullmatch(text):
            return None
        text = text.replace(group_mark, "")
    elif _SPACE_GROUPED.fullmatch(text):
        text = re.sub(r"[\s'’]", "", text)
    text = text.replace(",", ".")
    try:
        return float(text)
    except ValueError:
        text, units = _IMAGINARY_UNIT.subn("j", text)
    if not units or text == "j":  # On its own, "i" or "j" is a column's name.
        return None
    try:
        return complex(re.sub(r"\s*([+-])\s*", r"\1", text).replace("+-", "-"))
    except ValueError:
        return None


def is_number(cell: str) -> bool:
    """Whether `cell` is a number with either decimal mark."""
    return parse_number(cell) is not None or parse_number(cell, ",") is not None


def is_grouped_by_spaces(text: str) -> bool:
    return bool(_SPACE_GROUPED.fullmatch(text))


def is_label(cell: str) -> bool:
    """Whether `cell` is a word or a date, as opposed to a number, a mistyped number or a gap."""
    if _DATE_OR_TIME.match(cell):
        return True
    return not (is_missing(cell) or _STARTS_AS_NUMBER.match(cell) or is_number(cell))


def find_decimal_mark(path: Path, cells: Iterable[tuple[int, str]], delimiter: str, declared: bool) -> str:
    """The decimal mark of the whole file, from its (line, cell) pairs. `declared`: it has a sep= line."""
    proof: dict[str, tuple[int, str]] = {}  # A cell that only this decimal mark explains.
    doubt: dict[str, tuple[int, str]] = {}  # A cell such as 1,234, by the mark in it.
    has_hundreds = False
    for line, cell in cells:
        if "." not in cell and "," not in cell:
            has_hundreds = has_hundreds or (len(cell) == 3 and cell.isdigit())
        elif not ("." in proof and "," not in cell) and not ("," in proof and "." not in cell):
            marks = [mark for mark in ".," if parse_number(cell, mark) is not None]
            if len(marks) == 1:
                proof.setdefault(marks[0], (line, cell))
            elif marks:
                doubt.setdefault("," if "," in cell else ".", (line, cell))
    if len(proof) == 2:
        (line, cell), (other_line, other) = proof["."], proof[","]
        raise InputError(
            f"{path}: line {line} has a decimal point ({cell!r}) and line {other_line} a decimal comma "
            f"({other!r}); use one of them throughout."
        )
    if proof:
        return next(iter(proof))
    if "," in doubt:
        line, cell = doubt[","]
        if delimiter != ";" or "." in doubt:
            raise InputError(
                f"{path}: line {line}: the comma in {cell!r} could mark decimals or thousands; "
                "save the numbers with decimal points and without thousands separators."
            )
        if not declared:
            _warn_of_thousands(path, line, cell)
        return ","
    # A point is the usual decimal mark, unless the file is European or 613 stands beside 65.443.
    if "." in doubt and (delimiter == ";" or has_hundreds):
        _warn_of_thousands(path, *doubt["."])
    return "."


def _warn_of_thousands(path: Path, line: int, cell: str) -> None:
    whole = re.sub("[.,]", "", cell)
    warn(
        path,
        f"line {line}: {cell!r} was read as a decimal fraction; "
        f"if it means {whole}, save the file without thousands separators.",
    )
