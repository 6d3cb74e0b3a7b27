"""JAX's own cache, which the commands switch on for whatever `jaxpr.programs` cannot keep, and mend."""

import contextlib
import glob
import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxpr import _cache_folder
from jaxpr._cache_folder import JAX_SETTING, PROGRAMS

_COMPLAINT = re.compile(r"Error (?:reading|writing) persistent compilation cache entry for '(.+?)'")


@contextlib.contextmanager
def keeping_compiled_code() -> Iterator[None]:
    """Let later commands reuse this one's compilations. Enter it before JAX is imported."""
    moved = JAX_SETTING in os.environ
    if not moved:
        _use_own_folder()
    if not os.environ.get(JAX_SETTING):
        yield
        return
    folder, show = Path(os.environ[JAX_SETTING]), warnings.showwarning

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
        if not moved:
            _cache_folder.trim(folder, [f"{PROGRAMS}/*", "*-cache"])


def _use_own_folder() -> None:
    if (folder := _cache_folder.find(None)) is None:
        return
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    if os.access(folder, os.W_OK):
        os.environ[JAX_SETTING] = str(folder)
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
