"""The paper that introduces stochastic reweighted phase retrieval (SRPR) and SSVR-OPI."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxpr.plots.style import solver_title
from jaxpr.reproduce import Claim
from jaxpr.reproduce.claims import Estimate, about, below, for_some, listed, median, observed

from . import _measure as measure
from . import srpr_runs as runs
from . import srpr_starts as starts
from ._declare import declare, trials
from ._figures import MEDIANS, QUARTILES, WILSON, Panel, Printed, draw, in_order, recovered
from ._judge import (
    ALWAYS,
    each,
    is_faster,
    judged,
    one,
    pick,
    printed_seconds,
    recovers_more,
    some_above,
    some_below,
    takes_fewer,
)
from ._tables import time_table

DRAWN = (runs.OVER_M, runs.OVER_N, *runs.RIVALS)
FIELDS = ("real", "complex")
SECONDS = {"real": {"SSVR-OPI": 0.813, "VR-OPI": 1.129}, "complex": {"SSVR-OPI": 3.043, "VR-OPI": 6.240}}


def measure_proposition(rows: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """A run's floor is its mean error over the second half of its epochs."""
    rows = rows.assign(floor=rows["history"].map(lambda errors: np.mean(errors[len(errors) // 2 :])))

    def shrinkage(trial: pd.DataFrame) -> float:
        return trial.sort_values("share")["floor"].pct_change().max() + 1

    def exponent(trial: pd.DataFrame) -> float:
        sampled = trial[trial["share"] < 1]
        return np.polyfit(np.log(1 - sampled["share"]), np.log(sampled["floor"]), 1)[0]

    yield measure.estimates(rows, "floor", lambda group: median(group["floor"]))
    yield measure.estimates(rows, "floor shrinkage", lambda group: measure.by_trial(group, shrinkage), ["share"])
    yield measure.estimates(rows, "floor exponent", lambda group: measure.by_trial(group, exponent), ["share"])


def measure_starts(rows: pd.DataFrame) -> Iterator[pd.DataFrame]:
    if "share" in rows:
        yield from measure_proposition(rows)
        return
    yield measure.error_curves(rows).assign(step=lambda curves: curves["step"] + 1)
    yield measure.ratios(rows, "error", "SSVR-OPI")


def plot_starts(numbers: pd.DataFrame) -> Figure:
    panels = [Panel(pick(numbers, "error", field=field), field) for field in FIELDS]
    labels = ("iteration (epoch)", "1 − ‖Bw‖² / ‖Bu‖²")
    note = f"{QUARTILES} The legend says how fast SSVR-OPI's sample grows."
    return draw(panels, "step", labels, "n = 10,000; m = 2n − 1 or 4n − 4", note, by_solver=False)


def start_claims(numbers: pd.DataFrame) -> Iterator[Claim]:
    source = "Section 3, Fig. 1: SSVR-OPI ends a little less accurate than VR-OPI, but far more than the power method."
    for field in FIELDS:
        versus = {name: each(numbers, "error ratio", field=field, other=name) for name in ("VR-OPI", "power method")}
        statement = f"SSVR-OPI ends less accurate than VR-OPI, {field} (ratio of errors)"
        yield some_above(statement, versus["VR-OPI"], 1).cite(source)
        statement = f"SSVR-OPI ends more accurate than the power method, {field} (ratio of errors)"
        yield some_below(statement, versus["power method"], 1).cite(
            source,
            cause="Algorithm 1 continues from a random inner iterate, so an epoch keeps half of its steps on average. "
            "Even with every row in the sample, that gains less than one power iteration.",
        )
    source = (
        "Section 2.1, Proposition 1: SSVR-OPI converges to a neighbourhood of the optimum, of the order of the squared "
        "share of rows that its sample leaves out."
    )
    statement = "Proposition 1: the error's floor falls as the sample grows (largest ratio of neighbouring floors)"
    floors = listed(each(numbers, "floor", "{share:.0%} of the rows"))
    yield below(statement, one(numbers, "floor shrinkage"), 1).cite(source, note=f"At n=600. {floors}")
    why = (
        "The mean of a sample drawn without replacement has a variance linear in that share. This does not refute the "
        "bound, whose constant is not given and may grow with the number of rows."
    )
    statement = "Proposition 1: the floor's power of the share left out"
    yield observed(statement, one(numbers, "floor exponent"), "2", why).cite(source)


def start_times(numbers: pd.DataFrame) -> Iterator[Claim]:
    for field in FIELDS:
        yield is_faster(numbers, "SSVR-OPI", "VR-OPI", SECONDS[field], field).cite(
            "Section 3, Table 1: an iteration of SSVR-OPI takes less time than one of VR-OPI."
        )
    yield printed_seconds(numbers, "VR-OPI", "real", SECONDS["real"]["VR-OPI"]).cite(
        "Table 1: the time of each method."
    )


def plot_transition(numbers: pd.DataFrame) -> Figure:
    rates = pick(numbers, "rate").query("part != 'exact-start'").assign(m=lambda found: found["m"] / 1000)
    rates = in_order(rates, DRAWN)
    printed = [
        Printed("SRPR over 0.9 at 1.7, and 1 at 1.9", m, rate, runs.OVER_M) for m, rate in ((1.7, 0.9), (1.9, 1))
    ]
    panels = [
        Panel(rates.assign(low=np.nan, high=np.nan), xlim=(0.9, 5.1)),
        Panel(rates, "the transition, enlarged", printed, (1.45, 2.45)),
    ]
    return draw(panels, "m", ("measurements per unknown, m/n", "success rate"), "n = 1000", WILSON)


def transition(numbers: pd.DataFrame) -> Iterator[Claim]:
    def rates(m: int) -> dict[str, Estimate]:
        exact = each(numbers, "rate", "{solver} from the exact eigenvector", part="exact-start", m=m)
        return each(numbers.query("part != 'exact-start'"), "rate", solver="srpr", m=m) | exact

    cause = "We tried both readings of the step, and the best start that any ε could give; the cause is not known."
    source = "Section 3, Fig. 2: SRPR succeeds in over 90% of trials at m=1.7n, and in all at m=1.9n."
    yield some_above("SRPR's rate at m=1.7n", rates(1700), 0.9).cite(source, cause=cause)
    yield some_above("SRPR recovers perfectly at m=1.9n", rates(1900), ALWAYS).cite(source, cause=cause)
    for name in runs.RIVALS:
        yield recovers_more(numbers, "srpr", name).cite(
            "Section 4 and Fig. 2: SRPR succeeds more often than TWF, TAF, RAF and STAF.",
            note="Measured with the step μ/n only." if name in ("twf", "taf") else "",
            cause="We tried both readings of the step.",
        )
    for name, m in {"twf": 4500, "taf": 3000, "staf": 2300}.items():
        yield observed(f"{solver_title(name)}'s rate at m={m / 1000:g}n", one(numbers, "rate", solver=name, m=m)).cite(
            "Section 2.2: about this many measurements are needed; no rate is given."
        )


def measure_convergence(rows: pd.DataFrame) -> Iterator[pd.DataFrame]:
    yield measure.iteration_ratios(rows, "srpr", 1e-5)
    if rows["part"].iloc[0] in FIELDS:
        yield measure.rates(rows)
        yield measure.error_curves(rows[rows["success"]])


def plot_convergence(numbers: pd.DataFrame) -> Figure:
    rates = {field: pick(numbers, "rate", field=field) for field in FIELDS}
    panels = [
        Panel(in_order(pick(numbers, "error", field=field), DRAWN), field, xlim=(0, 1000), legend=recovered(own))
        for field, own in rates.items()
    ]
    failed = pick(numbers, "rate", value=0).groupby("solver")["field"].agg(" and ".join)
    never = [f"{solver_title(label)} ({fields})" for label, fields in failed.items()]
    note = "Curves: medians over the trials that each solver recovers, counted in the legends. Bars: quartiles."
    note += f" No trial recovered, so no curve: {'; '.join(never)}." if never else ""
    labels = ("iteration (m single-row steps for SRPR and STAF)", "relative error")
    return draw(panels, "step", labels, "n = 1000; m = 2n − 1 or 4n − 4", note, ylim=(3e-16, 3))


def convergence(numbers: pd.DataFrame) -> Iterator[Claim]:
    for field in FIELDS:
        for name in list(runs.RIVALS)[field == "real" :]:
            yield takes_fewer(numbers, "srpr", name, f" to 1e-5, {field}", field=field).cite(
                "Section 3, Fig. 3: SRPR needs fewer iterations than the other solvers.",
                cause="Near the signal SRPR's weights are 1/(1 + β), so each reading of its step that converges "
                "is several times shorter than STAF's."
                if name == "staf"
                else "We tried each reading of the step.",
            )


def measure_noise(rows: pd.DataFrame) -> Iterator[pd.DataFrame]:
    def spread(trial: pd.DataFrame) -> float:
        logs = np.log(trial["error"]).groupby(trial["m"]).mean()
        return np.exp(logs.iloc[0] - logs.iloc[-1])

    rows = rows.assign(error=rows["error"] ** 2)
    yield measure.noise_curves(rows)
    yield measure.decades_per_db(rows)
    yield measure.estimates(rows, "spread", lambda group: measure.by_trial(group, spread), ["m", "snr"])


def plot_noise(numbers: pd.DataFrame) -> Figure:
    errors = pick(numbers, "final error")
    panels = [
        Panel(
            curves.assign(solver=curves["m"].map(lambda m: f"m/n = {m / 1000:g}")), f"step {label.partition(', ')[2]}"
        )
        for label, curves in errors.groupby("solver")
    ]
    return draw(panels, "snr", ("SNR (dB)", "NMSE"), "n = 1000", MEDIANS, by_solver=False)


def noise(numbers: pd.DataFrame) -> Iterator[Claim]:
    statement = "The NMSE is inversely proportional to the SNR (decades per dB)"
    yield for_some(judged(each(numbers, "decades per dB"), about, statement, -0.1, 0.02)).cite(
        "Section 3, Fig. 4: at each m/n the NMSE is inversely proportional to the SNR."
    )
    spreads = each(numbers, "spread")
    statement = "NMSE at m=3n over that at 6n"
    yield observed(statement, next(iter(spreads.values())), "almost 1", listed(spreads)).cite(
        "Section 3, Fig. 4: the curves for m/n from 3 to 6 almost overlap; no number is given."
    )


EXPERIMENTS = [
    declare(
        "srpr-fig1",
        "three ways to the start, at the information limit",
        [*starts.ERRORS, starts.PROPOSITION],
        measure=measure_starts,
        plot=plot_starts,
        claims=start_claims,
        quick={field: {"n": 2000, "trials": 5} for field in FIELDS} | trials(6, "proposition-1"),
        notes="The paper gives no ε, which sets how fast the sample grows, so three are run. Iterates are float32, so "
        f"errors are cut off at {starts.FLOOR:g}.",
    ),
    declare(
        "srpr-fig2",
        "success against m, real, dense signal",
        runs.TRANSITION,
        measure=lambda rows: [measure.rates(rows), measure.gains(rows, "srpr", ["m"])],
        plot=plot_transition,
        claims=transition,
        quick={"curves": {"m": [1700, 1900, 2300, 3000, 4500], "trials": 4}},
        notes="The gains with the step μ/n are over the whole axis, and those with μ/m over m/n = 1.7 to 2.1.",
    ),
    declare(
        "srpr-fig3",
        "convergence at the information limit",
        runs.CONVERGENCE,
        measure=measure_convergence,
        plot=plot_convergence,
        claims=convergence,
        quick=trials(2, *FIELDS),
        notes="The printed μ is 2 for real data and 6 for complex. As in the paper, TWF is not in the real panel.",
    ),
    declare(
        "srpr-fig4",
        "SRPR's NMSE against the SNR, real",
        runs.NOISE,
        measure=measure_noise,
        plot=plot_noise,
        claims=noise,
        quick=trials(4, "over-m"),
        notes="The runs take 300 epochs with the step μ/m and 100 with μ/n, not 1000: under noise a constant step "
        "never settles, and the error only fluctuates once it is at the noise floor.",
    ),
    declare(
        "srpr-table1",
        "time an iteration of the starts",
        starts.TIMES,
        measure=lambda rows: measure.times(rows, "SSVR-OPI"),
        table=lambda numbers: time_table(numbers, "SSVR-OPI", SECONDS),
        claims=start_times,
        quick=trials(10, *FIELDS),
        notes="Each trial times four epochs in float32, with all of their inner steps. The sample's size depends on "
        "ε, which is not given, so three sizes are timed.",
    ),
]
