"""Settings and kinds of claim that several papers share."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxpr.plots.style import solver_title
from jaxpr.reproduce.claims import Claim, Estimate, about, above, below, difference, median, steps_to, where

# Success is an error of 1e-5 or 1e-3, far above float32's rounding, and float32 halves the time.
CURVES: dict[str, Any] = {"dtype": "float32", "tol": 1e-8}
CURVES_NOTE = "Run in float32."
# Run until rounding stops the iterate, so that the histories reach 1e-15.
TO_ROUNDING: dict[str, Any] = {"history": True, "tol": 1e-17}
# Equal shapes let the smoke runs share compiled solvers.
SMOKE: dict[str, Any] = {"n": 24, "m": [96, 120], "k": 3, "max_steps": 20, "trials": 2}
SMOKE_ONE_CELL = SMOKE | {"m": 120}
ALWAYS = 0.95  # What "exact" or "perfect" recovery is taken to mean.
CLOSE = 0.25  # The relative band in which a count of iterations matches.


def recovers_more(rows: pd.DataFrame, solver: str, others: Iterable[str], context: str = "") -> Iterator[Claim]:
    for other in others:
        gain = difference(where(rows, solver=solver), where(rows, solver=other))
        yield above(
            f"{solver_title(solver)} recovers more often than {solver_title(other)}{context} (gain in mean rate)",
            gain,
            0,
        )


def iterations(rows: pd.DataFrame, solver: str, error: float) -> Estimate:
    return median(steps_to(where(rows, solver=solver), error))


def takes_fewer(rows: pd.DataFrame, solver: str, others: Iterable[str], error: float) -> Iterator[Claim]:
    """Paired by problem. A problem on which neither solver gets there says nothing."""
    steps = rows.assign(steps=steps_to(rows, error)).pivot_table("steps", ["trial", "k", "sigma"], "solver", "first")
    for other in others:
        statement = (
            f"{solver_title(solver)} reaches {error:g} in fewer iterations than {solver_title(other)} (median ratio)"
        )
        yield below(statement, median(steps[solver] / steps[other]), 1)


def decades_per_db(rows: pd.DataFrame, power: int = 1) -> Estimate:
    """The slope of log10(error^power) against the SNR, fitted for each trial."""
    return median(
        [
            np.polyfit(one["snr"], power * np.log10(one["error"].clip(1e-30, 1e30)), 1)[0]
            for _, one in rows.groupby("trial")
        ]
    )


def time_ratios(rows: pd.DataFrame, solver: str, case: str, printed: dict[str, float]) -> Iterator[Claim]:
    """The order and the size of each printed ratio. Times depend on the machine, so only ratios are compared."""
    seconds = where(rows, case=case).pivot(index="trial", columns="solver", values="seconds")
    for other in [name for name in printed if name != solver]:
        ratio = median(seconds[other] / seconds[solver])
        names = f"{case}: time of {solver_title(other)} over {solver_title(solver)}"
        yield above(f"{names} is above 1", ratio, 1)
        yield about(names, ratio, printed[other] / printed[solver], printed[other] / printed[solver] / 3)
