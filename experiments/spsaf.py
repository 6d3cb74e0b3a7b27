"""Xiao and Liu, "Amplitude-based smoothed sparse phase retrieval algorithm", 2022."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from jaxpr.plots.style import solver_title
from jaxpr.reproduce import Claim, Experiment
from jaxpr.reproduce.claims import about, difference, listed, not_testable, observed, where

from . import _measure as measure
from . import spsaf_runs as runs
from ._declare import declare, trials
from ._figures import MEDIANS, QUARTILES, WILSON, Panel, Printed, draw, in_order
from ._judge import (
    ALWAYS,
    CLOSE,
    citing,
    each,
    falls_with_snr,
    is_faster,
    one,
    pick,
    printed_seconds,
    printed_value,
    recovers_more,
    some_above,
    some_below,
    takes_fewer,
)
from ._tables import time_table

SHOWN = "spsaf, τ=0.5"
DRAWN = [SHOWN, "spsaf, τ=0.1", "spsaf, τ=1", *runs.BASELINES]
COUNTS = {"real": {"spsaf": 26, "craf": 64, "sparta": 27}, "complex": {"spsaf": 75, "craf": 94, "sparta": 96}}
SECONDS = {
    "real": {"spsaf": 0.1035, "craf": 0.2013, "sparta": 0.1352},
    "complex": {"spsaf": 1.3525, "craf": 1.6509, "sparta": 1.8528},
}
SHORT_STEP = (
    "The step of 0.8 is too short. Near the signal the loss has curvature 1/(1 + τ²), so SPSAF cuts the error by at "
    "best 0.8 of what SPARTA's step of 1 does."
)


def measure_transition(rows: pd.DataFrame) -> Iterator[pd.DataFrame]:
    def helps(own: pd.DataFrame) -> Any:
        return difference(where(own, assumed_k=None), own[own["assumed_k"].notna()])

    yield measure.rates(rows)
    yield measure.gains(rows, "spsaf", ["m"])
    if rows["assumed_k"].isna().any():
        yield measure.estimates(rows, "gain from k", helps, ["m", "assumed_k"])


def plot_transition(numbers: pd.DataFrame, known: bool, printed: list[Printed]) -> Figure:
    rates = in_order(pick(numbers, "rate", part="curves"), DRAWN)
    panel = Panel(rates[rates["assumed_k"].isna() == known], printed=printed)
    return draw([panel], "m", ("measurements m", "success rate"), "n = 3000, k = 30", WILSON)


def assumed_real(numbers: pd.DataFrame) -> Iterator[Claim]:
    rates = partial(each, numbers, "rate", solver="spsaf", assumed_k=55)
    yield some_above("SPSAF's rate at m=1000", rates(m=1000), 0.9).cite(
        "Section 4.1, Fig. 1: with 55 nonzeros assumed, SPSAF succeeds in over 90% of trials at m=1000.",
        cause="We tried τ across its range at the printed step; the cause is not known.",
    )
    yield some_above("SPSAF recovers exactly at m=1400", rates(m=1400), ALWAYS).cite(
        "Section 4.1, Fig. 1: recovery is exact at m=1400."
    )
    yield from citing(
        "Section 4.1, Fig. 1: SPSAF's curve is above those of both other solvers.",
        (recovers_more(numbers, "spsaf", name, assumed_k=55) for name in runs.BASELINES),
    )


def assumed_complex(numbers: pd.DataFrame) -> Iterator[Claim]:
    rates = each(numbers, "rate", "{solver} at m={m:g}", part="cited-m")
    yield some_above("SPSAF's rate at m=500, or at 1500 if that is a misprint", rates, 0.8).cite(
        "Section 4.1, Fig. 2: SPSAF is the first to pass 80%, at m=500.",
        cause="m=500 is outside the figure's own axis of 800 to 2800, so the number is probably misprinted.",
    )
    yield from citing(
        "Section 4.1, Fig. 2: SPSAF has a slight advantage over both other solvers.",
        (recovers_more(numbers, "spsaf", name, assumed_k=55) for name in runs.BASELINES),
    )


def known_k(numbers: pd.DataFrame, figure: int, size: str) -> Iterator[Claim]:
    yield from citing(
        f"Section 4.2, Fig. {figure}: with k known, SPSAF succeeds clearly more often than both other solvers.",
        (recovers_more(numbers, "spsaf", name, assumed_k=None) for name in runs.BASELINES),
    )
    helps = each(numbers, "gain from k", solver="spsaf")
    yield some_above("Knowing k helps SPSAF (gain in mean rate)", helps, 0).cite(
        f"Section 4.2, Figs. {figure - 2} and {figure}: recovery improves {size} when k is known."
    )


def transition(number: int, claims: Any, printed: list[Printed]) -> Experiment:
    """Figures 1 to 4. The two of each field share their rows, since a claim compares them."""
    real, known = number % 2 == 1, number > 2
    return declare(
        f"spsaf-fig{number}",
        f"success against m, {'real' if real else 'complex'}, {'k known' if known else '55 nonzeros assumed'}",
        runs.REAL_TRANSITION if real else runs.COMPLEX_TRANSITION,
        measure=measure_transition,
        plot=partial(plot_transition, known=known, printed=printed),
        claims=claims,
        quick=trials(12 if real else 4, "curves"),
        data=f"spsaf-fig{number - 2}" if known else None,
        notes="" if real else "The values of τ other than 0.5 are compared at m=1000 and 1600.",
    )


def measure_sparsity(rows: pd.DataFrame) -> Iterator[pd.DataFrame]:
    yield measure.rates(rows)
    if "step_size" not in rows:
        yield measure.gains(rows, "spsaf", [])


def plot_sparsity(numbers: pd.DataFrame) -> Figure:
    steps = pick(numbers, "rate", part="steps")
    best = steps.groupby(["solver", "step_size"])["value"].mean().groupby("solver").idxmax()
    curves = [where(steps, solver=name, step_size=best[name][1]) for name in (SHOWN, *runs.BASELINES) if name in best]
    printed = [Printed("SPSAF over 0.95", 100, 0.95, SHOWN), Printed("the others about 0.8", 100, 0.8)]
    panel = Panel(pd.concat([*curves, pick(numbers, "rate", part="larger-k")]), printed=printed)
    return draw([panel], "k", ("nonzeros k", "success rate"), "n = 3000, m = 3000", WILSON)


def against_sparsity(numbers: pd.DataFrame) -> Iterator[Claim]:
    rates = partial(each, numbers, "rate", part="other-m")
    own = {k: rates("{solver} at m={m:g}", solver="spsaf", k=k) for k in (50, 100)}
    best = {
        k: each(numbers, "rate", "{solver} at m={m:g}", part="steps", solver=SHOWN, k=k, step_size=1.4) for k in own
    }
    yield some_above("SPSAF recovers exactly at k=50", own[50] | best[50], ALWAYS).cite(
        "Section 4.2, Fig. 5: SPSAF still recovers exactly at k=50."
    )
    source = "Section 4.2, Fig. 5: at k=100 SPSAF succeeds in over 95% of trials, and the other two in about 80%."
    yield some_above("SPSAF's rate at k=100", own[100] | best[100], 0.95).cite(source)
    for name in runs.BASELINES:
        cases = rates("m={m:g}", solver=name, k=100)
        yield printed_value(f"{solver_title(name)}'s rate at k=100", cases, 0.8, 0.1, "m").cite(source)
        lead = one(numbers, "gain", part="other-m", solver=SHOWN, other=name, k=100, m=3000)
        yield observed(f"SPSAF's lead over {solver_title(name)} at k=100, m=3000, τ=0.5", lead, "over 0.15")


def measure_convergence(rows: pd.DataFrame) -> Iterator[pd.DataFrame]:
    yield measure.error_curves(rows[rows["solver"].isin(DRAWN)])
    yield measure.iteration_ratios(rows, "spsaf", 1e-15)


def plot_convergence(numbers: pd.DataFrame, field: str) -> Figure:
    curves = in_order(pick(numbers, "error"), DRAWN)
    printed = [
        Printed(f"{solver_title(name)} {count}", count, 1e-15, SHOWN if name == "spsaf" else name)
        for name, count in COUNTS[field].items()
    ]
    panel = Panel(curves, printed=printed, xlim=(0, 110 if field == "real" else 200))
    subtitle = f"n = 3000, k = 30, m = {runs.ONE_CELL[field]}"
    return draw([panel], "step", ("iteration", "relative error"), subtitle, QUARTILES, ylim=(8e-18, 3))


def convergence(number: int, field: str) -> Experiment:
    source = f"Section 4.3, Fig. {number}: SPSAF needs clearly fewer iterations to 1e-15 than both other solvers."
    return declare(
        f"spsaf-fig{number}",
        f"convergence, {field}",
        [runs.CONVERGENCE[field]],
        measure=measure_convergence,
        plot=partial(plot_convergence, field=field),
        claims=lambda numbers: citing(
            source,
            (takes_fewer(numbers, "spsaf", name) for name in runs.BASELINES),
            cause=SHORT_STEP if field == "real" else "",
        ),
        quick=trials(20, field),
        data="spsaf-fig6",
        notes="The limit is 200 iterations, so that counts past the paper's limit of 100 can be read.",
    )


def measure_table(rows: pd.DataFrame) -> Iterator[pd.DataFrame]:
    yield from measure.times(rows, "spsaf") if "seconds" in rows else [measure.iterations(rows, 1e-15)]


def table_claims(numbers: pd.DataFrame) -> Iterator[Claim]:
    for field, counts in COUNTS.items():
        for name, count in counts.items():
            statement, band = f"Iterations of {solver_title(name)} to 1e-15, {field}", CLOSE * count
            cases = each(numbers, "iterations", field=field, solver=name)
            ours, source = next(iter(cases.values())), f"Table 1: {solver_title(name)} takes {count} iterations."
            if (name, field) == ("spsaf", "real"):
                why = f"It is judged once, as the order in spsaf-fig6. {listed(cases)}"
                yield observed(statement, ours, f"{count}", why).cite(source)
            elif name == "spsaf":
                yield printed_value(statement, cases, count, band, "τ").cite(source)
            elif (name, field) == ("craf", "complex"):
                why = "CRAF's own paper is for real data, and no complex parameters are given. Ours are the real ones."
                yield not_testable(statement, ours, f"{count}", why).cite(source)
            else:
                yield about(statement, ours, count, band).cite(source)
        yield from citing(
            "Section 4.3, Table 1: SPSAF takes the least time.",
            (is_faster(numbers, "spsaf", name, SECONDS[field], field) for name in runs.BASELINES),
            cause="A step of each costs the same two products, and SPSAF takes more of them.",
        )
    yield printed_seconds(numbers, SHOWN, "real", SECONDS["real"]["spsaf"]).cite("Table 1: the time of each solver.")


def measure_noise(rows: pd.DataFrame) -> Iterator[pd.DataFrame]:
    yield measure.error_curves(rows, averaged=True).drop(columns=["low", "high"]).assign(quantity="mean error")
    yield measure.error_curves(rows)
    yield measure.excesses(rows, "error", "spsaf")
    yield measure.ratios(rows, "error", "spsaf")


def plot_noise(numbers: pd.DataFrame) -> Figure:
    titles = {"mean error": "mean, as in the paper", "error": "median"}
    panels = [Panel(in_order(pick(numbers, name), DRAWN), title, xlim=(0, 60)) for name, title in titles.items()]
    note = "The few trials that fail raise the means. Bars: quartiles."
    labels = ("iteration", "relative error")
    return draw(panels, "step", labels, "n = 3000, k = 30, m = 1600", note, ylim=(0.05, 1.1))


def most_accurate(numbers: pd.DataFrame) -> Iterator[Claim]:
    for name in runs.BASELINES:
        statement = f"SPSAF's mean final error less {solver_title(name)}'s"
        yield some_below(statement, each(numbers, "error excess", other=name), 0).cite(
            "Section 4.4, Fig. 8: under noise of variance 3, SPSAF's mean error is the lowest of the three."
        )
        ratios = each(numbers, "error ratio", other=name)
        statement = f"SPSAF's final error over {solver_title(name)}'s in the median trial, at τ=0.5"
        yield observed(statement, one(numbers, "error ratio", solver=SHOWN, other=name), why=listed(ratios))


def measure_snr(rows: pd.DataFrame) -> list[pd.DataFrame]:
    return [measure.noise_curves(rows), measure.largest_rise(rows), measure.decades_per_db(rows)]


def plot_snr(numbers: pd.DataFrame) -> Figure:
    errors = numbers.assign(solver=numbers["m"].map(lambda m: f"m/n = {m / 3000:.2f}"))
    panels = [Panel(pick(errors, "final error", part=field), field) for field in runs.ONE_CELL]
    labels = ("SNR (dB)", "relative error")
    return draw(panels, "snr", labels, "n = 3000, k = 30, τ = 0.5", MEDIANS, by_solver=False)


def stable(numbers: pd.DataFrame) -> Iterator[Claim]:
    for field in runs.ONE_CELL:
        yield falls_with_snr(numbers, f"The error falls as the SNR rises, {field}", field=field).cite(
            "Section 4.4, Fig. 9: from 5 to 50 dB the error falls about linearly with the SNR, in both fields."
        )
        yield observed(f"Decades of error per dB at τ=0.5, {field}", one(numbers, "decades per dB", part=field))


EXPERIMENTS = [
    transition(1, assumed_real, [Printed("SPSAF over 0.9", 1000, 0.9, SHOWN), Printed("SPSAF exact", 1400, 1)]),
    transition(2, assumed_complex, [Printed("SPSAF over 0.8", 500, 0.8, SHOWN)]),
    transition(3, partial(known_k, figure=3, size="clearly"), []),
    transition(4, partial(known_k, figure=4, size="slightly"), []),
    declare(
        "spsaf-fig5",
        "success against k, real, each solver at its best step",
        runs.SPARSITY,
        measure=measure_sparsity,
        plot=plot_sparsity,
        claims=against_sparsity,
        quick=trials(10, "steps"),
        notes="The paper gives no m. The figure has m = n, and the claims are judged at m = 1600, 2400 and 3000. Each "
        "curve has its solver's best step of 0.8, 1.1 and 1.4; at the other m and τ, SPSAF's step is 1.1.",
    ),
    convergence(6, "real"),
    convergence(7, "complex"),
    declare(
        "spsaf-fig8",
        "error under amplitude noise of variance 3, real",
        runs.NOISE,
        measure=measure_noise,
        plot=plot_noise,
        claims=most_accurate,
        quick=trials(50, "curves"),
        notes="Amplitudes that the noise makes negative count as zero.",
    ),
    declare(
        "spsaf-fig9",
        "SPSAF's error against the SNR",
        runs.SNR,
        measure=measure_snr,
        plot=plot_snr,
        claims=stable,
        quick=trials(6, "real", "complex"),
        notes="The paper gives no m/n. Ours run from 2/3, where most noise-free complex trials succeed, to 1.",
    ),
    declare(
        "spsaf-table1",
        "iterations and time to an error of 1e-15",
        [*runs.TIMES, *runs.CONVERGENCE.values()],
        measure=measure_table,
        table=lambda numbers: time_table(numbers, "spsaf", SECONDS, COUNTS),
        claims=table_claims,
        quick=trials(6, "real-times", "real"),
        data="spsaf-fig6",
        notes="The iterations are those of spsaf-fig6 and spsaf-fig7, and `trials` counts the timed runs.",
    ),
]
