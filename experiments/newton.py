"""Newton projection: "A fast and provable algorithm for sparse phase retrieval", an anonymous manuscript."""

import functools
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jaxpr
from jaxpr.metrics import align_phase, psnr
from jaxpr.operators import Dense, Haar
from jaxpr.plots import plot_convergence, plot_success, style
from jaxpr.problems import GaussianEnsemble, add_noise, make_problem, measure
from jaxpr.reproduce import Claim, Experiment
from jaxpr.reproduce.claims import Estimate, about, above, below, median, rate, where
from jaxpr.solvers import ThWF, run
from jaxpr.thresholds import hard_threshold

from ._common import CURVES, CURVES_NOTE, SMOKE, SMOKE_ONE_CELL, recovers_more, takes_fewer, time_ratios
from ._timing import plot_times, time_to_target, timed

OTHERS = ["thwf", "sparta", "copram", "htp"]
FIVE = {name: name for name in ["newton", *OTHERS]}
WITH_PRINTED = FIVE | {"thwf, printed": ThWF.printed()}
BASE: dict[str, Any] = {"solvers": WITH_PRINTED, "max_steps": 100, "trials": 100, "noise_on": "intensity"}
THWF_NOTE = "ThWF's printed values recover nothing at these sizes, so they are shown beside values that work."
PRINTED_SECONDS = {  # Table 2, in the order of FIVE.
    (80, 0.0): (0.0530, 0.3630, 1.0059, 0.9762, 0.0813),
    (100, 0.0): (0.1024, 0.6262, 1.2966, 3.3326, 0.2212),
    (80, 0.03): (0.0803, 0.2820, 1.1082, 1.3426, 0.1134),
    (100, 0.03): (0.1187, 0.4039, 1.6368, 4.1006, 0.2213),
}


def plot_recovered(rows: pd.DataFrame) -> Figure:
    """Means over the trials that each solver recovers. One that recovers none in a panel is shown over all."""
    never = ~rows.groupby(["solver", "k", "sigma"])["success"].transform("any")
    figure = plot_convergence(rows[rows["success"] | never], average="mean", label="error of recovered trials")
    figure.suptitle(f"real, n = {rows['n'].max()}, m = {rows['m'].max()}; {rows['trial'].nunique()} trials")
    return figure


def convergence_order(errors: np.ndarray) -> float:
    """The order of convergence, from the last three errors above rounding."""
    clear = np.log(errors[errors > 1e-14][-3:])
    return (clear[2] - clear[1]) / (clear[1] - clear[0]) if len(clear) == 3 and errors[-1] < 1e-12 else np.nan


def convergence(rows: pd.DataFrame) -> Iterator[Claim]:
    for (k, sigma), panel in rows.groupby(["k", "sigma"]):
        worst = min(FIVE, key=lambda name: where(panel, solver=name)["success"].mean())
        statement = f"s={k}, σ={sigma:g}: all five recover (rate of the worst, {style.solver_title(worst)})"
        yield above(statement, rate(where(panel, solver=worst)), 0.9, "all (> 0.9)")
    yield above(
        "ThWF recovers with its printed parameters",
        rate(where(rows, solver="thwf, printed", k=80, sigma=0)),
        0.9,
        "yes (> 0.9)",
    )
    yield from takes_fewer(rows, "newton", OTHERS, 1e-3)
    orders = where(rows, solver="newton", sigma=0)["history"].map(convergence_order)
    yield about("Table 1: Newton's order of convergence", median(orders), 2, 0.3)


def transition(rows: pd.DataFrame) -> Iterator[Claim]:
    for k, panel in rows.groupby("k"):
        yield from recovers_more(panel, "newton", OTHERS, f" at s={k}")


def table(rows: pd.DataFrame) -> Iterator[Claim]:
    for (k, sigma), seconds in PRINTED_SECONDS.items():
        yield from time_ratios(rows, "newton", f"s={k}, σ={sigma:g}", dict(zip(FIVE, seconds, strict=True)))
    each = rows.assign(each=rows["seconds"] / rows["steps"]).pivot(
        index=["case", "trial"], columns="solver", values="each"
    )
    statement = "Table 1: a Newton step costs the same order as a first-order one (time a step over ThWF's)"
    yield below(statement, median(each["newton"] / each["thwf"]), 3, "same order (< 3)")


def timing_parts(k_scale: float) -> list[dict[str, Any]]:
    """Noise-free runs end at an error of 1e-3, and noisy ones at a movement of 1e-3 (and count if under 1e-2)."""
    return [
        {"case": f"s={k}, σ={sigma:g}", "k": round(k * k_scale), "sigma": sigma}
        | ({"stop": 1e-3, "target": 1e-2} if sigma else {"target": 1e-3})
        for k, sigma in PRINTED_SECONDS
    ]


def pulses(haar: Haar, k: int, rng: np.random.Generator) -> np.ndarray:
    """The k largest Haar coefficients of a train of rectangular pulses."""
    n, signal = haar.shape[1], np.zeros(haar.shape[1], np.float32)
    for start in rng.integers(n, size=max(k // 8, 2)):
        signal[start : start + rng.integers(20, 100)] = rng.choice([-1, 1]) * rng.uniform(0.1, 0.5)
    return np.asarray(hard_threshold(haar.adjoint(jnp.asarray(signal)), k))


def wavelet_trial(settings: dict[str, Any], trial: int) -> pd.DataFrame:
    n, m, haar = settings["n"], settings["m"], Haar(settings["n"], levels=4)
    matrix_key, noise_key, solver_key = jax.random.split(jax.random.key(trial, impl="philox4x32"), 3)

    def row(key: jax.Array) -> jax.Array:
        """A Gaussian row times the inverse transform. Row by row, so that the matrix exists only once."""
        return haar.adjoint(GaussianEnsemble()(key, 1, n, np.float32)[0])

    matrix = jax.jit(functools.partial(jax.lax.map, row, batch_size=50))(jax.random.split(matrix_key, m))
    x = pulses(haar, settings["k"], np.random.default_rng(trial))
    y = add_noise(noise_key, jax.jit(measure)(matrix, x), sigma=settings["sigma"], on="intensity")

    @jax.jit
    def solve(solver: Any, matrix: jax.Array, y: jax.Array) -> jax.Array:
        problem = make_problem(Dense(matrix), y, settings["assumed_k"])
        return run(solver, problem, solver_key, max_steps=settings["max_steps"], tol=1e-6).x

    truth, rows = haar @ x, []
    for label, solver in settings["solvers"].items():
        seconds, found = timed(solve, jaxpr.get_solver(solver), matrix, y)
        signal = align_phase(haar @ np.asarray(found), truth)
        rows.append(
            {
                "solver": label,
                "psnr": psnr(signal, truth),
                "seconds": seconds,
                "signal": signal,
                "truth": truth,
            }
        )
    return pd.DataFrame(rows)


def plot_wavelet(rows: pd.DataFrame) -> Figure:
    shown = where(rows, trial=0)
    figure, axes = style.panels(len(shown))
    for panel, row in zip(axes, shown.itertuples(), strict=True):
        panel.plot(row.truth, color="0.75", linewidth=2.5, gid="true signal")
        panel.plot(row.signal, color=style.solver_look(row.solver)["color"], linewidth=0.7)
        panel.set_title(f"{style.solver_title(row.solver)}: {row.psnr:.1f} dB in {row.seconds:.1f} s", fontsize=10)
        panel.set(xlabel="sample", ylabel="value")
    style.add_legend(figure)
    return figure


def once(values: pd.Series) -> Estimate:
    """The paper's claim is about a single run, so one trial decides it."""
    return median(values) if len(values) > 1 else Estimate(*[float(values.iloc[0])] * 3)


def wavelet(rows: pd.DataFrame) -> Iterator[Claim]:
    quality, seconds = (rows.pivot(index="trial", columns="solver", values=name) for name in ("psnr", "seconds"))
    for other in OTHERS:
        name = style.solver_title(other)
        yield above(f"Newton's PSNR less {name}'s, in dB", once(quality["newton"] - quality[other]), 0)
        yield above(f"Time of {name} over Newton", once(seconds[other] / seconds["newton"]), 1)


EXPERIMENTS = [
    Experiment(
        id="newton-fig1",
        title="convergence with and without noise on the intensities",
        settings=BASE
        | {
            "n": 5000,
            "m": 3000,
            "k": [80, 100],
            "sigma": [0, 0.03],
            "threshold": 1e-3,
            "history": True,
            "tol": 1e-13,
        },
        quick={"trials": 2},
        smoke=SMOKE_ONE_CELL | {"k": [2, 4], "sigma": [0.01, 0.03]},
        plot=plot_recovered,
        claims=convergence,
        notes="One failed trial would swamp a mean, so each curve averages the trials that its solver recovers "
        f"(all trials, if it recovers none); the summary gives the rates. {THWF_NOTE}",
    ),
    Experiment(
        id="newton-fig2",
        title="success against m",
        settings=BASE
        | CURVES
        | {"n": 3000, "k": [25, 50], "m": [400, 600, 800, 1100, 1500, 2000], "threshold": 1e-3, "tol": 1e-6},
        quick={"trials": 4},
        smoke=SMOKE,
        plot=plot_success,
        claims=transition,
        notes=f"The paper's values of m are not given. {THWF_NOTE} {CURVES_NOTE}",
    ),
    Experiment(
        id="newton-fig3",
        title="a signal with few Haar coefficients, from noisy intensities",
        settings=BASE | {"n": 30000, "m": 20000, "k": 208, "assumed_k": 300, "sigma": 0.03, "trials": 1},
        quick={"n": 7504, "m": 5000, "k": 52, "assumed_k": 75},
        smoke={"n": 256, "m": 300, "k": 6, "assumed_k": 8, "max_steps": 20},
        trial=wavelet_trial,
        plot=plot_wavelet,
        claims=wavelet,
        notes="The paper's signal is not available; this one is a train of pulses with 208 nonzero coefficients. "
        f"Solvers stop at a movement of 1e-6. As in the paper there is one trial, so no intervals. {CURVES_NOTE}",
    ),
    Experiment(
        id="newton-table2",
        title="time to recovery",
        settings=BASE | {"solvers": FIVE, "n": 5000, "m": 3000, "parts": timing_parts(1)},
        quick={"trials": 2},
        smoke=SMOKE_ONE_CELL | {"parts": timing_parts(0.033)},
        trial=time_to_target,
        plot=plot_times,
        claims=table,
        notes="ThWF has the values that work; with its printed ones it never reaches the target.",
    ),
]
