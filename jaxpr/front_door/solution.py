"""What `solve` returns, and how it decides whether the answer deserves trust."""

import collections
import dataclasses
from typing import Any, NamedTuple

import numpy as np

from jaxpr.auto.evidence import CONVINCING, DECISIVE
from jaxpr.solvers import Status


@dataclasses.dataclass(frozen=True)
class Solution:
    """An estimate and what is known about it. For B problems, x is (n, B) and the figures are arrays of B.

    Attributes:
        x: the estimate, up to a global phase, in the units of the input.
        status: why the solver stopped; a `Status`, which compares equal to its string.
        steps: the steps taken; for "auto", rounds.
        residual: ‖|A x| − amplitudes‖ / ‖amplitudes‖ over the measured entries.
        solver: the solver's name.
        sparsity: the number of nonzeros in x.
        agreement: how many independent starts ended at this fit.
        trustworthy: whether the fit is too good to be chance, so that x is right to about the residual.
        advice: the reasons for doubt, and what to try next.
    """

    x: np.ndarray = dataclasses.field(repr=False)
    status: Any
    steps: Any
    residual: Any
    solver: str
    sparsity: Any
    agreement: Any
    trustworthy: Any
    advice: tuple[str, ...]


class Findings(NamedTuple):
    """The facts about one answer that its trust rests on."""

    status: Status
    residual: float
    evidence: float
    agreement: int
    leftover: bool
    measurements: int
    unknowns: int  # Real numbers in the signal, as it was sought.
    ambiguity: str  # Why even a perfect fit would not be unique; empty if it would.
    escalates: bool  # Whether the solver was "auto".
    sparse: bool


def doubts(found: Findings) -> list[str]:
    """The reasons not to trust an answer, each with a remedy. None means that it can be trusted."""
    if found.status == Status.NON_FINITE:
        return ["The iteration diverged. Lower the solver's step_size, or use solver 'auto'."]
    if found.ambiguity:
        return [found.ambiguity]
    if found.measurements <= found.unknowns:
        remedy = "Measure more." if found.sparse else "Measure more, or give the sparsity if x is sparse."
        return [f"Too few measurements: {found.measurements} for {found.unknowns} real unknowns. {remedy}"]
    if found.leftover:
        return ["The residual still favours entries off the support. Raise the sparsity, or set it to 'auto'."]
    if found.evidence < (CONVINCING if found.agreement > 1 else DECISIVE):
        remedies = ["raise the effort" if found.escalates else "use solver 'auto'", "measure more"]
        remedies.append("check the sparsity" if found.sparse else "give the sparsity if x is sparse")
        return [
            "A wrong signal could fit this few measurements this well: the solver missed, or there are too "
            f"few for the noise. Try to {', '.join(remedies[:-1])}, or {remedies[-1]}."
        ]
    if found.status != Status.CONVERGED:
        return ["The fit is good but the iterate was still moving. Raise max_steps, or use solver 'auto'."]
    return []


def merge_advice(per_problem: list[list[str]]) -> tuple[str, ...]:
    """Each piece of advice once; for a batch, with the number of problems that it concerns."""
    counts = collections.Counter(line for lines in per_problem for line in lines)
    total = len(per_problem)
    return tuple(line if total == 1 else f"{count} of {total} problems: {line}" for line, count in counts.items())


def data_kind_hint(amplitudes: np.ndarray, measured: np.ndarray, has_phases: bool, data: str) -> str:
    """A hint if the spread of the readings suits the other kind of data better; else an empty string."""
    # mean² / mean square of |u|^q for Gaussian u, midway between q = 2 and 1, and between q = 1 and 1/2.
    squared, rooted = (0.64, 0.87) if has_phases else (0.48, 0.76)
    evenness = np.median((amplitudes.sum(axis=1) / measured.sum(axis=1)) ** 2)
    if data == "amplitude" and evenness < squared:
        return "y is spread like intensities. If it holds |A x|², pass data='intensity' (--intensity)."
    if data == "intensity" and evenness > rooted:
        return "y is spread like amplitudes. If it holds |A x|, leave out data='intensity' (--intensity)."
    return ""
