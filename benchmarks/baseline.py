"""The baseline: the same algorithms in plain NumPy on BLAS, as a competent user would write them."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from benchmarks import workloads as w

# τ, and the step for real and for complex data: jaxpr's defaults.
_SMOOTHED = {"spsaf": (0.5, 1.2, 1.5), "spaf": (0.75, 1.5625, 2.1875)}
_PURSUITS = ("htp", "newton")


def _largest(scores: np.ndarray, k: int) -> np.ndarray:
    return np.argpartition(scores, -k)[-k:]


def _start(solver: str, matrix: np.ndarray, y: np.ndarray, k: int) -> np.ndarray:
    m, n = matrix.shape
    parts = matrix.view(y.dtype)
    support = _largest(np.einsum("i,ij,ij->j", y * y, parts, parts).reshape(n, -1).sum(axis=1), k)
    columns = matrix[:, support]
    if solver == "spsaf":
        rows = _largest(y, 3 * m // 13)
        weights = np.sqrt(y[rows])
    elif solver in _PURSUITS:
        rows, weights = np.arange(m), y * y
    else:
        energies = np.sum(np.abs(columns) ** 2, axis=1)
        rows = _largest(y * y / energies, -(-m // 6))
        weights = 1 / energies[rows]
    z = np.zeros(n, matrix.dtype)
    z[support] = np.linalg.eigh((columns[rows].conj().T * weights) @ columns[rows])[1][:, -1]
    return z * np.sqrt(np.mean(y * y))


def _pursue(solver: str, matrix: np.ndarray, y: np.ndarray, k: int, tol: float) -> np.ndarray:
    """For real data."""
    z = _start(solver, matrix, y, k)
    for _ in range(w.MAX_STEPS):
        u = matrix @ z
        target = y * np.sign(u)
        kept, after = _largest(np.abs(z - 0.95 / len(y) * ((u - target) @ matrix)), k), np.zeros_like(z)
        columns = matrix[:, kept]
        if solver == "htp":
            after[kept] = np.linalg.solve(columns.T @ columns, target @ columns)
        else:
            gap = u * u - y * y
            curvature = gap + 2 * u * u
            right = (curvature * (u - columns @ z[kept]) - gap * u) @ columns
            after[kept] = z[kept] + np.linalg.solve((columns.T * curvature) @ columns, right)
        change, z = after - z, after
        if not change @ change > tol**2 * (z @ z):
            break
    return z


def solve(solver: str, matrix: np.ndarray, y: np.ndarray, k: int, tol: float) -> np.ndarray:
    if solver in _PURSUITS:
        return _pursue(solver, matrix, y, k, tol)
    z, is_complex = _start(solver, matrix, y, k), np.iscomplexobj(matrix)
    tau, *steps = _SMOOTHED.get(solver, (0.0, 1.0, 1.0))
    rate, floor, target, half = steps[is_complex] / len(y), (tau * y) ** 2, (1 + tau**2) ** 0.5 * y, y / 2
    for _ in range(w.MAX_STEPS):
        u = matrix @ z
        if solver == "sparta":
            slope = (u - y * np.sign(u)) * (np.abs(u) >= half)
        else:
            slope = u - target * u / np.sqrt((u * u.conj()).real + floor)
        moved = z - rate * (slope.conj() @ matrix).conj()
        kept, after = _largest(np.abs(moved), k), np.zeros_like(z)
        after[kept] = moved[kept]
        change, z = after - z, after
        if np.vdot(change, change).real <= tol**2 * np.vdot(z, z).real:
            break
    return z


def _bandwidth(matrix: np.ndarray, x: np.ndarray) -> float:
    """The best seen, since it stands for a limit."""
    return matrix.nbytes / min(w.timed(lambda: matrix @ x)[0] for _ in range(21))


def single_solves(field: str, dtype: str) -> dict[str, Any]:
    (n, m, k), tol = w.SOLVES[field], w.tolerance(dtype)
    times: dict[str, list[float]] = {solver: [] for solver in w.SOLVERS}
    successes, bandwidths = 0, []
    for seed in w.rounds():
        matrix, y, x = w.problem(seed, n, m, k, field, dtype)
        bandwidths.append(_bandwidth(matrix, x))
        for solver in w.SOLVERS:
            seconds, z = w.timed(functools.partial(solve, solver, matrix, y, k, tol))
            times[solver].append(seconds)
            successes += w.succeeded(z, x)
    return {"seconds": times, "successes": successes, "of": 3 * w.ROUNDS, "bandwidth": max(bandwidths)}


@np.errstate(over="ignore", invalid="ignore")  # Failing cells may diverge.
def sweep_trial(grid: str, solvers: Sequence[str], number: int, dtype: str = "float64") -> list[bool]:
    (n, sizes, counts), found = w.GRIDS[grid].values(), []
    for m in sizes:
        for k in counts:
            matrix, y, x = w.problem((number, m, k), n, m, k, "real", dtype)
            found += [w.succeeded(solve(solver, matrix, y, k, w.tolerance(dtype)), x) for solver in solvers]
    return found


def sweep(grid: str, dtype: str, solvers: Sequence[str] = w.SOLVERS) -> dict[str, Any]:
    n, sizes, _ = w.GRIDS[grid].values()
    trial = functools.partial(sweep_trial, grid, solvers, dtype=dtype)
    matrix, _, x = w.problem(0, n, max(sizes), 1, "real", dtype)
    bandwidth = _bandwidth(matrix, x)
    times, outcomes = zip(*(w.timed(functools.partial(trial, number)) for number in w.rounds()), strict=True)
    found = np.array(outcomes)
    return {
        "seconds": {"trial": times},
        "successes": int(found.sum()),
        "of": found.size,
        "bandwidth": bandwidth,
    }


def srpr_epoch(dtype: str) -> dict[str, Any]:
    n, m = w.EPOCH
    (matrix, y, x), rng = w.problem(0, n, m, n, "real", dtype), np.random.default_rng(0)
    z, amplitudes, rate = x + w.gaussian(rng, n, "real", dtype) / 2, y.tolist(), 2 / n

    def epoch() -> None:
        nonlocal z
        for i in rng.integers(m, size=m).tolist():
            row, amplitude = matrix[i], amplitudes[i]
            u = float(row @ z)
            weight = abs(u) / (abs(u) + 10 * amplitude)
            z -= rate * weight * (u - (amplitude if u > 0 else -amplitude)) * row

    found = [(w.median_time(epoch, 21), _bandwidth(matrix, x)) for _ in w.rounds(w.EPOCH_ROUNDS)]
    times, bandwidths = zip(*found, strict=True)
    return {"seconds": {"epoch": times}, "bandwidth": max(bandwidths)}
