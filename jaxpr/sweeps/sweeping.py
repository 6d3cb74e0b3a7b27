"""Running a sweep: find the rows that are missing, compute them in chunks, and keep each as it arrives."""

import collections
import contextlib
import math
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from rich import progress as bars
from rich.console import Console

from jaxpr._checks import real_number, whole_number
from jaxpr.errors import InputError
from jaxpr.sweeps import adaptive, executors
from jaxpr.sweeps.chunk import Chunk, on_cpu, trials_per_device
from jaxpr.sweeps.plan import Family, default_budget, plan, size_text
from jaxpr.sweeps.spec import Cell, SweepSpec
from jaxpr.sweeps.store import Store, open_store, tidy

_BYTES_PER_ROW = 600
_ENTRIES_PER_CHUNK = 10**8  # Matrix entries over all cells: some seconds of work, the most that a kill loses.
_MOST_TRIALS_PER_CHUNK = 10


def sweep(
    *,
    out: str | Path | None = None,
    scheduler: Any = None,
    memory: float | None = None,
    batch: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Run every solver on every cell of a grid, and return one row a trial.

    `options` are the fields of `SweepSpec`, such as `solvers`, `n`, `m`, `k`, `trials`, `field`, `seed`,
    `max_steps` and `dtype`. The other arguments are those of `run_sweep`.
    """
    spec = SweepSpec.from_options(options)
    return run_sweep(spec, out=out, scheduler=scheduler, memory=memory, batch=batch, progress=progress)


def run_sweep(
    spec: SweepSpec,
    *,
    out: str | Path | None = None,
    scheduler: Any = None,
    memory: float | None = None,
    batch: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Run a sweep. No argument but `spec` changes which problems are solved.

    Args:
        spec: the grid.
        out: a folder to keep the rows in. Rows that it already holds are not computed again.
        scheduler: the address of a Dask scheduler, or a `distributed.Client`.
        memory: the budget in bytes. By default half of what is free.
        batch: trials side by side on each device. By default one on a CPU, and all that fit elsewhere.
        progress: show a bar on standard error. By default only on a terminal.
    """
    budget = default_budget() if memory is None else int(min(real_number("memory", memory, 1), 2.0**62))
    batch = None if batch is None else whole_number("batch", batch, 1)
    needed = spec.size * spec.trials * _BYTES_PER_ROW
    if needed > max(budget, default_budget()):
        raise InputError(
            f"{spec.size:,} cells of {spec.trials:,} trials need about {size_text(needed)} of memory for "
            f"their rows, but the budget is {size_text(budget)}. Split the grid."
        )
    cells = spec.cells()
    whole = plan(spec, cells, budget, on_cpu())
    threads = 1 if scheduler is not None else _threads(whole, budget, batch)

    def planned(some: list[Cell]) -> list[Family]:
        return whole if len(some) == len(cells) else plan(spec, some, budget, on_cpu())

    with contextlib.ExitStack() as stack:
        compute = stack.enter_context(
            executors.local_threads(threads) if scheduler is None else executors.cluster(scheduler)
        )
        store = Store() if out is None else stack.enter_context(open_store(Path(out), spec, scheduler is not None))
        bar = stack.enter_context(_progress_bar(progress))
        wanted: dict[str, int] = {}
        for active, trials in _stages(spec, cells, store):
            wanted |= {cell.identity: trials for cell in active}
            done = _done(active, trials, store)
            task = bar.add_task(f"{len(active)} cells x {trials} trials", total=done.size, completed=int(done.sum()))
            for rows in compute(_chunks(spec, active, done, planned, budget, batch)):
                store.add(rows)
                bar.advance(task, len(rows))
        table = store.frame()
    return tidy(table[table["trial"] < table["cell"].map(wanted)])


def _threads(families: list[Family], budget: int, batch: int | None) -> int:
    """One CPU device leaves cores idle on a single trial, so several run at once, as memory allows."""
    if not on_cpu() or jax.local_device_count() > 1:
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    each = max(family.memory for family in families) * trials_per_device(families, budget, batch)
    return max(1, min(cores, budget // each))


def _stages(spec: SweepSpec, cells: list[Cell], store: Store) -> Iterator[tuple[list[Cell], int]]:
    """The cells to bring up to each number of trials, in turn."""
    trials = min(adaptive.FIRST_TRIALS, spec.trials) if spec.adaptive else spec.trials
    yield cells, trials
    while trials < spec.trials:
        cells = adaptive.near_transition(cells, store.frame(["cell", "trial", "success"]), trials)
        trials = min(2 * trials, spec.trials)
        if cells:
            yield cells, trials


def _done(cells: list[Cell], trials: int, store: Store) -> np.ndarray:
    """Whether each (trial, cell) is in the store."""
    rows = store.frame(["cell", "trial"])
    where = rows["cell"].map({cell.identity: i for i, cell in enumerate(cells)})
    known = where.notna() & (rows["trial"] < trials)
    done = np.zeros((trials, len(cells)), bool)
    done[rows["trial"][known].to_numpy(int), where[known].to_numpy(int)] = True
    return done


def _chunks(
    spec: SweepSpec,
    cells: list[Cell],
    done: np.ndarray,
    planned: Callable[[list[Cell]], list[Family]],
    budget: int,
    batch: int | None,
) -> Iterator[Chunk]:
    """Trials that lack the same cells go together."""
    lacking = collections.defaultdict(list)
    for trial in np.flatnonzero(~done.all(axis=1)).tolist():
        lacking[done[trial].tobytes()].append(trial)
    for trials in lacking.values():
        missing = [cell for cell, present in zip(cells, done[trials[0]], strict=True) if not present]
        families = planned(missing)
        together = trials_per_device(families, budget, batch) * jax.local_device_count()
        size = min(
            _ENTRIES_PER_CHUNK // sum(cell.m * cell.n for cell in missing),
            _MOST_TRIALS_PER_CHUNK,
            len(trials) // 8,
        )
        size = together * max(1, math.ceil(size / together))
        for number, first in enumerate(range(0, len(trials), size)):
            yield Chunk(spec, families, tuple(trials[first : first + size]), number, budget, batch)


def _progress_bar(shown: bool | None) -> bars.Progress:
    console = Console(stderr=True)
    columns = (
        "{task.description}",
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeRemainingColumn(),
        "left",
    )
    hidden = not (console.is_terminal if shown is None else shown)
    return bars.Progress(*columns, console=console, disable=hidden, speed_estimate_period=600, refresh_per_second=2)
