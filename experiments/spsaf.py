"""Xiao and Liu, "Amplitude-based smoothed sparse phase retrieval algorithm", 2022."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

from jaxpr.plots import plot_convergence, plot_noise, plot_success
from jaxpr.plots.style import solver_title
from jaxpr.reproduce import Claim, Experiment
from jaxpr.reproduce.claims import about, above, below, difference, median, rate, where
from jaxpr.solvers import SPSAF

from ._common import (
    ALWAYS,
    CLOSE,
    CURVES,
    CURVES_NOTE,
    SMOKE,
    SMOKE_ONE_CELL,
    TO_ROUNDING,
    decades_per_db,
    recovers_more,
    takes_fewer,
    time_ratios,
)
from ._timing import plot_times, time_to_target

BASELINES = {"sparta": "sparta", "craf": "craf"}
PRINTED = "spsaf, printed step"
PRINTED_STEP = {"real": 0.8, "complex": 1.0}
BASE: dict[str, Any] = {"n": 3000, "k": 30, "max_steps": 100, "trials": 100, "solvers": ["spsaf", *BASELINES]}
ONE_CELL = {"real": 1600, "complex": 2800}
STEP_NOTE = "The printed step is shown beside the library's, which is divided by the loss's curvature."


def both_steps(field: str) -> dict[str, Any]:
    return {"spsaf": "spsaf", PRINTED: SPSAF(step_size=PRINTED_STEP[field]), **BASELINES}


def transition(number: int, field: str, known: bool, claims: Any) -> Experiment:
    """Figures 1 to 4. The two of each field share one sweep, since their claims compare them."""
    sizes = "400:2400:200" if field == "real" else [500, 800, 1000, 1200, 1600, 2000, 2400, 2800]
    solvers = {"spsaf": SPSAF(step_size=PRINTED_STEP[field]), **BASELINES}
    return Experiment(
        id=f"spsaf-fig{number}",
        title=f"success against m, {field}, " + ("k known" if known else "55 nonzeros assumed"),
        settings=BASE | CURVES | {"solvers": solvers, "field": field, "m": sizes, "assumed_k": [None, 55]},
        quick={"trials": 20 if field == "real" else 5},
        smoke=SMOKE | {"assumed_k": [None, 5]},
        data=f"spsaf-fig{number - 2}" if known else None,
        plot=lambda rows: plot_success(rows[rows["assumed_k"].isna() == known]),
        claims=claims,
        notes=f"SPSAF takes its printed step, {PRINTED_STEP[field]:g}. {CURVES_NOTE}"
        + (" m=500 is added, because the text cites it." if field == "complex" else ""),
    )


def assumed_real(rows: pd.DataFrame) -> Iterator[Claim]:
    rows = rows[rows["assumed_k"].notna()]
    yield above("SPSAF's rate at m=1000", rate(where(rows, solver="spsaf", m=1000)), 0.9)
    yield above("SPSAF recovers exactly at m=1400", rate(where(rows, solver="spsaf", m=1400)), ALWAYS)
    yield from recovers_more(rows, "spsaf", BASELINES)


def assumed_complex(rows: pd.DataFrame) -> Iterator[Claim]:
    rows = rows[rows["assumed_k"].notna()]
    yield above("SPSAF's rate at m=500", rate(where(rows, solver="spsaf", m=500)), 0.8)
    yield from recovers_more(rows, "spsaf", BASELINES)


def known(rows: pd.DataFrame) -> Iterator[Claim]:
    yield from recovers_more(where(rows, assumed_k=None), "spsaf", BASELINES)
    own = where(rows, solver="spsaf")
    gain = difference(where(own, assumed_k=None), own[own["assumed_k"].notna()])
    yield above("Knowing k helps SPSAF (gain in mean rate)", gain, 0)


def best_steps(rows: pd.DataFrame) -> pd.DataFrame:
    """Each solver at its step of highest mean rate; the same rule for all."""
    best = rows.groupby(["solver", "step_size"])["success"].mean().groupby("solver").idxmax()
    return pd.concat(where(rows, solver=solver, step_size=step) for solver, step in best)


def against_sparsity(rows: pd.DataFrame) -> Iterator[Claim]:
    rows = best_steps(rows)
    yield above("SPSAF recovers exactly at k=50", rate(where(rows, solver="spsaf", k=50)), ALWAYS)
    yield above("SPSAF's rate at k=100", rate(where(rows, solver="spsaf", k=100)), 0.95)
    for name in BASELINES:
        yield about(f"{solver_title(name)}'s rate at k=100", rate(where(rows, solver=name, k=100)), 0.8, 0.1)


def convergence(number: int, field: str) -> Experiment:
    return Experiment(
        id=f"spsaf-fig{number}",
        title=f"convergence, {field}",
        settings=BASE | TO_ROUNDING | {"solvers": both_steps(field), "field": field, "m": ONE_CELL[field]},
        quick={"trials": 25},
        smoke=SMOKE_ONE_CELL,
        plot=plot_convergence,
        claims=lambda rows: [
            claim for name in (PRINTED, "spsaf") for claim in takes_fewer(rows, name, BASELINES, 1e-15)
        ],
        notes=STEP_NOTE,
    )


def table(rows: pd.DataFrame) -> Iterator[Claim]:
    printed = {
        "real": {"spsaf": (26, 0.1035), "craf": (64, 0.2013), "sparta": (27, 0.1352)},
        "complex": {"spsaf": (75, 1.3525), "craf": (94, 1.6509), "sparta": (96, 1.8528)},
    }
    for case, entries in printed.items():
        for name, (count, _) in (entries | {PRINTED: entries["spsaf"]}).items():
            steps = median(where(rows, case=case, solver=name)["steps"])
            yield about(f"{case}: iterations of {solver_title(name)} to 1e-15", steps, count, CLOSE * count)
        yield from time_ratios(rows, "spsaf", case, {name: seconds for name, (_, seconds) in entries.items()})


def most_accurate(rows: pd.DataFrame) -> Iterator[Claim]:
    errors = rows.pivot(index="trial", columns="solver", values="error")
    for name in BASELINES:
        yield below(f"SPSAF's error over {solver_title(name)}'s (median)", median(errors["spsaf"] / errors[name]), 1)


def linear_in_snr(rows: pd.DataFrame) -> Iterator[Claim]:
    for field, part in rows.groupby("field"):
        yield about(
            f"{field}: the error falls in step with the noise (decades per dB)",
            decades_per_db(part),
            -0.05,
            0.01,
        )


EXPERIMENTS = [
    transition(1, "real", False, assumed_real),
    transition(2, "complex", False, assumed_complex),
    transition(3, "real", True, known),
    transition(4, "complex", True, known),
    Experiment(
        id="spsaf-fig5",
        title="success against k, real, each solver at its best step",
        settings=BASE
        | CURVES
        | {"m": 3000, "k": [10, 30, 50, 70, 85, 100], "parameters": {"step_size": [0.8, 1.1, 1.4]}},
        quick={"trials": 10},
        smoke=SMOKE_ONE_CELL | {"k": [2, 4]},
        plot=lambda rows: plot_success(best_steps(rows), "k"),
        claims=against_sparsity,
        notes=f"The paper gives no m; here m = n. Each solver gets its best step of 0.8, 1.1 and 1.4. {CURVES_NOTE}",
    ),
    convergence(6, "real"),
    convergence(7, "complex"),
    Experiment(
        id="spsaf-fig8",
        title="error under amplitude noise of variance 3, real",
        settings=BASE | {"m": 1600, "sigma": 3**0.5, "history": True, "tol": 1e-6},
        quick={"trials": 50},
        smoke=SMOKE_ONE_CELL,
        plot=partial(plot_convergence, average="mean"),
        claims=most_accurate,
        notes="The mean includes failed trials. Amplitudes that the noise makes negative count as zero.",
    ),
    Experiment(
        id="spsaf-fig9",
        title="SPSAF's error against the SNR",
        settings=BASE
        | CURVES
        | {
            "solvers": "spsaf",
            "m": [2000, 2500, 3000],
            "snr": "5:50:15",
            "field": "real,complex",
            "tol": 1e-5,
        },
        quick={"trials": 20},
        smoke=SMOKE,
        plot=partial(plot_noise, by=["m"]),
        claims=linear_in_snr,
        notes=f"The paper gives no m/n; here from 2/3, where noise-free complex trials succeed, to 1. {CURVES_NOTE}",
    ),
    Experiment(
        id="spsaf-table1",
        title="iterations and time to an error of 1e-15",
        settings=BASE
        | {
            "target": 1e-15,
            "max_steps": 200,
            "parts": [
                {"case": field, "field": field, "m": m, "solvers": both_steps(field)} for field, m in ONE_CELL.items()
            ],
        },
        quick={"trials": 8},
        smoke=SMOKE
        | {
            "target": 1e-2,
            "parts": [{"case": field, "field": field, "m": 120, "solvers": both_steps(field)} for field in ONE_CELL],
        },
        trial=time_to_target,
        plot=plot_times,
        claims=table,
        notes=f"{STEP_NOTE} The limit is 200 iterations, so that counts past the paper's limit of 100 can be read.",
    ),
]
