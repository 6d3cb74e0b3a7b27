"""The problems that both sides solve, and how a call is timed. Nothing here imports JAX."""

import resource
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

SOLVERS = ("sparta", "spsaf", "spaf")
MAX_STEPS = 100
TOL = 1e-12
THRESHOLD = 1e-5
ROUNDS = 5
EPOCH_ROUNDS = 25  # Its turns are brief, so each meets a different load.

SOLVES = {"real": (3000, 1600, 30), "complex": (3000, 2800, 30)}
GRIDS: dict[str, dict[str, Any]] = {
    "large": {"n": 3000, "m": list(range(400, 2401, 200)), "k": [30]},
    "small": {"n": 256, "m": list(range(40, 481, 40)), "k": list(range(2, 25, 2))},
}
EPOCH = (1000, 2000)


def tolerance(dtype: str) -> float:
    return max(TOL, float(np.finfo(dtype).eps))


def gaussian(rng: np.random.Generator, shape: Any, field: str, dtype: str) -> np.ndarray:
    if field == "real":
        return rng.standard_normal(shape, np.dtype(dtype))
    parts = rng.standard_normal((*np.atleast_1d(shape), 2), np.dtype(dtype))
    parts *= 0.5**0.5
    return parts.view(np.promote_types(dtype, np.complex64))[..., 0]


def problem(seed: Any, n: int, m: int, k: int, field: str, dtype: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rng = np.random.default_rng(seed)
    matrix, support = gaussian(rng, (m, n), field, dtype), rng.choice(n, k, replace=False)
    x = np.zeros(n, matrix.dtype)
    x[support] = gaussian(rng, k, field, dtype)
    return matrix, np.abs(np.einsum("ij,j->i", matrix[:, support], x[support])), x


def succeeded(z: Any, x: np.ndarray) -> bool:
    overlap = np.sum(np.conj(z) * x) or 1
    return bool(np.sum(np.abs(z * overlap / abs(overlap) - x) ** 2) < THRESHOLD**2 * np.sum(np.abs(x) ** 2))


def rounds(count: int = ROUNDS) -> Iterator[int]:
    """Each round's number, once it is this process's turn. The two sides alternate, so both meet the same load."""
    for number in range(count):
        print(flush=True)
        sys.stdin.readline()
        yield number


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def median_time(call: Callable[[], Any], repeats: int) -> float:
    return statistics.median(timed(call)[0] for _ in range(repeats))


def peak_memory() -> int:
    """This process's largest resident size, in bytes."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
