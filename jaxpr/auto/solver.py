"""The default solver's escalation: a cheap attempt, then rounds of starts while the fit is in doubt."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpr._numerics import norm, only_if, safe_divide
from jaxpr.auto.columns import column_factors, stored, with_unit_columns
from jaxpr.auto.evidence import CONVINCING, DECISIVE, evidence, exact_level
from jaxpr.auto.polish import Fit, polish
from jaxpr.auto.search import search, width
from jaxpr.initializers import Initializer, OptimalSpectral, Random, WeightedSpectral
from jaxpr.problems import Problem
from jaxpr.solvers import Solver, Status
from jaxpr.solvers.loop import RUNNING
from jaxpr.solvers.pseudo_inverse import PseudoInverse, rough_pseudo_inverse

_POLISHED = 3  # Candidates of a round that get polished.
_INVERTIBLE = 4096  # Up to this n, a stored matrix with a dense signal is preconditioned.
_SAME_FIT = 0.1  # Two fits agree if they differ by under this share of their misfit.
_MOST_NONZEROS = 256


def sparsity_bound(m: int, n: int) -> int:
    """The most nonzeros that a search for an unknown k considers."""
    return max(1, min(n, m // 4, _MOST_NONZEROS))


class _State(NamedTuple):
    start: Array
    factor: Array
    inverse: PseudoInverse
    best: Fit
    agreement: Array
    accepted: Array


class Auto(Solver):
    """Polish a spectral start; if the fit is not convincing, search from many starts, round after round.

    One step is one round, and the first is the cheap attempt. `effort` is the most search rounds. With
    `find_sparsity`, the problem's sparsity is only an upper bound. docs/auto.md describes the method.
    """

    sparsity = "optional"
    batched = False
    effort: int = 8
    find_sparsity: bool = False

    def default_initializer(self, problem: Problem) -> Initializer:
        if problem.operator.hides_shifts:
            return Random()
        return OptimalSpectral() if problem.sparsity is None else WeightedSpectral(sparse=True)

    def start(self, problem: Problem, key: Array) -> Array:
        if self.initializer is not None:
            return super().start(problem, key)
        factor = column_factors(problem)
        even = with_unit_columns(problem, factor)
        if self.find_sparsity and problem.sparsity is not None:
            even = even.replace(sparsity=(problem.sparsity + 7) // 8)
        return factor * super().start(even, key)

    def init(self, problem: Problem, z: Array) -> Any:
        factor = column_factors(problem)
        even = with_unit_columns(problem, factor)
        inverse = PseudoInverse(jnp.ones(problem.n, bool), None)
        if problem.sparsity is None and stored(even) and problem.n <= _INVERTIBLE:
            inverse = rough_pseudo_inverse(even, even.operator.to_matrix())
        start, worst = safe_divide(z, factor), jnp.full_like(problem.count, jnp.inf)
        nothing = Fit(start, jnp.zeros_like(problem.amplitudes), worst, worst, jnp.array(False))
        return _State(start, factor, inverse, nothing, jnp.int32(0), jnp.array(False))

    def step(self, problem: Problem, state: _State, t: Array, key: Array) -> _State:
        even = with_unit_columns(problem, state.factor)
        starts = width(even, stored(even))
        places = min(starts, _POLISHED)
        candidates = only_if(
            t > 0,
            lambda _: search(even, state.inverse, starts, t - 1, key, self.find_sparsity)[:places],
            jnp.tile(state.start, (places, 1)),
        )

        def consider(carry: tuple[Array, Fit, Array, Array]) -> tuple[Array, Fit, Array, Array]:
            i, best, agreement, _ = carry
            fit = polish(even, candidates[i], state.inverse, self.find_sparsity)
            gap = norm(problem.measured * (fit.magnitudes - best.magnitudes))
            same = gap <= (_SAME_FIT * fit.residual + exact_level(problem.dtype)) * norm(problem.amplitudes)
            better = fit.cost < best.cost
            best = jax.tree.map(lambda new, old: jnp.where(better, new, old), fit, best)
            agreement = jnp.where(same, agreement + 1, jnp.where(better, 1, agreement))
            return i + 1, best, agreement, _acceptable(problem, best, agreement, searched=(t > 0) & (i + 1 == places))

        _, best, agreement, accepted = lax.while_loop(
            lambda carry: (carry[0] < jnp.where(t > 0, places, 1)) & ~carry[3],
            consider,
            (jnp.int32(0), state.best, state.agreement, state.accepted),
        )
        return state._replace(best=best, agreement=agreement, accepted=accepted)

    def estimate(self, problem: Problem, state: _State) -> Array:
        return state.factor * state.best.x

    def residual(self, problem: Problem, state: _State) -> Array:
        unpolished = ~jnp.isfinite(state.best.residual)
        return only_if(unpolished, lambda _: problem.residual(self.estimate(problem, state)), state.best.residual)

    def verdict(self, state: _State, t: Array) -> Array:
        spent = jnp.where(t > self.effort, Status.MAX_STEPS.code, RUNNING)
        return jnp.where(state.accepted, Status.CONVERGED.code, spent)

    def details(self, problem: Problem, state: _State) -> dict[str, Array]:
        found = {"agreement": state.agreement, "leftover": state.best.leftover}
        if state.inverse.matrix is not None:  # The trace of the projection onto the range of A.
            matrix = problem.operator.to_matrix() * state.factor
            found["rank"] = jnp.sum(state.inverse.matrix.T * matrix).real
        return found


def _acceptable(problem: Problem, fit: Fit, agreement: Array, searched: Array) -> Array:
    """Whether more starts could not reasonably do better."""
    needed = jnp.where(agreement > 1, CONVINCING, DECISIVE)
    convincing = (evidence(problem, fit.x, fit.residual) >= needed) & ~fit.leftover
    if problem.sparsity is not None:
        # With room left for more entries, what looks like noise may be many small ones that a search would find.
        convincing &= (jnp.count_nonzero(fit.x) >= problem.sparsity) | (agreement > 1) | searched
    return convincing | (fit.residual <= exact_level(problem.dtype))
