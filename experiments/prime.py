"""Li, Huang, Liu, Sun and Zhang, "A fast gradient-based iterative algorithm for undersampled phase retrieval", 2018."""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxpr.plots import style
from jaxpr.plots.sweep import history_matrix
from jaxpr.problems import GaussianSignal
from jaxpr.reproduce import Claim, Experiment
from jaxpr.reproduce.claims import Estimate, about, above, below, mean, median, rate, where
from jaxpr.solvers import FGPRIME, GPRIME, ISTAPRIME, CPRIMESquarem


class UnitNorm(GaussianSignal):
    def __call__(self, key: Any, n: int, k: Any, dtype: Any) -> Any:
        x = super().__call__(key, n, k, dtype)
        return x / jnp.linalg.norm(x)


# The solvers' objective has entries of variance 1/M, so λ = 0.1 at variance 2/M is half that.
LAMBDA: dict[str, Any] = {"penalty": 0.1 / 2, "relative": False}
BASE: dict[str, Any] = {
    "solvers": {"fg-prime": FGPRIME(**LAMBDA)},
    **{"n": 128, "k": 8, "m": 120, "field": "complex", "snr": 25, "noise_on": "intensity"},
    **{
        "signal": UnitNorm(),
        "max_steps": 1000,
        "trials": 200,
        "threshold": 0.5,
        "history": True,
        "tol": 1e-6,
    },
}
SMOKE = {"n": 24, "k": 2, "max_steps": 20, "trials": 2}
UNIT_VARIANCE = "fg-prime, unit variance"
NOTE = (
    "The paper gives no scaling. Here A = (G + iG′)/√M for standard normal G and G′, ‖x‖ = 1, and the MSE is per "
    "entry. That was chosen because it gives about 2e-4, so the claims on that level test only its dependence on M "
    "and the SNR; with half the variance the MSE stays above 4e-4 at any ‖x‖ tried. Each trial is one random start, "
    "and succeeds if its error is under 0.5. The paper gives no trial count."
)


def squared_errors(rows: pd.DataFrame) -> np.ndarray:
    """The MSE per entry, one row a trial."""
    return (history_matrix(rows) * rows["signal_norm"].to_numpy()[:, None]) ** 2 / rows["n"].to_numpy()[:, None]


def outcomes(rows: pd.DataFrame) -> pd.DataFrame:
    """For the runs that succeed: the final MSE, and the first iteration within twice that."""
    won = rows[rows["success"]]
    errors = squared_errors(won) if len(won) else np.zeros((0, 1))
    return won.assign(mse=errors[:, -1], settled=np.argmax(errors <= 2 * errors[:, -1:], axis=1))


def plot_mse(by: str) -> Any:
    def plot(rows: pd.DataFrame) -> Figure:
        figure, (successful, everything) = style.panels(2)
        groups = list(rows.groupby(by, sort=False))
        looks = (
            style.solver_looks([name for name, _ in groups])
            if by == "solver"
            else map(style.series_look, range(len(groups)))
        )
        for (value, part), look in zip(groups, looks, strict=True):
            name = style.solver_title(value) if by == "solver" else f"M = {value}" if by == "m" else f"SNR {value:g} dB"
            errors, won = squared_errors(part), part["success"].to_numpy()
            everything.semilogy(errors.mean(axis=0), markevery=0.12, gid=f"{name} ({won.mean():.0%} succeed)", **look)
            if won.any():
                successful.semilogy(errors[won].mean(axis=0), markevery=0.12, **look)
        successful.set(title="runs that succeed", xlabel="iteration", ylabel="mean MSE")
        everything.set(title="all runs", xlabel="iteration", ylabel="mean MSE")
        figure.suptitle(f"complex, N = {rows['n'].max()}, {rows['k'].max()} nonzeros; {rows['trial'].nunique()} trials")
        style.add_legend(figure)
        return figure

    return plot


def ratio(won: pd.DataFrame, column: str, by: str, top: Any, bottom: Any) -> Estimate:
    """The median ratio over the trials in which both succeed."""
    first, second = (where(won, **{by: value}).set_index("trial")[column] for value in (top, bottom))
    return median(first / second)


def by_measurements(rows: pd.DataFrame) -> Iterator[Claim]:
    won = outcomes(rows)
    for m in (64, 80, 96, 120):
        yield above(f"M={m}: a run recovers the signal", rate(where(rows, m=m)), 0.5, "yes (> 0.5)")
        yield about(f"M={m}: final MSE of the runs that succeed", mean(where(won, m=m)["mse"]), 2e-4, 1e-4)
    for m, count in {64: 200, 80: 130}.items():
        yield about(f"M={m}: iterations to settle", median(where(won, m=m)["settled"]), count, count / 4)
    for m in (96, 120):
        yield below(f"M={m}: iterations to settle", median(where(won, m=m)["settled"]), 100)
    for m in (80, 96):
        yield below(f"M=120 settles sooner than M={m} (ratio)", ratio(won, "settled", "m", 120, m), 1)
        yield above(f"M=120 ends at a higher MSE than M={m} (ratio)", ratio(won, "mse", "m", 120, m), 1)


def by_noise(rows: pd.DataFrame) -> Iterator[Claim]:
    won = outcomes(rows)
    yield about("25 dB: final MSE of the runs that succeed", mean(where(won, snr=25)["mse"]), 2e-4, 1e-4)
    for snr in (5, 10, 15):
        yield below(f"25 dB ends at a lower MSE than {snr} dB (ratio)", ratio(won, "mse", "snr", 25, snr), 1)
        yield below(f"25 dB settles sooner than {snr} dB (ratio)", ratio(won, "settled", "snr", 25, snr), 1)


def by_method(rows: pd.DataFrame) -> Iterator[Claim]:
    won = outcomes(rows)
    yield above(
        "λ=0.1 recovers with unit-variance A, as printed",
        rate(where(rows, solver=UNIT_VARIANCE)),
        0.5,
        "yes (> 0.5)",
    )
    yield about("G-PRIME: iterations to settle", median(where(won, solver="g-prime")["settled"]), 150, 37.5)
    for fast, slow in (("g-prime", "ista-prime"), ("fg-prime", "g-prime"), ("c-prime-squarem", "g-prime")):
        statement = f"{style.solver_title(fast)} settles sooner than {style.solver_title(slow)} (ratio)"
        yield below(statement, ratio(won, "settled", "solver", fast, slow), 1)
    lower = ratio(won, "mse", "solver", "fg-prime", "c-prime-squarem")
    yield below("FG-PRIME ends at a visibly lower MSE than C-PRIME-SQUAREM (ratio)", lower, 0.99, "lower (< 0.99)")


EXPERIMENTS = [
    Experiment(
        id="prime-fig1",
        title="FG-PRIME's MSE for several M, at 25 dB",
        settings=BASE | {"m": [64, 80, 96, 120]},
        smoke=SMOKE | {"m": [96, 120]},
        plot=plot_mse("m"),
        claims=by_measurements,
        notes=f"{NOTE} A run has settled once it is within twice its final MSE.",
    ),
    Experiment(
        id="prime-fig2",
        title="FG-PRIME's MSE for several SNRs, at M = 120",
        settings=BASE | {"snr": [5, 10, 15, 25]},
        smoke=SMOKE | {"snr": [15, 25]},
        plot=plot_mse("snr"),
        claims=by_noise,
        notes="Scaled and judged as prime-fig1.",
    ),
    Experiment(
        id="prime-fig3",
        title="MSE of the PRIME methods, at M = 120 and 25 dB",
        settings=BASE
        | {
            "solvers": {
                "fg-prime": FGPRIME(**LAMBDA),
                UNIT_VARIANCE: FGPRIME(penalty=0.1 / 120, relative=False),
                "g-prime": GPRIME(**LAMBDA),
                "c-prime-squarem": CPRIMESquarem(**LAMBDA),
                "ista-prime": ISTAPRIME(**LAMBDA),
                "ista-prime, μ = 1/‖AᴴA‖": ISTAPRIME(step_size=2.0, **LAMBDA),
            }
        },
        smoke=SMOKE,
        plot=plot_mse("solver"),
        claims=by_method,
        notes="Scaled and judged as prime-fig1. ISTA-PRIME's two steps are read as 0.1 and 1 times 1/‖AᴴA‖. "
        "C-PRIME, and FG-PRIME as printed, are G-PRIME. A SQUAREM iteration costs three maps.",
    ),
]
