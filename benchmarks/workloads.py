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
    "batched": {"n": 1000, "m": list(range(100, 801, 100)), "k": [5, 10, 15, 20]},
}
EPOCH = (1000, 2000)
# n, m, k and the noise's share of ‖x‖.
FIRST_SOLVES = {
    "sparse": (1000, 400, 10, 0),
    "dense": (100, 600, None, 0),
    "sparse with noise": (1000, 400, 10, 0.01),
    "dense with noise": (100, 600, None, 0.01),
    "sparse, needing the search": (1000, 120, 10, 0),
}
EASY_SOLVES = {
    "sparse": (1000, 600, 10, "real", 0),
    "dense": (100, 600, None, "real", 0),
    "dense complex": (64, 384, None, "complex", 0),
    "sparse with noise": (1000, 600, 10, "real", 0.01),
}
EXACT = 1e-10
PEER_ROUNDS = {"matrix": 15, "patterns": 2}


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


def peer_problem(kind: str, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A matrix, or octanary masks; the amplitudes; and x."""
    if kind == "matrix":
        return problem(seed, 256, 1536, 256, "complex", "float64")
    rng, shape = np.random.default_rng(seed), (6, 256, 256)
    masks = rng.choice([1, 1j, -1, -1j], shape) * rng.choice([0.5**0.5, 3**0.5], shape, p=[0.8, 0.2])
    x = gaussian(rng, shape[1:], "complex", "float64")
    return masks, np.abs(np.fft.fft2(masks * x)), x


def error(z: Any, x: np.ndarray) -> float:
    z, x = np.ravel(z), x.ravel()
    overlap = np.sum(np.conj(z) * x) or 1
    return float(np.sqrt(np.sum(np.abs(z * overlap / abs(overlap) - x) ** 2) / np.sum(np.abs(x) ** 2)))


def succeeded(z: Any, x: np.ndarray) -> bool:
    return error(z, x) < THRESHOLD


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
