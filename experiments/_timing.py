"""Timed solves for the papers' tables, and the tables as figures. Compilation is never timed."""

import functools
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

import jaxpr
from jaxpr.plots import style
from jaxpr.problems import make_problem
from jaxpr.solvers import Result, Solver, run
from jaxpr.sweeps import draw_problem

_PROBLEM = ("n", "m", "k", "field", "sigma", "noise_on")


def timed(function: Any, *arguments: Any) -> tuple[float, Any]:
    """The seconds and the result of one call of a jitted function, compiled beforehand."""
    compiled = function.lower(*arguments).compile()
    start = time.perf_counter()
    result = jax.block_until_ready(compiled(*arguments))
    return time.perf_counter() - start, result


@functools.cache
def _solve(k: int, history: int) -> Any:
    def solve(solver: Solver, matrix: Any, y: Any, steps: Any, tol: Any, x: Any) -> Result:
        observe: Callable[[Any], Any] | None = (lambda z: jaxpr.relative_error(z, x)) if history else None
        return run(
            solver,
            make_problem(matrix, y, k),
            jax.random.key(0),
            max_steps=history or steps,
            tol=tol,
            observe=observe,
        )

    return jax.jit(solve)


def time_to_target(settings: dict[str, Any], trial: int) -> pd.DataFrame:
    """Each solver's steps and seconds, start included, to an error of `target`; NaN if it never gets there.

    An untimed run finds the number of steps, and a timed one takes exactly those, so that no solver sees the
    signal. With `stop`, the timed run ends at that relative movement instead.
    """
    rows, limit, target = [], settings["max_steps"], settings["target"]
    problem = draw_problem(**{name: settings[name] for name in _PROBLEM if name in settings}, trial=trial)
    with jax.enable_x64(True):
        matrix, y, x = jax.device_put(problem)
        for label, solver in settings["solvers"].items():
            solver, steps, seconds = jaxpr.get_solver(solver), np.inf, np.nan
            if "stop" in settings:
                elapsed, result = timed(_solve(settings["k"], 0), solver, matrix, y, limit, settings["stop"], None)
                if jaxpr.relative_error(result.x, x) < target:
                    steps, seconds = int(result.steps), elapsed
            else:
                errors = _solve(settings["k"], limit)(solver, matrix, y, limit, target / 100, x).history
                if reached := np.flatnonzero(np.asarray(errors) < target)[:1].tolist():
                    steps = reached[0]
                    seconds = timed(_solve(settings["k"], 0), solver, matrix, y, steps, 0.0, None)[0]
            rows.append({"case": settings["case"], "solver": label, "steps": float(steps), "seconds": seconds})
    return pd.DataFrame(rows)


def table_figure(cells: pd.DataFrame, caption: str) -> Figure:
    figure = Figure(figsize=(3.2 + 2.3 * cells.shape[1], 1.6 + 0.34 * len(cells)), layout="constrained")
    panel = figure.add_subplot()
    panel.axis("off")
    body = [[name, *row] for name, row in zip(cells.index, cells.to_numpy().tolist(), strict=True)]
    table = panel.table(body, colLabels=["", *cells.columns], cellLoc="center", edges="horizontal", bbox=Bbox.unit())
    table.auto_set_font_size(False)
    table.set_fontsize(9.5)
    table.auto_set_column_width(range(cells.shape[1] + 1))
    figure.suptitle(caption)
    return figure


def plot_times(rows: pd.DataFrame) -> Figure:
    def cell(runs: pd.DataFrame) -> str:
        done = runs.dropna(subset="seconds")
        if done.empty:
            return f"never, in {len(runs)}"
        return f"{done['steps'].median():.0f} it., {done['seconds'].median():.3f} s ({len(done)}/{len(runs)})"

    texts = {
        case: {style.solver_title(solver): cell(runs) for solver, runs in part.groupby("solver", sort=False)}
        for case, part in rows.groupby("case", sort=False)
    }
    return table_figure(
        pd.DataFrame(texts).fillna("not run"),
        "median iterations and seconds over the trials that reach the target",
    )
