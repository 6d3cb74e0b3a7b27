"""Li, Huang, Liu, Sun and Zhang, "A fast gradient-based iterative algorithm for undersampled phase retrieval", 2018."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxpr.plots.style import solver_title
from jaxpr.plots.sweep import history_matrix
from jaxpr.reproduce import Claim
from jaxpr.reproduce.claims import above, below, for_all, for_some, listed, median, not_testable, observed

from . import _measure as measure
from . import prime_runs as runs
from ._declare import declare, trials
from ._figures import Panel, Printed, draw, in_order, recovered
from ._judge import each, one, pick, some_above

BY_PENALTY = "p={penalty:g}"
DRAWN = (0.035, 0.1)
NO_SCALE = "It depends on the scale of x, which the paper omits"


def measure_curves(rows: pd.DataFrame, label: str) -> Iterator[pd.DataFrame]:
    """Over the runs that succeed. A run has settled once its MSE is within twice its last."""
    rows = rows.assign(solver=[label.format(**row) for row in rows[["solver", "m", "snr"]].to_dict("records")])
    rows = rows.drop(columns=["m", "snr"])
    yield measure.rates(rows)
    if not (won := rows[rows["success"]]).empty:
        errors = history_matrix(won) ** 2
        settled = np.argmax(errors <= 2 * errors[:, -1:], axis=1)
        won = won.assign(mse=errors[:, -1], settled=settled, history=list(errors))
        yield measure.error_curves(won[won["penalty"].isin(DRAWN)])
        yield measure.estimates(won, "mse", lambda group: median(group["mse"]))
        yield measure.estimates(won, "settled", lambda group: median(group["settled"]))
        yield from (measure.ratios(won, name, "") for name in ("mse", "settled"))


def plot_mse(numbers: pd.DataFrame, order: Sequence[str], printed: Sequence[Printed], last: int) -> Figure:
    panels = []
    for penalty in DRAWN:
        curves = in_order(pick(numbers, "error", penalty=penalty), order)
        shares = recovered(pick(numbers, "rate", penalty=penalty))
        panels.append(Panel(curves, f"relative penalty p = {penalty:g}", printed, (0, last), shares))
    note = "Curves: medians over the runs that succeed, counted in the legends. Bars: quartiles."
    for line in pick(numbers, "rate", value=0).query(f"penalty in {DRAWN}").itertuples():
        note += f" No run succeeds for {solver_title(line.solver)} at p = {line.penalty:g}."
    labels = ("iteration", "MSE (Eq. 17) for ‖x‖ = 1")
    return draw(panels, "step", labels, "complex, N = 128, 8 nonzeros", note, by_solver="g-prime" in order)


def ordered(
    numbers: pd.DataFrame, kind: Callable[..., Claim], statement: str, quantity: str, pairs: Sequence[tuple[str, str]]
) -> Claim:
    """The claim that, at some scaling, each pair's ratio is on one side of 1."""

    def at(penalty: float) -> Claim:
        ratios = {b: one(numbers, f"{quantity} ratio", solver=a, other=b, penalty=penalty) for a, b in pairs}
        return for_all({label: kind(statement, ratio, 1) for label, ratio in ratios.items()})

    # With too few runs that succeed for an interval, a scaling cannot be the one behind the paper's curves.
    cases = {f"p={penalty:g}": at(penalty) for penalty in runs.PENALTIES}
    return for_some({label: claim for label, claim in cases.items() if not np.isnan(claim.ours.low)} or cases)


def settles(numbers: pd.DataFrame, label: str, paper: str) -> Claim:
    counts = each(numbers, "settled", BY_PENALTY, solver=label)
    why = f"{NO_SCALE}, and on when a curve is called steady. {listed(counts)}"
    ours = one(numbers, "settled", solver=label, penalty=runs.SHOWN_PENALTY)
    return not_testable(f"Iterations to settle, {solver_title(label)}", ours, paper, why)


def by_measurements(numbers: pd.DataFrame) -> Iterator[Claim]:
    levels = each(numbers, "mse", BY_PENALTY, solver="M = 120")
    ours = one(numbers, "mse", solver="M = 120", penalty=runs.SHOWN_PENALTY)
    yield not_testable("The final MSE (here at M=120)", ours, "0.0002", f"{NO_SCALE}. {listed(levels)}").cite(
        "Section IV, Figs. 1 and 2: at 25 dB every curve ends near 2e-4."
    )
    shares = each(numbers, "rate", BY_PENALTY, solver="M = 64")
    yield some_above("The signal can be recovered at M=64 (share of random starts)", shares, 0).cite(
        "Section IV, Fig. 1: the signal can be recovered once M is at least 8P − 2; no rate is given."
    )
    statement = "M=120 settles sooner than 64, 80 and 96 (worst ratio)"
    yield ordered(numbers, below, statement, "settled", [("M = 120", f"M = {m}") for m in (96, 80, 64)]).cite(
        "Section IV, Fig. 1: more measurements converge faster, and M=120 fastest."
    )
    for label, paper in {"M = 64": "200", "M = 80": "130", "M = 96": "< 100", "M = 120": "< 100"}.items():
        yield settles(numbers, label, paper).cite(
            "Section IV, Fig. 1: M=64 is steady after 200 iterations, M=80 after 130, and the other two before 100."
        )
    statement = "M=120 ends at a higher MSE than 80 and 96 (worst ratio)"
    yield ordered(numbers, above, statement, "mse", [("M = 120", "M = 80"), ("M = 120", "M = 96")]).cite(
        "Section IV, Fig. 1: the curve for M=120 ends slightly above those for 80 and 96.",
        cause="In the median more measurements end lower. The paper's curves may be single runs.",
    )
    shares = each(numbers, "rate", BY_PENALTY, solver="M = 120")
    ours = one(numbers, "rate", solver="M = 120", penalty=runs.SHOWN_PENALTY)
    yield observed("Share of random starts that succeed at M=120", ours, why=listed(shares))


def by_noise(numbers: pd.DataFrame) -> Iterator[Claim]:
    source = "Section IV, Fig. 2: from 10 to 25 dB, a higher SNR converges faster and ends lower."
    pairs = [("25 dB", "15 dB"), ("15 dB", "10 dB")]
    yield ordered(numbers, below, "A higher SNR ends at a lower MSE (worst ratio)", "mse", pairs).cite(source)
    pairs = [("25 dB", "15 dB"), ("25 dB", "10 dB")]
    yield ordered(numbers, below, "25 dB settles sooner than 15 and 10 (worst ratio)", "settled", pairs).cite(source)


def by_method(numbers: pd.DataFrame) -> Iterator[Claim]:
    def sooner(fast: str, slow: str) -> Claim:
        statement = f"{solver_title(fast)} settles sooner than {solver_title(slow)} (ratio)"
        return ordered(numbers, below, statement, "settled", [(fast, slow)])

    source = "Section IV, Fig. 3: ISTA-PRIME, with the steps 0.1 and 1/‖AᴴA‖, converges slowest."
    shortest, short, long = runs.ISTA_STEPS
    relative = one(numbers, "settled ratio", solver="g-prime", other=shortest, penalty=0.1)
    yield sooner("g-prime", short).cite(source, note=f"If 0.1 means 0.1/‖AᴴA‖, the ratio at p=0.1 is {relative}.")
    yield sooner("g-prime", long).cite(source, cause="By Eq. 8, this ISTA-PRIME is G-PRIME with twice the step.")
    yield settles(numbers, "g-prime", "150").cite("Section IV, Fig. 3: G-PRIME has converged after 150 iterations.")
    source = "Section IV, Fig. 3: FG-PRIME and C-PRIME-SQUAREM converge fastest."
    yield sooner("fg-prime", "g-prime").cite(source, note="This is Algorithm 2 corrected; as printed it is G-PRIME.")
    yield sooner("c-prime-squarem", "g-prime").cite(source)
    statement = "FG-PRIME ends at a lower MSE than C-PRIME-SQUAREM (ratio)"
    yield ordered(numbers, below, statement, "mse", [("fg-prime", "c-prime-squarem")]).cite(
        "Section IV, Fig. 3: FG-PRIME's steady value is the lower of the two.",
        note="They minimise the same objective, so runs that find the same minimum tie.",
    )


def mse_figure(number: int, title: str, parts: Any, label: str, claims: Any, notes: str, **figure: Any) -> Any:
    return declare(
        f"prime-fig{number}",
        title,
        parts,
        measure=partial(measure_curves, label=label),
        plot=partial(plot_mse, **figure),
        claims=claims,
        quick=trials(60, "curves"),
        notes=notes,
    )


EXPERIMENTS = [
    mse_figure(
        1,
        "FG-PRIME's MSE for several M, at 25 dB",
        runs.MEASUREMENTS,
        "M = {m}",
        by_measurements,
        "Each trial is one random start, and succeeds if its relative error is under 0.5. A run has settled once its "
        "MSE is within twice its last. The paper gives no trial count.",
        order=[f"M = {m}" for m in (64, 80, 96, 120)],
        printed=[Printed("M = 64 steady", 200, None, "M = 64"), Printed("M = 80 steady", 130, None, "M = 80")],
        last=500,
    ),
    mse_figure(
        2,
        "FG-PRIME's MSE for several SNRs, at M = 120",
        runs.NOISE,
        "{snr:g} dB",
        by_noise,
        "Runs are judged as in prime-fig1.",
        order=[f"{snr} dB" for snr in (5, 10, 15, 25)],
        printed=[],
        last=500,
    ),
    mse_figure(
        3,
        "MSE of the PRIME methods, at M = 120 and 25 dB",
        runs.COMPARISON,
        "{solver}",
        by_method,
        "Runs are judged as in prime-fig1. ISTA-PRIME's step of 0.1 is taken for entries of variance 1/M; at unit "
        "variance it is about 50 times the limit that the paper gives. A SQUAREM iteration costs three maps.",
        order=list(runs.METHODS),
        printed=[Printed("G-PRIME steady", 150, None, "g-prime")],
        last=1000,
    ),
]
