"""Li, Liu, Liu and Mao, "Phase retrieval via sparse perturbed amplitude flow", 2025."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxpr.plots import plot_convergence, plot_noise, plot_success
from jaxpr.plots.style import solver_title
from jaxpr.reproduce import Claim, Experiment
from jaxpr.reproduce.claims import about, above, below, difference, median, rate, steps_to, where
from jaxpr.solvers import PAF

from ._common import (
    CLOSE,
    CURVES,
    CURVES_NOTE,
    SMOKE,
    SMOKE_ONE_CELL,
    TO_ROUNDING,
    iterations,
    recovers_more,
    takes_fewer,
    time_ratios,
)
from ._timing import plot_times, time_to_target

SPARSE, DENSE = ["sparta", "swf", "srthwf"], ["paf", "saf", "taf"]
BASE: dict[str, Any] = {"n": 1000, "k": 10, "max_steps": 1000, "trials": 100, "solvers": ["spaf", *SPARSE]}
SOLVERS = {name: name for name in ["spaf", *SPARSE, *DENSE]} | {"paf": PAF(step_size=2.0)}
CONVERGENCE = BASE | {"m": 3000, "trials": 1000, "solvers": SOLVERS | {"paf, printed step": "paf"}}
PAF_NOTE = "PAF's recommended step, 2.5, is unstable at m = 3n, so its claims use a step of 2."
SPARSE_NOTE = f"The text names only sparse solvers here; the dense ones need more measurements than n. {CURVES_NOTE}"


def real_convergence(rows: pd.DataFrame) -> Iterator[Claim]:
    for name, count in {"spaf": 17, "sparta": 21}.items():
        yield about(
            f"Iterations of {solver_title(name)} to 1e-15",
            iterations(rows, name, 1e-15),
            count,
            CLOSE * count,
        )
    for name in SPARSE[1:] + DENSE:
        yield above(f"Iterations of {solver_title(name)} to 1e-15", iterations(rows, name, 1e-15), 80)
    yield from takes_fewer(rows, "spaf", ["sparta"], 1e-15)


def complex_convergence(rows: pd.DataFrame) -> Iterator[Claim]:
    reached = rows.assign(success=np.isfinite(steps_to(rows, 1e-15)))
    for name in DENSE:
        yield below(
            f"{solver_title(name)} fails to reach 1e-15 (share that does)",
            rate(where(reached, solver=name)),
            0.5,
        )
    yield from takes_fewer(rows, "spaf", SPARSE + DENSE, 1e-15)


def real_sparsity(rows: pd.DataFrame) -> Iterator[Claim]:
    yield about("SPAF's rate at k=100", rate(where(rows, solver="spaf", k=100)), 0.65, 0.1)
    for name in SPARSE:
        yield below(f"{solver_title(name)}'s rate at k=100", rate(where(rows, solver=name, k=100)), 0.65)
    yield above(
        "Success falls as k grows (rate at k=10 less that at 100)",
        difference(where(rows, k=10), where(rows, k=100)),
        0,
    )


def complex_sparsity(rows: pd.DataFrame) -> Iterator[Claim]:
    for name in ["spaf", *SPARSE]:
        yield above(
            f"{solver_title(name)}'s rate is high at k=10",
            rate(where(rows, solver=name, k=10)),
            0.8,
            "high (> 0.8)",
        )
    yield below(
        f"{solver_title('srthwf')}'s rate nears zero at k=60",
        rate(where(rows, solver="srthwf", k=60)),
        0.1,
        "near 0 (< 0.1)",
    )
    yield from recovers_more(rows, "spaf", SPARSE)


def real_transition(rows: pd.DataFrame) -> Iterator[Claim]:
    best = rows[rows["solver"] != "spaf"].groupby("solver")["success"].mean().idxmax()
    gain = difference(where(rows, solver="spaf"), where(rows, solver=best))
    yield below(f"SPAF's rate is not the highest (gain over the best other, {solver_title(best)})", gain, 0)


def complex_transition(rows: pd.DataFrame) -> Iterator[Claim]:
    yield above("SPAF's rate at m/n=0.6", rate(where(rows, solver="spaf", m=600)), 0.95)
    yield about("SPARTA's rate at m/n=0.6", rate(where(rows, solver="sparta", m=600)), 0.87, 0.05)
    yield from recovers_more(rows, "spaf", SPARSE)


def falls_with_snr(rows: pd.DataFrame) -> Iterator[Claim]:
    for m, part in rows.groupby("m"):
        errors = part.pivot(index="trial", columns="snr", values="error").to_numpy()
        worst = np.max(errors[:, 1:] / errors[:, :-1], axis=1)
        yield below(f"m={m}: the error falls at every rise in SNR (largest ratio of neighbours)", median(worst), 1)


def table(rows: pd.DataFrame) -> Iterator[Claim]:
    real = {"spaf": 0.28, "paf": 3.87, "sparta": 0.39, "taf": 4.21, "srthwf": 2.16, "swf": 2.62, "saf": 2.10}
    yield from time_ratios(rows, "spaf", "real", real)
    yield from time_ratios(rows, "spaf", "complex", {"spaf": 0.95, "sparta": 1.63, "srthwf": 16.17, "swf": 16.82})


def convergence(number: int, field: str, claims: Any) -> Experiment:
    return Experiment(
        id=f"spaf-fig{number}",
        title=f"convergence, {field}",
        settings=CONVERGENCE | TO_ROUNDING | {"field": field},
        quick={"trials": 10 if field == "real" else 2},
        smoke=SMOKE_ONE_CELL,
        plot=plot_convergence,
        claims=claims,
        notes=PAF_NOTE,
    )


def success(number: int, field: str, axis: str, grid: dict[str, Any], claims: Any) -> Experiment:
    return Experiment(
        id=f"spaf-fig{number}",
        title=f"success against {axis}, {field}",
        settings=BASE | CURVES | grid | {"field": field},
        quick={"trials": 10},
        smoke=SMOKE if axis == "m" else SMOKE_ONE_CELL | {"k": [2, 4]},
        plot=partial(plot_success, x=axis),
        claims=claims,
        notes=SPARSE_NOTE,
    )


def noise(number: int, field: str, sizes: list[int]) -> Experiment:
    return Experiment(
        id=f"spaf-fig{number}",
        title=f"SPAF's error against the SNR, {field}",
        settings=BASE | CURVES | {"solvers": "spaf", "field": field, "m": sizes, "snr": "0:50:10", "tol": 1e-6},
        quick={"trials": 30},
        smoke=SMOKE,
        plot=partial(plot_noise, by=["m"], label="relative error (the paper's NMSE)"),
        claims=falls_with_snr,
        notes=CURVES_NOTE,
    )


def timing_parts(m: int) -> list[dict[str, Any]]:
    """The paper's table has no complex times for the dense solvers."""
    cases = {"real": ["spaf", *SPARSE, *DENSE], "complex": ["spaf", *SPARSE]}
    return [
        {"case": field, "field": field, "m": m, "solvers": {name: SOLVERS[name] for name in names}}
        for field, names in cases.items()
    ]


EXPERIMENTS = [
    convergence(1, "real", real_convergence),
    convergence(2, "complex", complex_convergence),
    success(3, "real", "k", {"m": 1500, "k": "10:100:15"}, real_sparsity),
    success(4, "complex", "k", {"m": 1500, "k": "10:60:10"}, complex_sparsity),
    success(5, "real", "m", {"m": ["100:600:100", 800, 1000, 2000, 3000]}, real_transition),
    success(6, "complex", "m", {"m": ["200:600:100", 800, 1000, 2000, 3000, 4000]}, complex_transition),
    noise(7, "real", [1000, 2000, 3000]),
    noise(8, "complex", [3000, 4000, 5000]),
    Experiment(
        id="spaf-table1",
        title="time to an error of 1e-15",
        settings=CONVERGENCE | {"target": 1e-15, "parts": timing_parts(3000)},
        quick={"trials": 4},
        smoke=SMOKE | {"target": 1e-2, "parts": timing_parts(120)},
        trial=time_to_target,
        plot=plot_times,
        claims=table,
        notes=f"As in the paper, the dense solvers have no complex entry. {PAF_NOTE}",
    ),
]
