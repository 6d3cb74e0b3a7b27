"""Newton projection: "A fast and provable algorithm for sparse phase retrieval", an anonymous manuscript."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxpr.plots import style
from jaxpr.plots.style import solver_title
from jaxpr.reproduce import Claim
from jaxpr.reproduce.claims import Estimate, about, above, for_all, for_some, median, observed, where

from . import _measure as measure
from . import newton_runs as runs
from ._declare import declare, trials
from ._figures import WILSON, Panel, draw, in_order, looks, recovered
from ._judge import citing, each, judged, one, pick, printed_seconds, recovers_more, some_above, takes_fewer
from ._tables import time_table
from .newton_theorem import THEOREM, measure_theorem, theorem_claim
from .newton_wavelet import WAVELET

OTHERS = ("thwf", "sparta", "copram", "htp")
DRAWN = [label for label in runs.SIX if label != "thwf, step 0.01"]
SECONDS = {
    case: dict(zip(("newton", *OTHERS), seconds, strict=True))
    for case, seconds in {
        "s=80, σ=0": (0.0530, 0.3630, 1.0059, 0.9762, 0.0813),
        "s=100, σ=0": (0.1024, 0.6262, 1.2966, 3.3326, 0.2212),
        "s=80, σ=0.03": (0.0803, 0.2820, 1.1082, 1.3426, 0.1134),
        "s=100, σ=0.03": (0.1187, 0.4039, 1.6368, 4.1006, 0.2213),
    }.items()
}
_ERROR_BLOCKS = 150


def convergence_order(errors: np.ndarray) -> float:
    """The order of convergence, from the last three errors above rounding."""
    clear = np.log(errors[errors > 1e-14][-3:])
    return (clear[2] - clear[1]) / (clear[1] - clear[0]) if len(clear) == 3 and errors[-1] < 1e-12 else np.nan


def measure_convergence(rows: pd.DataFrame) -> Iterator[pd.DataFrame]:
    if "history" not in rows:
        yield measure_theorem(rows)
        return
    yield measure.rates(rows)
    if rows["part"].iloc[0] == "curves":
        yield measure.error_curves(rows[rows["success"] & rows["solver"].isin(DRAWN)]).drop(columns=["low", "high"])
    yield measure.iteration_ratios(rows, "newton", 1e-3, ["k", "sigma"])
    exact = where(rows, solver="newton", sigma=0)
    yield measure.estimates(exact, "order", lambda group: median(group["history"].map(convergence_order)), ["k"])


def plot_convergence(numbers: pd.DataFrame) -> Figure:
    panels = [
        Panel(
            in_order(pick(numbers, "error", k=k, sigma=sigma), DRAWN),
            f"s = {k:g}, σ = {sigma:g}",
            xlim=(0, 45),
            legend=recovered(rates),
        )
        for (sigma, k), rates in pick(numbers, "rate", part="curves").groupby(["sigma", "k"])
    ]
    note = "Curves: medians over the trials that each solver recovers, counted in the legends."
    return draw(panels, "step", ("iteration", "relative error"), "n = 5000, m = 3000", note)


def convergence(numbers: pd.DataFrame) -> Iterator[Claim]:
    yield from citing(
        "Section 4, Fig. 1: Newton converges in clearly fewer iterations than the four other solvers.",
        (takes_fewer(numbers, "newton", name, " to 1e-3") for name in OTHERS),
    )
    yield about("The order of convergence", one(numbers, "order"), 2, 0.3).cite(
        "Theorem 3.1 and Table 1: after a few steps the convergence is quadratic."
    )
    yield theorem_claim(numbers)
    for k in (80, 100):
        rates = {label: one(numbers, "rate", solver=label, k=k, sigma=0) for label in runs.SIX}
        why = "; ".join(f"{solver_title(label)}: {ours.value:.2g}" for label, ours in rates.items())
        yield observed(f"Newton's rate at s={k}, σ=0", rates["newton"], "all five perform well", f"{why}.").cite(
            "Section 4, Fig. 1: no rate is given."
        )


def plot_transition(numbers: pd.DataFrame) -> Figure:
    rates = in_order(pick(numbers, "rate"), [*runs.SIX, "sparta, γ=0.7"])
    panels = [Panel(curves, f"s = {k:g}") for k, curves in rates.groupby("k")]
    return draw(panels, "m", ("measurements m", "success rate"), "n = 3000", WILSON)


def transition(numbers: pd.DataFrame) -> Iterator[Claim]:
    for k in (25, 50):
        for name in OTHERS:
            claim = recovers_more(
                numbers, "newton", name, f" at s={k}", k=k, part="sparta" if name == "sparta" else "curves"
            )
            yield claim.cite(
                "Section 4, Fig. 2: Newton succeeds more often than each other solver, across the values of m.",
                cause="The paper gives no γ for SPARTA, so we tried the values of its paper and of other code.",
            )


def measure_wavelet(rows: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """The paper's claim is about a single run, so one trial decides it."""
    for name in ("psnr", "seconds"):
        yield measure.estimates(rows, name, lambda group, name=name: Estimate(*[group[name].median()] * 3))  # type: ignore[misc]
    shown = where(rows, trial=0)
    truth = shown["truth"].iloc[0]
    edges = np.flatnonzero(np.diff(truth, prepend=np.nan, append=np.nan))
    yield pd.DataFrame({"quantity": "signal", "step": edges, "value": np.append(truth, truth[-1])[edges], "trials": 1})
    for row in shown.itertuples():
        blocks = np.array_split(np.arange(len(truth)), min(_ERROR_BLOCKS, len(truth)))
        errors = [np.abs(row.signal - truth)[block].max() for block in blocks]
        places = [block[0] for block in blocks]
        yield pd.DataFrame({"quantity": "error", "solver": row.solver, "step": places, "value": errors, "trials": 1})


def plot_wavelet(numbers: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(8, 5.8), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(1, 2))
    signal = pick(numbers, "signal")
    top.step(signal["step"], signal["value"], where="post", color="0.25", linewidth=0.8)
    for label, look in looks(DRAWN).items():
        errors, quality, seconds = (
            pick(numbers, "error", solver=label),
            *(one(numbers, name, solver=label).value for name in ("psnr", "seconds")),
        )
        name = f"{solver_title(label)}: {quality:.1f} dB, {seconds:.1f} s"
        bottom.semilogy(
            errors["step"],
            errors["value"].where(errors["value"] > 0),
            gid=name,
            **look | {"linestyle": "", "markersize": 3},
        )
    top.set(ylabel="true signal")
    bottom.set(xlabel="sample", ylabel="error of the reconstruction")
    for panel in (top, bottom):
        panel.spines[["top", "right"]].set_visible(False)
    style.add_legend(figure)
    style.add_note(
        figure,
        f"Points: the largest absolute error in each of {_ERROR_BLOCKS} blocks of samples, unless it is zero. "
        "Legend: PSNR and time. One trial.",
    )
    return figure


def wavelet(numbers: pd.DataFrame) -> Iterator[Claim]:
    source = "Section 4, Fig. 3: Newton has the highest PSNR, and takes considerably less time than the others."
    quality, seconds = (one(numbers, name, solver="newton").value for name in ("psnr", "seconds"))
    for name in OTHERS:
        leads = {
            label: Estimate(*[quality - ours.value] * 3) for label, ours in each(numbers, "psnr", solver=name).items()
        }
        yield some_above(f"Newton's PSNR less {solver_title(name)}'s, in dB", leads, 0).cite(source)
        label = next(label for label in DRAWN if label.startswith(name))
        ratio = Estimate(*[one(numbers, "seconds", solver=label).value / seconds] * 3)
        yield above(f"{solver_title(name)} takes longer than Newton (ratio of times)", ratio, 1).cite(source)


def measure_table(rows: pd.DataFrame) -> Iterator[pd.DataFrame]:
    yield from measure.times(rows, "newton")
    yield measure.ratios(rows.assign(**{"step time": rows["seconds"] / rows["steps"]}), "step time", "newton")


def table_claims(numbers: pd.DataFrame) -> Iterator[Claim]:
    for name in OTHERS:
        statement = f"{solver_title(name)} takes longer than Newton in all four cases (ratio of times, worst case)"
        printed = sorted(seconds[name] / seconds["newton"] for seconds in SECONDS.values())
        paper = f"> 1 (printed {printed[0]:.3g} to {printed[-1]:.3g})"
        variants = {}
        for label in pick(numbers, "speed ratio", other=name)["other"].unique().tolist() or [name]:
            ratios = each(numbers, "speed ratio", "{case}", other=label)
            ratios = dict(sorted(ratios.items(), key=lambda item: item[1].value))
            variants[label.partition(", ")[2]] = for_all(judged(ratios, above, statement, 1, paper))
        yield for_some(variants).cite("Section 4, Table 2: Newton is the fastest, with and without noise.")
    yield printed_seconds(numbers, "newton", "s=80, σ=0", SECONDS["s=80, σ=0"]["newton"]).cite(
        "Table 2: the time of each solver."
    )
    cost = one(numbers, "step time ratio", other="sparta", case="s=80, σ=0")
    yield observed("Time an iteration of Newton over SPARTA's, at s=80", cost, "the same order").cite(
        "Table 1 and Section 3.1: while s is at most about √n, a step costs the same order as a first-order one."
    )


THWF_NOTE = "ThWF with the values attributed to its paper (step 0.01) recovers nothing in 100 iterations."
EXPERIMENTS = [
    declare(
        "newton-fig1",
        "convergence with and without noise on the intensities",
        [runs.CONVERGENCE, runs.AGAINST_SPARTAS, THEOREM],
        measure=measure_convergence,
        plot=plot_convergence,
        claims=convergence,
        quick=trials(2, "curves") | trials(20, "theorem-3.4"),
        notes="One failed trial would swamp the paper's mean, so the curves are over recovered trials. The "
        "ratios pool the four panels, which share a trial's matrix, so their true intervals are up to twice as wide. "
        f"{THWF_NOTE}",
    ),
    declare(
        "newton-fig2",
        "success against m",
        runs.TRANSITION,
        measure=lambda rows: [measure.rates(rows), measure.gains(rows, "newton", ["m"])],
        plot=plot_transition,
        claims=transition,
        quick=trials(4, "curves"),
        notes="The paper's values of m are not in its text. The gains are over m = 400 to 2000.",
    ),
    declare(
        "newton-fig3",
        "a signal with few Haar coefficients, from noisy intensities",
        [WAVELET],
        measure=measure_wavelet,
        plot=plot_wavelet,
        claims=wavelet,
        quick={"signal": {"n": 7504, "m": 5000, "k": 52, "assumed_k": 75}},
        notes="The paper's signal is not available, so the verdicts hold for ours: a train of pulses with 208 nonzero "
        "coefficients among 30,000, from 20,000 measurements. Solvers stop at a movement of 1e-6. As in the paper "
        "there is one trial, so there are no intervals.",
    ),
    declare(
        "newton-table2",
        "time to recovery",
        runs.TIMES,
        measure=measure_table,
        table=lambda numbers: time_table(numbers, "newton", SECONDS),
        claims=table_claims,
        quick=trials(6, "fast-80", "fast-80-noisy"),
        notes="Times are over the runs that reach the target. ThWF and CoPRAM are timed in runs of their own, each "
        "beside Newton. ThWF's time includes 20 Lanczos products with the whole matrix "
        f"for its start. {THWF_NOTE}",
    ),
]
