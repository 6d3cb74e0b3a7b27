"""The SPAF paper's Lemmas 1 and 2: its start finds the support, and lies within a tenth of the signal."""

import math
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import pandas as pd

import jaxpr
from jaxpr.problems import make_problem
from jaxpr.reproduce.claims import Claim, above, for_all, for_some
from jaxpr.solvers import SPAF

from . import _measure as measure
from ._judge import ALWAYS, each, judged
from ._parts import part


def lemma_size(constant: float, k: int, n: int) -> int:
    """The m at which m = C k² log(mn)."""
    m = 2.0
    for _ in range(30):
        m = constant * k**2 * math.log(m * n)
    return math.ceil(m)


@jax.jit
def _start(matrix: jax.Array, y: jax.Array, k: int, m: int) -> jax.Array:
    problem = make_problem(matrix, y, k, max_sparsity=16, measured=jax.numpy.arange(len(y)) < m)
    return SPAF().start(problem, jax.random.key(0))


def lemma_trial(settings: dict[str, Any], trial: int) -> pd.DataFrame:
    """The lemmas ask for nonzeros of size about ‖x‖/√k, so the signal's are ±1."""
    rng, n = np.random.default_rng(trial), settings["n"]
    sizes = {(c, k): lemma_size(c, k, n) for c in settings["constants"] for k in settings["k"]}
    matrix, rows = rng.standard_normal((max(sizes.values()), n), np.float32), []
    for (constant, k), m in sizes.items():
        x = np.zeros(n, np.float32)
        x[rng.choice(n, k, replace=False)] = rng.choice([-1, 1], k)
        z = np.asarray(_start(matrix, np.abs(matrix @ x), k, m))
        outcome = {"found": np.array_equal(z != 0, x != 0), "error": float(jaxpr.relative_error(z, x))}
        rows.append({"constant": constant, "k": k} | outcome)
    return pd.DataFrame(rows)


LEMMAS = part("lemmas", n=200, k=[3, 6, 12], constants=[0.5, 2.0, 8.0, 16.0], trials=100, trial=lemma_trial)


def measure_lemmas(rows: pd.DataFrame) -> Iterator[pd.DataFrame]:
    yield measure.rates(rows.assign(success=rows["found"])).assign(quantity="support found")
    yield measure.rates(rows.assign(success=rows["error"] <= 0.1)).assign(quantity="start within a tenth")


def lemma_claims(numbers: pd.DataFrame) -> Iterator[Claim]:
    """The constant C is not given, so a lemma holds if one C serves for every k."""
    lemmas = {
        "support found": (
            "Lemma 1: the start has the signal's support",
            "Section IV, Lemma 1: from m = C k² log(mn), the largest marginals are the support, with high probability.",
        ),
        "start within a tenth": (
            "Lemma 2: the start is within ‖x‖/10",
            "Section IV, Lemma 2: under the same conditions the start is that near the signal, with high probability.",
        ),
    }
    for quantity, (statement, source) in lemmas.items():
        cases = {}
        for constant in LEMMAS["constants"]:
            rates = each(numbers, quantity, "k={k:g}", constant=constant)
            cases[f"C={constant:g}"] = for_all(judged(rates, above, f"{statement} (rate at the worst k)", ALWAYS))
        yield for_some(cases).cite(source, note="Signals have 3, 6 or 12 entries of ±1 among 200.")
