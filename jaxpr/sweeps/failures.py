"""What a sweep says when the machine fails it."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path

import jax

_OUT_OF_MEMORY = re.compile("RESOURCE_EXHAUSTED|out of memory", re.IGNORECASE)


@contextlib.contextmanager
def resuming(folder: Path | None) -> Iterator[None]:
    """Add to a failure of the machine, such as a full disk, that the work so far is safe."""
    hint = "" if folder is None else f". Finished chunks are in {folder}; run the same command to resume."
    try:
        yield
    except OSError as error:
        if folder is None:
            raise
        kind = next(kind for kind in type(error).__mro__ if kind.__module__ == "builtins")
        explained = kind(f"{error.strerror}: {error.filename}{hint}" if error.filename else f"{error}{hint}")
        explained.errno = error.errno
        raise explained from error
    except (MemoryError, jax.errors.JaxRuntimeError) as error:
        if not isinstance(error, MemoryError) and not _OUT_OF_MEMORY.search(str(error)):
            raise
        detail = f" ({error})" if str(error) else ""
        raise MemoryError(f"out of memory{detail}. Lower `memory`, n or m{hint}") from error
