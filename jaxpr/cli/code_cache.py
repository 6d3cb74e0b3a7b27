"""The commands' cache of compiled code: where it is, how large it may grow, and mending it."""

import contextlib
import glob
import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_MOST_BYTES = 500 * 10**6
_FOLDER_SETTING = "JAX_COMPILATION_CACHE_DIR"
_KEPT_PROGRAMS = "jaxpr-programs/*"
_COMPLAINT = re.compile(r"Error (?:reading|writing) persistent compilation cache entry for '(.+?)'")


@contextlib.contextmanager
def keeping_compiled_code() -> Iterator[None]:
    """Let later commands reuse this one's compilations. Enter it before JAX is imported."""
    moved = _FOLDER_SETTING in os.environ
    if not moved:
        _use_own_folder()
    if not os.environ.get(_FOLDER_SETTING):
        yield
        return
    folder, show = Path(os.environ[_FOLDER_SETTING]), warnings.showwarning

    def mend_or_show(message: Warning | str, *details: Any, **named: Any) -> None:
        complaint = _COMPLAINT.match(str(message))
        if not (complaint and _remove_damaged(folder, complaint[1])):
            show(message, *details, **named)

    warnings.showwarning = mend_or_show
    try:
        yield
    finally:
        warnings.showwarning = show
        # A folder that the user chose may hold the entries of other programs, which are not ours to delete.
        _trim(folder, [_KEPT_PROGRAMS] if moved else [_KEPT_PROGRAMS, "*-cache"])


def _use_own_folder() -> None:
    import platformdirs

    try:
        folder = platformdirs.user_cache_path("jaxpr", appauthor=False, ensure_exists=True)
    except OSError:
        return
    if os.access(folder, os.W_OK):
        os.environ[_FOLDER_SETTING] = str(folder)
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")


def _remove_damaged(folder: Path, program: str) -> bool:
    """Delete a program's entries that a kill or a full disk cut short, and say whether there were any.

    JAX writes entries in place and never replaces one. It complains before it compiles, so this run stores a new one.
    """
    from jax._src import compilation_cache

    removed = False
    for entry in folder.glob(f"{glob.escape(program)}-*-cache"):
        try:
            compilation_cache.decompress_executable(entry.read_bytes())
        except Exception:  # Each of JAX's three compressors has its own error.
            with contextlib.suppress(OSError):
                entry.unlink()
                removed = True
    return removed


def _trim(folder: Path, patterns: list[str]) -> None:
    """Delete the entries that were used longest ago until the rest fit.

    JAX's own limit will not do: with it, every write fails in a folder that has entries from before it was set.
    """
    entries = []
    for path in (path for pattern in patterns for path in folder.glob(pattern)):
        with contextlib.suppress(OSError):  # Another command may be trimming too.
            status = path.stat()
            entries.append((max(status.st_atime, status.st_mtime), status.st_size, path))
    room = _MOST_BYTES
    for _, size, path in sorted(entries, reverse=True):
        if size <= room:
            room -= size
        else:
            with contextlib.suppress(OSError):
                path.unlink()
