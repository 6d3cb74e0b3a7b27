"""A bound on the compiled programs that stay in memory.

JAX frees none by itself. On a CPU each holds hundreds of memory mappings, and XLA aborts the interpreter when the
system refuses one more.
"""

import collections
import gc
import itertools
import threading
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

import jax

MOST_PROGRAMS = 128
_SHARE_OF_MAPPINGS = 0.5  # The rest is for the caller's own code, and for programs that are being compiled.
_FEWEST_PROGRAMS = 8  # If so few are live, the mappings are someone else's, and dropping ours would only slow us.
_DROPS_BEFORE_CLEARING_ALL = 16


class _Slot:
    """Threads that want the same program wait for the first to make it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.program: Any = None


_slots: collections.OrderedDict[Hashable, _Slot] = collections.OrderedDict()  # The one used longest ago is first.
_drops = itertools.count(1)
_lock = threading.Lock()


def program(signature: Hashable, make: Callable[[], Any]) -> Any:
    """The live program of that signature, or a new one, for which older ones may have to go."""
    with _lock:
        slot = _slots.get(signature)
        if slot is None:
            _make_room()
            slot = _slots[signature] = _Slot()
        _slots.move_to_end(signature)
    with slot.lock:
        if slot.program is None:
            slot.program = make()
        return slot.program


def live_programs() -> int:
    return len(_slots)


def forget() -> None:
    """Drop them all. `jax.clear_caches` does not reach them."""
    with _lock:
        _slots.clear()


def mappings() -> tuple[int, int] | None:
    """This process's memory mappings, and the most that it may have. Only Linux has such a limit."""
    try:
        return Path("/proc/self/maps").read_bytes().count(b"\n"), int(Path("/proc/sys/vm/max_map_count").read_text())
    except OSError:
        return None


def _crowded() -> bool:
    counts = mappings()
    return counts is not None and counts[0] > _SHARE_OF_MAPPINGS * counts[1]


def _make_room() -> None:
    if len(_slots) < MOST_PROGRAMS and not (len(_slots) >= _FEWEST_PROGRAMS and _crowded()):
        return
    for _ in range(-(-len(_slots) // 2)):
        _slots.popitem(last=False)
    gc.collect()
    # JAX's own functions keep a little for every shape too. Clearing that costs the caller's programs, so it is rare.
    if next(_drops) % _DROPS_BEFORE_CLEARING_ALL == 0 or _crowded():
        jax.clear_caches()
