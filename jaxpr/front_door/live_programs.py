"""A bound on the compiled programs that stay in memory.

JAX frees none by itself. On a CPU each holds hundreds of memory mappings, and XLA aborts the interpreter when the
system refuses one more.
"""

import gc
import itertools
import threading
from pathlib import Path
from typing import Any

import jax

MOST_PROGRAMS = 128
_SHARE_OF_MAPPINGS = 0.5  # The rest is for the caller's own code, and for programs that are being compiled.
_FEWEST_PROGRAMS = 8  # If so few are live, the mappings are someone else's, and dropping ours would only slow us.
_DROPS_BEFORE_CLEARING_ALL = 8

_live: dict[Any, int] = {}  # Each jitted function's number of programs.
_drops = itertools.count(1)
_lock = threading.Lock()


def call_bounded(function: Any, *arguments: Any, **static: Any) -> Any:
    """Call a jitted function. If that compiles one program too many, all are dropped, and compile again when used."""
    result = function(*arguments, **static)
    if function._cache_size() != _live.get(function):
        with _lock:
            _live[function] = function._cache_size()
            count = live_programs()
            if count > MOST_PROGRAMS or (count > _FEWEST_PROGRAMS and _crowded()):
                _drop_programs()
    return result


def live_programs() -> int:
    return sum(function._cache_size() for function in list(_live))


def mappings() -> tuple[int, int] | None:
    """This process's memory mappings, and the most that it may have. Only Linux has such a limit."""
    try:
        return Path("/proc/self/maps").read_bytes().count(b"\n"), int(Path("/proc/sys/vm/max_map_count").read_text())
    except OSError:
        return None


def _crowded() -> bool:
    counts = mappings()
    return counts is not None and counts[0] > _SHARE_OF_MAPPINGS * counts[1]


def _drop_programs() -> None:
    for function in _live:
        function.clear_cache()
    _live.clear()
    gc.collect()
    # JAX's own functions keep a little for every shape too. Clearing that costs the caller's programs, so it is rare.
    if next(_drops) % _DROPS_BEFORE_CLEARING_ALL == 0 or _crowded():
        jax.clear_caches()
