"""Timed solves for the papers' tables: the published iterations, start included, compilation excluded."""

import functools
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pandas as pd

import jaxpr
from jaxpr.initializers import PowerMethod, Spectral
from jaxpr.problems import make_problem
from jaxpr.solvers import Result, Solver, ThresholdedGradientSolver, run
from jaxpr.sweeps import draw_problem

_PROBLEM = ("n", "m", "k", "field", "sigma", "noise_on")


def unscreened(solver: Solver | str) -> Solver:
    """The solver with both products with the whole matrix in every step, as its paper prints it."""
    solver = jaxpr.get_solver(solver)
    return solver.replace(screening=False) if isinstance(solver, ThresholdedGradientSolver) else solver


def with_power_method(solvers: dict[str, Any]) -> dict[str, Solver]:
    """The solvers, each starting by 100 power iterations where the library would solve directly or by Lanczos."""
    any_problem, found = make_problem(np.ones((1, 1), np.float32), np.ones(1, np.float32), 1), {}
    for label, solver in solvers.items():
        solver = jaxpr.get_solver(solver)
        start = solver.default_initializer(any_problem)
        assert isinstance(start, Spectral)
        found[label] = solver.replace(initializer=start.replace(eigensolver=PowerMethod()))
    return found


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
    """Each solver's steps and seconds to an error of `target`; NaN seconds if it never gets there.

    An untimed run finds the number of steps, and a timed one takes exactly those, so that no solver sees the
    signal. With `stop`, the timed run ends at that relative movement instead.
    """
    rows, limit, target, k = [], settings["max_steps"], settings["target"], settings["k"]
    problem = draw_problem(**{name: settings[name] for name in _PROBLEM if name in settings}, trial=trial)
    with jax.enable_x64(True):
        matrix, y, x = jax.device_put(problem)
        for label, solver in settings["solvers"].items():
            solver, steps, seconds = jaxpr.get_solver(solver), np.inf, np.nan
            if "stop" in settings:
                elapsed, result = timed(_solve(k, 0), unscreened(solver), matrix, y, limit, settings["stop"], None)
                if jaxpr.relative_error(result.x, x) < target:
                    steps, seconds = int(result.steps), elapsed
            else:  # Screening changes no iterate, so the untimed run may use it.
                errors = _solve(k, limit)(solver, matrix, y, limit, target / 100, x).history
                if reached := np.flatnonzero(np.asarray(errors) < target)[:1].tolist():
                    steps = reached[0]
                    seconds = timed(_solve(k, 0), unscreened(solver), matrix, y, steps, 0.0, None)[0]
            rows.append({"case": settings["case"], "solver": label, "steps": float(steps), "seconds": seconds})
    return pd.DataFrame(rows)
