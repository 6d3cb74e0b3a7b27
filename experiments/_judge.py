"""Finding numbers, and the kinds of claim that several papers make about them."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxpr.plots.style import solver_title
from jaxpr.reproduce.claims import (
    NO_DATA,
    NOT_REPRODUCED,
    REPRODUCED,
    Claim,
    Estimate,
    about,
    above,
    below,
    for_all,
    for_some,
    listed,
    not_testable,
    where,
)

ALWAYS = 0.95  # What "exact" or "perfect" recovery is taken to mean.
CLOSE = 0.25  # The relative band in which a count of iterations matches.
Cases = Mapping[str, Estimate]


def pick(numbers: pd.DataFrame, quantity: str, **place: Any) -> pd.DataFrame:
    """The numbers at a place. A solver's name also stands for its labelled variants."""
    found = numbers.reindex(columns=[*dict.fromkeys([*numbers, *place])])
    for name in {"solver", "other"} & place.keys():
        label, labels = place.pop(name), found[name].astype(str)
        found = found[(labels == label) | (labels.str.partition(",")[0] == label)] if len(found) else found
    return where(found, quantity=quantity, **place)


def one(numbers: pd.DataFrame, quantity: str, **place: Any) -> Estimate:
    """The first number at a place."""
    found = pick(numbers, quantity, **place)
    return Estimate(*found[["value", "low", "high"]].iloc[0].astype(float)) if len(found) else NO_DATA


def each(numbers: pd.DataFrame, quantity: str, label: str = "{solver}", **place: Any) -> dict[str, Estimate]:
    """The numbers at a place, under labels made from their axes. Of two with one label, the one of more trials."""
    found: dict[str, Estimate] = {}
    for line in (
        pick(numbers, quantity, **place).sort_values("trials", ascending=False, kind="stable").to_dict("records")
    ):
        variants = {name: str(line.get(name)).partition(", ")[2] for name in ("solver", "other")}
        rival = solver_title(str(line.get("other"))).replace(", ", "'s ", 1)
        variants["against"] = f"{' with ' * bool(variants['solver'])}{rival}" if variants["other"] else ""
        text = label.format(**line | variants)
        found.setdefault(text, Estimate(line["value"], line["low"], line["high"]))
    return found or {"": NO_DATA}


def judged(cases: Cases, kind: Callable[..., Claim], statement: str, *target: Any) -> dict[str, Claim]:
    return {label: kind(statement, ours, *target) for label, ours in cases.items()}


def some_above(statement: str, cases: Cases, bound: float, paper: str | None = None) -> Claim:
    """Of the cases with the resulting verdict, the one most in the paper's favour is shown."""
    cases = dict(sorted(cases.items(), key=lambda case: -case[1].value))
    return for_some(judged(cases, above, statement, bound, paper))


def some_below(statement: str, cases: Cases, bound: float, paper: str | None = None) -> Claim:
    cases = dict(sorted(cases.items(), key=lambda case: case[1].value))
    return for_some(judged(cases, below, statement, bound, paper))


def span(cases: Cases) -> Estimate:
    """The middle case's value, between the least and the greatest."""
    values = np.sort([ours.value for ours in cases.values()])
    return Estimate(values[len(values) // 2], values[0], values[-1])


def printed_value(statement: str, cases: Cases, value: float, within: float, omitted: str) -> Claim:
    """A printed number that depends on something omitted. That one choice matches it would prove nothing."""
    claims = judged(cases, about, statement, value, within)
    verdicts = {claim.verdict for claim in claims.values()}
    one_side = len({ours.value > value for ours in cases.values()}) == 1
    if verdicts == {REPRODUCED} or (verdicts == {NOT_REPRODUCED} and one_side):
        return for_some(claims)
    why = f"It depends on {omitted}, which the paper omits. {listed(cases)}"
    return not_testable(statement, next(iter(cases.values())), f"{value:g}", why)


def recovers_more(numbers: pd.DataFrame, own: str, other: str, context: str = "", **place: Any) -> Claim:
    statement = f"{solver_title(own)} recovers more often than {solver_title(other)}{context} (gain in mean rate)"
    return some_above(statement, each(numbers, "gain", "{solver}{against}", solver=own, other=other, **place), 0)


def takes_fewer(numbers: pd.DataFrame, own: str, other: str, context: str = "", **place: Any) -> Claim:
    statement = f"{solver_title(own)} takes fewer iterations than {solver_title(other)}{context} (median ratio)"
    cases = each(numbers, "iterations ratio", "{solver}{against}", solver=own, other=other, **place)
    return some_below(statement, cases, 1)


def is_faster(numbers: pd.DataFrame, own: str, other: str, printed: Mapping[str, float], case: str) -> Claim:
    """Only the order is judged: the size of a ratio belongs to the machine and the code."""
    statement = f"{solver_title(other)} takes longer than {solver_title(own)}, {case} (ratio of times)"
    cases = each(numbers, "speed ratio", "{solver}{against}", solver=own, other=other, case=case)
    return some_above(statement, cases, 1, f"> 1 (printed {printed[other] / printed[own]:.3g})")


def printed_seconds(numbers: pd.DataFrame, own: str, case: str, seconds: float) -> Claim:
    statement = f"The times in seconds (here of {solver_title(own)}, {case})"
    ours = one(numbers, "seconds", solver=own, case=case)
    return not_testable(statement, ours, f"{seconds:g}", "They need the authors' machine and code.")


def falls_with_snr(numbers: pd.DataFrame, statement: str, **place: Any) -> Claim:
    """For each variant of the solver, the worst of its curves."""
    labels = pick(numbers, "largest rise", **place)["solver"].unique().tolist() or [""]
    statement = f"{statement} (largest ratio of neighbouring errors)"
    curves = {label: each(numbers, "largest rise", "m={m:g}", solver=label, **place) for label in labels}
    return for_some(
        {label.partition(", ")[2]: for_all(judged(cases, below, statement, 1)) for label, cases in curves.items()}
    )


def citing(source: str, claims: Iterable[Claim], **reasons: str) -> Iterator[Claim]:
    return (claim.cite(source, **reasons) for claim in claims)
