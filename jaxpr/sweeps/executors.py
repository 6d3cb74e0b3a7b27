"""Where chunks run: in this process's threads, or on a Dask cluster. Only the caller writes results."""

import contextlib
import itertools
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Any

import pyarrow as pa

from jaxpr.errors import InputError
from jaxpr.sweeps.chunk import Chunk, compute_chunk

Compute = Callable[[Iterable[Chunk]], Iterator[pa.Table]]
_CONNECT_SECONDS = 15


@contextlib.contextmanager
def local_threads(count: int) -> Iterator[Compute]:
    """Compiled code releases the interpreter, so one thread draws its next matrix while another solves."""
    stop, pool = threading.Event(), ThreadPoolExecutor(count)
    try:
        yield lambda chunks: _as_finished(
            chunks, lambda chunk: pool.submit(compute_chunk, chunk, stop), lambda: count + 1
        )
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def cluster(scheduler: Any) -> Iterator[Compute]:
    """`scheduler` is an address or a `distributed.Client`. Dask reruns the chunks of a worker that dies."""
    try:
        import distributed
    except ImportError as error:
        raise InputError('a scheduler needs Dask: in the clone, run pip install ".[cluster]"') from error
    with contextlib.ExitStack() as stack:
        client = scheduler
        if not isinstance(scheduler, distributed.Client):
            try:
                client = stack.enter_context(
                    distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
                )
            except (OSError, ValueError, TypeError) as error:
                raise InputError(f"cannot reach the scheduler {scheduler!r}: {error}") from error
        executor = client.get_executor(pure=False)
        stack.callback(executor.shutdown, wait=False)

        def submit(chunk: Chunk) -> Future:
            return executor.submit(_Task(chunk))

        yield lambda chunks: _as_finished(chunks, submit, lambda: 2 * sum(client.nthreads().values()) + 2)


class _Task:
    """Keeps Dask from taking the chunk's tuples and lists apart in search of other tasks."""

    def __init__(self, chunk: Chunk) -> None:
        self.chunk = chunk

    def __call__(self) -> pa.Table:
        return compute_chunk(self.chunk)


def _as_finished(
    chunks: Iterable[Chunk], submit: Callable[[Chunk], Future], window: Callable[[], int]
) -> Iterator[pa.Table]:
    """Keep a bounded number of chunks in flight, so that memory does not grow with the number of trials."""
    waiting, running = iter(chunks), set[Future]()
    while True:
        running |= {submit(chunk) for chunk in itertools.islice(waiting, max(0, window() - len(running)))}
        if not running:
            return
        finished, running = wait(running, timeout=5, return_when=FIRST_COMPLETED)
        for future in finished:
            yield future.result()
