"""Keeping NumPy's BLAS on one thread while compiled code does the heavy work.

After even a tiny product, BLAS's other threads spin for many milliseconds, on the cores that XLA needs next.
"""

import contextlib
import functools
import threading
from collections.abc import Iterator

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_restore = contextlib.ExitStack()
_holders = 0


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """The limit is the whole process's, so the last of several threads to leave lifts it."""
    global _holders
    with _lock:
        if not _holders:
            _restore.enter_context(_libraries().limit(limits=1, user_api="blas"))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _restore.close()


@functools.cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()
