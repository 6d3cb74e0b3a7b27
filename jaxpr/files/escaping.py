"""Making a user's text safe as a spreadsheet cell or a file name."""

import hashlib
import re

_PLAIN_NAME = re.compile(r"[a-z0-9_]([a-z0-9_.-]{0,98}[a-z0-9_-])?")
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?")


def csv_text(value: str) -> str:
    """`value`, behind an apostrophe if a spreadsheet would run it. Quoting is left to the CSV writer."""
    is_formula = value.startswith(("\t", "\r", "\n")) or value.lstrip().startswith(tuple("=+-@＝＋－＠"))
    return f"'{value}" if is_formula else value


def safe_file_name(text: str) -> str:
    """A portable file name: `text` if it is a plain lower-case id, else its readable part and a digest."""
    # Capitals get a digest too, because "A" and "a" are one file on Windows and macOS.
    if _PLAIN_NAME.fullmatch(text) and not _WINDOWS_DEVICE.fullmatch(text):
        return text
    readable = re.sub(r"[^A-Za-z0-9_-]+", "_", text).strip("_-")[:60]
    digest = hashlib.sha256(text.encode("utf-8", "surrogatepass")).hexdigest()[:12]
    # No plain name holds a "+", so the two kinds cannot collide.
    return f"{readable or 'name'}+{digest}"
