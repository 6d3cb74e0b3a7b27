"""Li, Liu, Liu and Mao, "Phase retrieval via sparse perturbed amplitude flow", 2025."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from jaxpr.plots.style import solver_title
from jaxpr.reproduce import Claim, Experiment
from jaxpr.reproduce.claims import NOT_TESTABLE, Estimate, about, above, below, for_all, observed

from . import _measure as measure
from . import spaf_runs as runs
from ._declare import declare, trials
from ._figures import MEDIANS, QUARTILES, WILSON, Panel, Printed, draw, in_order
from ._judge import (
    CLOSE,
    each,
    falls_with_snr,
    is_faster,
    judged,
    one,
    pick,
    printed_seconds,
    printed_value,
    recovers_more,
    some_above,
    takes_fewer,
)
from ._tables import time_table
from .spaf_lemmas import LEMMAS, lemma_claims, measure_lemmas
from .spaf_runs import SHOWN

SECONDS = {
    "real": {"spaf": 0.28, "sparta": 0.39, "swf": 2.62, "srthwf": 2.16, "paf": 3.87, "saf": 2.10, "taf": 4.21},
    "complex": {"spaf": 0.95, "sparta": 1.63, "swf": 16.82, "srthwf": 16.17},
}
DENSE = ("paf", "saf", "taf")
DRAWN = [SHOWN, *runs.SPARSE, "paf, step 2", "saf", "taf"]
OMITTED = "θ and the step λ"
PAF_NOTE = "PAF is drawn with a step of 2, since its usual step of 2.5 diverges on real data at m = 3n."


def cite(name: str, claim: Claim, source: str, cause: str = "") -> Claim:
    """A claim about a baseline. One about SRThWF would test only our reconstruction of it."""
    if name == "srthwf":
        claim = claim._replace(verdict=NOT_TESTABLE, why="Our SRThWF is a reconstruction from its abstract.")
    return claim.cite(source, cause=cause)


def drawn(numbers: pd.DataFrame, quantity: str) -> pd.DataFrame:
    return in_order(pick(numbers, quantity), DRAWN)


def measure_convergence(rows: pd.DataFrame) -> Iterator[pd.DataFrame]:
    if "history" not in rows:
        yield from measure_lemmas(rows)
        return
    yield measure.error_curves(rows[rows["solver"].isin(DRAWN)])
    yield measure.iterations(rows, 1e-15)
    yield measure.iteration_ratios(rows, "spaf", 1e-15)
    yield measure.rates(rows.assign(success=rows["history"].map(min) < 1e-15))


def plot_convergence(numbers: pd.DataFrame, printed: list[Printed], spans: tuple[int, int]) -> Figure:
    curves, (whole, first) = drawn(numbers, "error"), spans
    panels = [Panel(curves, "", xlim=(0, whole)), Panel(curves, f"the first {first} iterations", printed, (0, first))]
    subtitle = "n = 1000, k = 10, m = 3000"
    return draw(panels, "step", ("iteration", "relative error"), subtitle, QUARTILES, ylim=(8e-18, 3), wide=SHOWN)


def real_convergence(numbers: pd.DataFrame) -> Iterator[Claim]:
    source = "Section V-A, Fig. 1: SPAF reaches 1e-15 in 17 iterations, and SPARTA in 21."
    counts = each(numbers, "iterations", solver="spaf")
    yield printed_value("Iterations of SPAF to 1e-15", counts, 17, CLOSE * 17, OMITTED).cite(source)
    counts = {label or "step 1": ours for label, ours in each(numbers, "iterations", solver="sparta").items()}
    yield printed_value("Iterations of SPARTA to 1e-15", counts, 21, CLOSE * 21, "SPARTA's step").cite(source)
    yield takes_fewer(numbers, "spaf", "sparta").cite(source)
    for name in ("swf", "srthwf", *DENSE):
        claim = some_above(f"Iterations of {solver_title(name)} to 1e-15", each(numbers, "iterations", solver=name), 80)
        yield cite(name, claim, "Section V-A, Fig. 1: every other solver needs more than 80 iterations.")
    yield from lemma_claims(numbers)


def complex_convergence(numbers: pd.DataFrame) -> Iterator[Claim]:
    for name in DENSE:
        counts = each(numbers, "iterations", solver=name)
        yield some_above(f"Iterations of {solver_title(name)} to 1e-15", counts, 1000).cite(
            "Section V-A, Fig. 2: SAF, PAF and TAF do not reach 1e-15 within 1000 iterations."
        )
    for name in runs.SPARSE:
        yield cite(name, takes_fewer(numbers, "spaf", name), "Section V-A, Fig. 2: SPAF takes the fewest iterations.")


def convergence(number: int, field: str, claims: Any, **figure: Any) -> Experiment:
    return declare(
        f"spaf-fig{number}",
        f"convergence, {field}",
        runs.convergence(field) + [LEMMAS] * (field == "real"),
        measure=measure_convergence,
        plot=partial(plot_convergence, **figure),
        claims=claims,
        quick=trials(10, "sparse") | (trials(6, "dense", "lemmas") if field == "real" else {}),
        notes=PAF_NOTE,
    )


def measure_success(rows: pd.DataFrame) -> list[pd.DataFrame]:
    return [measure.rates(rows), measure.gains(rows, "spaf", ["m", "k"])]


def plot_sparsity(numbers: pd.DataFrame, printed: list[Printed]) -> Figure:
    panel = Panel(pick(drawn(numbers, "rate"), "rate", part="curves"), printed=printed)
    return draw([panel], "k", ("nonzeros k", "success rate"), "n = 1000, m = 1500", WILSON)


def plot_transition(numbers: pd.DataFrame, printed: list[Printed], span: tuple[float, float]) -> Figure:
    rates = drawn(numbers, "rate").assign(m=lambda found: found["m"] / 1000)
    labels = ("measurements per unknown, m/n", "success rate")
    close_up = Panel(rates[rates["part"].isin(DENSE)], "the dense solvers' transitions", xlim=span)
    return draw([Panel(rates, printed=printed), close_up], "m", labels, "n = 1000, k = 10", WILSON, log_x=True)


def real_sparsity(numbers: pd.DataFrame) -> Iterator[Claim]:
    drops = {}
    for name in (SHOWN, "sparta", "swf"):
        first, last = (one(numbers, "rate", solver=name, k=k) for k in (10, 100))
        drops[solver_title(name)] = Estimate(first.value - last.value, first.low - last.high, first.high - last.low)
    yield for_all(judged(drops, above, "Success falls as k grows (rate at k=10 less that at 100)", 0)).cite(
        "Section V-B, Fig. 3: every solver succeeds less often as k grows."
    )
    source = "Section V-B, Fig. 3: near k=100 SPAF succeeds in about 65% of trials, and the others less often."
    rates = each(numbers, "rate", solver="spaf", k=100)
    yield printed_value("SPAF's rate at k=100", rates, 0.65, 0.1, OMITTED).cite(source)
    for name in runs.SPARSE:
        yield cite(name, recovers_more(numbers, "spaf", name, " at k=100", part="range"), source)
        yield observed(f"{solver_title(name)}'s rate at k=100", one(numbers, "rate", solver=name, k=100), "under 0.65")


def complex_sparsity(numbers: pd.DataFrame) -> Iterator[Claim]:
    ends = below(f"{solver_title('srthwf')}'s rate at k=60", one(numbers, "rate", solver="srthwf", k=60), 0, "near 0")
    yield cite("srthwf", ends, "Section V-B, Fig. 4: from k=30 SRThWF's rate falls fast, to nearly zero.")
    for name in runs.SPARSE:
        yield cite(name, recovers_more(numbers, "spaf", name), "Section V-B, Fig. 4: SPAF leads at every sparsity.")
    least = min(each(numbers, "rate", "{value}", k=10).values())
    yield observed("The lowest rate of any solver at k=10", least, "relatively high")


def real_transition(numbers: pd.DataFrame) -> Iterator[Claim]:
    gain = one(numbers, "gain", solver=SHOWN, other="srthwf")
    claim = below("SPAF's rate is not the highest (gain in mean rate over SRThWF)", gain, 0)
    source = "Section V-C, Fig. 5: on real data SPAF's rate is not the highest; the text does not say whose is."
    yield cite("srthwf", claim, source)
    for name in ("sparta", "swf"):
        gain = one(numbers, "gain", solver=SHOWN, other=name)
        yield observed(f"SPAF's gain in mean rate over {solver_title(name)}, at τ=0.75", gain)


def complex_transition(numbers: pd.DataFrame) -> Iterator[Claim]:
    source = "Section V-C, Fig. 6: at m/n=0.6 SPAF succeeds in over 95% of trials, and SPARTA, the next best, in 87%."
    yield some_above("SPAF's rate at m/n=0.6", each(numbers, "rate", solver="spaf", m=600), 0.95).cite(source)
    yield about("SPARTA's rate at m/n=0.6", one(numbers, "rate", solver="sparta", m=600), 0.87, 0.05).cite(source)
    for name in runs.SPARSE:
        yield cite(name, recovers_more(numbers, "spaf", name), "Section V-C, Fig. 6: on complex data SPAF is the best.")


def success(number: int, title: str, parts: Any, plot: Any, claims: Any, notes: str) -> Experiment:
    quick = trials(10, "curves")
    common: dict[str, Any] = {"measure": measure_success, "plot": plot, "claims": claims, "quick": quick}
    return declare(f"spaf-fig{number}", f"success against {title}", parts, notes=notes, **common)


def plot_noise(numbers: pd.DataFrame) -> Figure:
    errors = pick(numbers, "final error", part="curves").assign(solver=lambda found: found["m"].map("m = {:g}".format))
    labels = ("SNR (dB)", "relative error (the paper's NMSE)")
    return draw([Panel(errors)], "snr", labels, "n = 1000, k = 10, τ = 0.75", MEDIANS, by_solver=False)


def noise(number: int, field: str, sizes: list[int]) -> Experiment:
    source = f"Section V-D, Fig. {number}: for each of three m, the error falls steadily from 0 to 50 dB."
    return declare(
        f"spaf-fig{number}",
        f"SPAF's error against the SNR, {field}",
        runs.noise(field, sizes),
        measure=lambda rows: [measure.noise_curves(rows), measure.largest_rise(rows)],
        plot=plot_noise,
        claims=lambda numbers: [falls_with_snr(numbers, "The error falls at every rise in SNR").cite(source)],
        quick=trials(30, "curves"),
        notes="",
    )


def table_claims(numbers: pd.DataFrame) -> Iterator[Claim]:
    for field, printed in SECONDS.items():
        for name in [name for name in printed if name != "spaf"]:
            claim = is_faster(numbers, "spaf", name, printed, field)
            yield cite(name, claim, "Section V-A, Table I: SPAF reaches 1e-15 in the least time.")
    yield printed_seconds(numbers, SHOWN, "real", SECONDS["real"]["spaf"]).cite("Table I: the time of each solver.")


_SPARSE_ONLY = "The text compares only sparse solvers here."
EXPERIMENTS = [
    convergence(
        1,
        "real",
        real_convergence,
        printed=[Printed("SPAF 17", 17, 1e-15, SHOWN), Printed("SPARTA 21", 21, 1e-15, "sparta")],
        spans=(320, 25),
    ),
    convergence(2, "complex", complex_convergence, printed=[], spans=(1000, 140)),
    success(
        3,
        "k, real",
        runs.REAL_SPARSITY,
        partial(plot_sparsity, printed=[Printed("SPAF about 0.65", 100, 0.65, SHOWN)]),
        real_sparsity,
        _SPARSE_ONLY,
    ),
    success(
        4,
        "k, complex",
        runs.COMPLEX_SPARSITY,
        partial(plot_sparsity, printed=[]),
        complex_sparsity,
        f"{_SPARSE_ONLY} The gain at τ=0.75 is over all k, and those of the other variants are at k=50.",
    ),
    success(
        5,
        "m, real",
        runs.REAL_TRANSITION,
        partial(plot_transition, printed=[], span=(1.35, 2.35)),
        real_transition,
        PAF_NOTE,
    ),
    success(
        6,
        "m, complex",
        runs.COMPLEX_TRANSITION,
        partial(
            plot_transition,
            printed=[Printed("SPAF over 0.95", 0.6, 0.95, SHOWN), Printed("SPARTA 0.87", 0.6, 0.87, "sparta")],
            span=(2.45, 3.35),
        ),
        complex_transition,
        "The gain at τ=0.75 is over the whole axis, and the others are over m = 150, 250, 350 and 600.",
    ),
    noise(7, "real", [1000, 2000, 3000]),
    noise(8, "complex", [3000, 4000, 5000]),
    declare(
        "spaf-table1",
        "time to an error of 1e-15",
        runs.TIMES,
        measure=lambda rows: measure.times(rows, "spaf"),
        table=lambda numbers: time_table(numbers, "spaf", SECONDS),
        claims=table_claims,
        quick=trials(6, "real"),
        notes="As in the paper, the dense solvers have no complex entry. PAF's start takes 200 power iterations, "
        "since its weights are partly negative and half of them go to find a shift.",
    ),
]
