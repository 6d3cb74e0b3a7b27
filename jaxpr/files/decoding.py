"""Decoding text files as editors, Windows and spreadsheets save them."""

import codecs
import re
from pathlib import Path

from jaxpr.errors import InputError
from jaxpr.files.guards import check_is_file, check_size, reading, warn

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
# Which of each four bytes are zero when the text is mostly ASCII.
_ZERO_PATTERNS: dict[tuple[bool, ...], str] = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x1a\x1c-\x1f]")


def read_text(path: Path) -> str:
    """The text of `path`, without byte-order marks and with every line ending as a line feed."""
    check_is_file(path)
    with reading(path):
        check_size(path, "the text", path.stat().st_size)
        data = path.read_bytes()
        encoding = _wide_encoding(data)
        is_legacy = False
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeDecodeError:
            if encoding:
                raise
            text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
            is_legacy = True
    text = text.rstrip("\x1a")  # DOS tools end a file with Ctrl-Z.
    if _CONTROL_CHARACTER.search(text):
        raise InputError(
            f"{path}: this is neither text nor a known binary format; "
            "check that it is the right file and that it is complete."
        )
    if is_legacy:
        warn(path, "not UTF-8, so it was read as Windows-1252; save it as UTF-8 if names look wrong.")
    text = text.replace("\ufeff", "")  # Files joined end to end keep a mark at each seam.
    # Two carriage returns come from writing CRLF through a Windows text stream.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    lanes = [data[start:4096:4] for start in range(4)]
    return _ZERO_PATTERNS.get(tuple(2 * lane.count(0) > len(lane) for lane in lanes))
