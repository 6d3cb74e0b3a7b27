"""The folder of compiled code: where it is, and how large it may grow. It does not import JAX."""

import contextlib
import os
from pathlib import Path

PROGRAMS = "jaxpr-programs"
JAX_SETTING = "JAX_COMPILATION_CACHE_DIR"
_OFF = ("0", "off", "no", "false")
_MOST_BYTES = 500 * 10**6


def find(chosen: str | None) -> Path | None:
    """JAX's cache folder if one was `chosen`, or else the user's own for jaxpr. None if caching is switched off."""
    if os.environ.get("JAXPR_CACHE", "").lower() in _OFF or chosen == "" or "://" in (chosen or ""):
        return None
    if chosen is not None:
        return Path(chosen)
    import platformdirs

    return platformdirs.user_cache_path("jaxpr", appauthor=False)


def trim(folder: Path, patterns: list[str]) -> None:
    """Delete the entries that were used longest ago until the rest fit.

    JAX's own limit will not do: with it, every write fails in a folder that has entries from before it was set.
    """
    entries = []
    for path in (path for pattern in patterns for path in folder.glob(pattern)):
        with contextlib.suppress(OSError):  # Another process may be trimming too.
            status = path.stat()
            entries.append((max(status.st_atime, status.st_mtime), status.st_size, path))
    room = _MOST_BYTES
    for _, size, path in sorted(entries, reverse=True):
        if size <= room:
            room -= size
        else:
            with contextlib.suppress(OSError):
                path.unlink()
