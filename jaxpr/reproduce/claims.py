"""A paper's statements as computed verdicts.

An `Estimate` is a figure from our rows with a 95% interval. A bound or an ordering is reproduced if the
whole interval satisfies it, not reproduced if none of it does, and undecided otherwise.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxpr.sweeps import wilson_interval

__all__ = [
    "Claim",
    "Estimate",
    "about",
    "above",
    "below",
    "difference",
    "mean",
    "median",
    "rate",
    "steps_to",
    "where",
]

REPRODUCED, NOT_REPRODUCED, UNDECIDED = VERDICTS = ("reproduced", "not reproduced", "undecided")
_RESAMPLES = 2000
_FEWEST = 6  # With fewer values, even their whole range covers the median under 95% of the time.


class Estimate(NamedTuple):
    """A figure with its interval. A NaN value means no data, and NaN ends too few trials for an interval."""

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        if np.isnan(self.value):
            return "no data"
        value, low, high = (f"{v:.3g}" if abs(v) < 1000 else f"{v:.0f}" for v in self)
        if np.isnan(self.low):
            return f"{value} (too few trials)".replace("inf", "never")
        return value.replace("inf", "never") if low == high else f"{value} ({low} to {high})".replace("inf", "never")


class Claim(NamedTuple):
    """What the paper says, its value, ours, and "reproduced", "not reproduced" or "undecided"."""

    statement: str
    paper: str
    ours: Estimate
    verdict: str


_NOTHING = Estimate(np.nan, np.nan, np.nan)


def where(rows: pd.DataFrame, **values: Any) -> pd.DataFrame:
    """The rows with these values. None selects the missing ones."""
    for name, value in values.items():
        rows = rows[rows[name].isna() if value is None else (rows[name] == value).fillna(False)]
    return rows


def steps_to(rows: pd.DataFrame, error: float) -> pd.Series:
    """For each row, the first step at which its history is under `error`; infinite if it never is."""
    return rows["history"].map(lambda errors: float(np.argmax(errors < error)) if np.any(errors < error) else np.inf)


def rate(rows: pd.DataFrame) -> Estimate:
    """The success rate, with its Wilson interval."""
    if rows.empty:
        return _NOTHING
    return Estimate(float(rows["success"].mean()), *map(float, wilson_interval(rows["success"].sum(), len(rows))))


def mean(values: Any) -> Estimate:
    """The mean of independent values, with a bootstrap interval. NaN values are left out."""
    return _bootstrap(values, lambda samples: np.mean(samples, axis=-1))


def median(values: Any) -> Estimate:
    """The median of independent values, which may be infinite, with a bootstrap interval."""
    return _bootstrap(values, lambda samples: np.quantile(samples, 0.5, axis=-1, method="inverted_cdf"))


def difference(first: pd.DataFrame, second: pd.DataFrame, column: str = "success") -> Estimate:
    """The mean of `column` in the first rows less that in the second, paired by trial."""
    one, other = (rows[column].astype(float).groupby(rows["trial"]).mean() for rows in (first, second))
    return mean(one - other)


def above(statement: str, ours: Estimate, bound: float, paper: str | None = None) -> Claim:
    """The claim that a figure exceeds `bound`."""
    return _judge(statement, paper or f"> {bound:g}", ours, ours.low > bound, ours.high <= bound)


def below(statement: str, ours: Estimate, bound: float, paper: str | None = None) -> Claim:
    """The claim that a figure is under `bound`."""
    return _judge(statement, paper or f"< {bound:g}", ours, ours.high < bound, ours.low >= bound)


def about(statement: str, ours: Estimate, value: float, within: float) -> Claim:
    """The claim that a figure is `value`, give or take `within`.

    It is reproduced if our figure lies in that band, and not reproduced if our whole interval lies outside it.
    """
    outside = ours.high < value - within or ours.low > value + within
    return _judge(statement, f"{value:.3g} ± {within:.2g}", ours, abs(ours.value - value) <= within, outside)


def _judge(statement: str, paper: str, ours: Estimate, holds: bool, fails: bool) -> Claim:
    holds = holds and not np.isnan(ours.low)
    return Claim(statement, paper, ours, REPRODUCED if holds else NOT_REPRODUCED if fails else UNDECIDED)


def _bootstrap(values: Any, statistic: Callable[[np.ndarray], Any]) -> Estimate:
    kept = pd.Series(values, dtype=float).dropna().to_numpy()
    if not len(kept):
        return _NOTHING
    if len(kept) < _FEWEST:
        return Estimate(float(statistic(kept)), np.nan, np.nan)
    resampled = statistic(np.random.default_rng(0).choice(kept, (_RESAMPLES, len(kept))))
    return Estimate(float(statistic(kept)), *map(float, np.quantile(resampled, [0.025, 0.975], method="inverted_cdf")))
