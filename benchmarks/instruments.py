"""Simulated instruments, in NumPy alone: matrices that are far from ideal, and detectors that are."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from jaxpr.operators import CodedDiffraction


def normal(rng: Generator, shape: Any, is_complex: bool) -> np.ndarray:
    draw = rng.standard_normal(shape)
    return (draw + 1j * rng.standard_normal(shape)) / 2**0.5 if is_complex else draw


def _conditioned(rng: Generator, matrix: np.ndarray) -> np.ndarray:
    n = matrix.shape[1]
    turn = np.linalg.qr(normal(rng, (n, n), np.iscomplexobj(matrix)))[0]
    return matrix * np.geomspace(1, 10 ** -rng.uniform(1, 3), n) @ turn


def _correlated(rng: Generator, matrix: np.ndarray) -> np.ndarray:
    lags = np.abs(np.subtract.outer(*[np.arange(matrix.shape[1])] * 2))
    return matrix @ np.linalg.cholesky(rng.uniform(0.5, 0.9) ** lags).T


def _blurred(rng: Generator, matrix: np.ndarray) -> np.ndarray:
    """Neighbouring rows are alike, as on a camera that oversamples its speckle."""
    lags = np.subtract.outer(*[np.arange(len(matrix))] * 2)
    return np.exp(-((lags / rng.uniform(0.7, 1.6)) ** 2) / 2) @ matrix


def _banded(rng: Generator, matrix: np.ndarray) -> np.ndarray:
    """Each row sees a window of x, as in a scan."""
    m, n = matrix.shape
    return matrix * ((np.arange(n) - rng.integers(n, size=(m, 1))) % n < n // 4)


def _blocks(rng: Generator, matrix: np.ndarray) -> np.ndarray:
    """Two blocks, which are coupled weakly or not at all."""
    m, n = matrix.shape
    return matrix * np.where((np.arange(m)[:, None] + np.arange(n)) % 2, rng.choice([0, 0.01, 0.1]), 1)


MATRICES: dict[str, Callable[[Generator, np.ndarray], np.ndarray]] = {
    "gaussian": lambda rng, matrix: matrix,
    "ill-conditioned": _conditioned,
    "correlated": _correlated,
    "binary": lambda rng, matrix: np.where(matrix.real > 0, 1j if np.iscomplexobj(matrix) else 0, 1).astype(
        matrix.dtype
    ),
    "uneven rows": lambda rng, matrix: matrix * 10 ** rng.uniform(-1, 0, (len(matrix), 1)),
    "blurred rows": _blurred,
    "banded": _banded,
    "blocks": _blocks,
}


def _level(rng: Generator) -> float:
    return 10 ** rng.uniform(-3, -0.7)


def _on_amplitudes(rng: Generator, clean: np.ndarray, level: float | None = None) -> np.ndarray:
    return (clean + (level or _level(rng)) * rng.standard_normal(len(clean))) ** 2


def _photons(rng: Generator, clean: np.ndarray, dark: float = 0, fewest: float = 3) -> np.ndarray:
    count = 10 ** rng.uniform(np.log10(fewest), 4)
    return rng.poisson(count * (clean**2 + dark)) / count


def _replaced(rng: Generator, intensities: np.ndarray, reach: float) -> np.ndarray:
    wild = (reach * rng.random(len(intensities))) ** 2 * intensities.max()
    return np.where(rng.random(len(intensities)) < rng.uniform(0.01, 0.15), wild, intensities)


def _clipped(rng: Generator, intensities: np.ndarray) -> np.ndarray:
    return np.minimum(intensities, np.quantile(intensities, rng.uniform(0.75, 0.98)))


Detector = Callable[[Generator, np.ndarray], np.ndarray]
# From amplitudes of unit mean square to intensities.
SOUND: dict[str, Detector] = {
    "none": lambda rng, clean: clean**2,
    "on amplitudes": _on_amplitudes,
    "on intensities": lambda rng, clean: clean**2 + _level(rng) * rng.standard_normal(len(clean)),
    "photons": _photons,
    "flicker": lambda rng, clean: (clean * (1 + _level(rng) * rng.standard_normal(len(clean)))) ** 2,
}
FAULTY: dict[str, Detector] = {
    "outliers": lambda rng, clean: _replaced(rng, _photons(rng, clean, fewest=50), 3),
    "dead pixels": lambda rng, clean: _replaced(rng, _on_amplitudes(rng, clean, _level(rng) / 3), 0),
    "clipping": lambda rng, clean: _clipped(rng, _photons(rng, clean, fewest=50)),
    "dark level": lambda rng, clean: _photons(rng, clean, rng.uniform(0.1, 2), fewest=100),
}


class Shape(NamedTuple):
    """The rows in use range from `fewest`, under the transition, to all."""

    m: int
    n: int
    is_complex: bool
    k: int | None
    fewest: int


SHAPES = {
    "dense complex": Shape(256, 24, True, None, 52),
    "dense real": Shape(192, 24, False, None, 28),
    "sparse real": Shape(240, 200, False, 6, 30),
    "sparse complex": Shape(240, 120, True, 5, 40),
    "coded patterns": Shape(256, 32, True, None, 80),
}


class Trial(NamedTuple):
    labels: dict[str, Any]
    sensing: Any
    intensities: np.ndarray
    options: dict[str, Any]
    x: np.ndarray


def draw_trial(seed: int, number: int) -> Trial:
    rng, name = np.random.default_rng([seed, number]), list(SHAPES)[number % len(SHAPES)]
    m, n, is_complex, k, fewest = SHAPES[name]
    x = np.zeros(n, complex if is_complex else float)
    x[rng.choice(n, k or n, replace=False)] = normal(rng, k or n, is_complex)
    kinds = [kind for kind in MATRICES if not (k and kind == "ill-conditioned")]
    kind = "gaussian" if rng.random() < 0.3 or name == "coded patterns" else str(rng.choice(kinds))
    rows = int(m * (fewest / m) ** rng.random() ** 1.5)
    measured = np.arange(m) < rows
    if name == "coded patterns":
        sensing: Any = CodedDiffraction(normal(rng, (m // n, n), True))
    else:
        sensing = MATRICES[kind](rng, normal(rng, (m, n), is_complex))
    clean = np.abs(sensing @ x)[measured]
    size, noise = np.sqrt(np.mean(clean**2)), str(rng.choice([*SOUND, *SOUND, *FAULTY]))
    intensities = np.full(m, np.nan)
    intensities[measured] = (SOUND | FAULTY)[noise](rng, clean / size) * size**2
    labels = {"number": number, "shape": name, "matrix": kind, "noise": noise, "m": rows}
    return Trial(labels, sensing, intensities, {"data": "intensity", "sparsity": k, "measured": measured}, x)
