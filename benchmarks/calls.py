"""Calls as a user writes them, which the first release understands too."""

from typing import Any

import jax
import numpy as np

import jaxpr
from benchmarks import workloads as w


def first_solve(kind: str) -> dict[str, Any]:
    (n, m, k, noise), solve = w.FIRST_SOLVES[kind], jaxpr.solve
    matrix, y, x = w.problem(0, n, m, k or n, "real", "float64")
    y = np.abs(y + noise * np.linalg.norm(x) * np.random.default_rng(0).standard_normal(m))
    seconds, solution = w.timed(lambda: solve(matrix, y, sparsity=k))
    assert jaxpr.relative_error(solution.x, x) < noise + w.THRESHOLD
    return {"seconds": seconds}


def consecutive_m(solver: str) -> dict[str, Any]:
    events: list[str] = []
    jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
    matrix, y, _ = w.problem(0, 200, 400, 5, "real", "float64")
    seconds = w.timed(lambda: [jaxpr.solve(matrix[:m], y[:m], solver=solver, sparsity=5) for m in range(200, 300)])[0]
    return {"seconds": seconds, "compilations": sum("backend_compile" in event for event in events)}


def easy_solves(kind: str) -> dict[str, Any]:
    n, m, k, field, noise = w.EASY_SOLVES[kind]
    times = []
    for seed in w.rounds(15):
        matrix, y, x = w.problem(seed, n, m, k or n, field, "float64")
        y = np.abs(y + noise * np.linalg.norm(x) * np.random.default_rng(seed).standard_normal(m))
        times.append(w.median_time(lambda: jaxpr.solve(matrix, y, sparsity=k), 7))  # noqa: B023
    return {"seconds": times}


def against_solvephase(kind: str) -> dict[str, Any]:
    times, errors = [], []
    for seed in w.rounds(w.PEER_ROUNDS[kind]):
        sensing, y, x = w.peer_problem(kind, seed)
        A = sensing if kind == "matrix" else jaxpr.operators.CodedDiffraction(sensing)
        if seed == 0:
            jaxpr.solve(A, y)
        seconds, solution = w.timed(lambda: jaxpr.solve(A, y))  # noqa: B023
        times.append(seconds)
        errors.append(w.error(solution.x, x))
    return {"seconds": {"auto": times}, "errors": {"auto": max(errors)}}


def batched_plan(released: bool) -> dict[str, Any]:
    options: dict[str, Any] = {} if released else {"backend": "batched"}
    if released:  # It has no such option, and planned for an accelerator only where it found one.
        module: Any = jaxpr.sweeps.sweeping
        plan = module.plan
        module.plan = lambda spec, cells, budget, _: plan(spec, cells, budget, False)

    def rows(seed: int) -> Any:
        return jaxpr.sweep(solvers="sparta", **w.GRIDS["batched"], trials=8, seed=seed, dtype="float32", **options)

    rows(0)
    times, tables = zip(*(w.timed(lambda: rows(seed)) for seed in w.rounds(3)), strict=True)  # noqa: B023
    return {"seconds": [seconds / 8 for seconds in times], "successes": int(sum(t["success"].sum() for t in tables))}
