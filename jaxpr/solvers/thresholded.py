"""Gradient steps under a hard threshold, with the fast path for stored matrices."""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from jaxpr._numerics import abs2, adjoint_matmul, epsilon, in_field, magnitude, matmul, only_if, safe_divide
from jaxpr.operators import Dense
from jaxpr.problems import Problem
from jaxpr.pytree import static
from jaxpr.solvers.gradient import GradientSolver
from jaxpr.solvers.support import sparse_forward
from jaxpr.thresholds import Support


class _Kept(NamedTuple):
    support: Support
    columns: Array  # A[:, support]


class _Pass(NamedTuple):
    """What the last full pass over A established."""

    direction: Array  # r₀, the vector that it multiplied by Aᴴ, at unit norm.
    outside: Array  # The largest magnitude of Aᴴ r₀ off the support.
    number: Array


class _Screened(NamedTuple):
    x: Array
    u: Array
    kept: _Kept
    last: _Pass
    column_norm: Array


class ThresholdedGradientSolver(GradientSolver):
    """z ← H_k(z − μ Aᴴ ℓ′(A z) / m). A subclass gives the `loss` ℓ and its `default_step`.

    With `block` > 1 the threshold keeps the ⌈k / block⌉ aligned blocks of largest norm.

    `screening` skips the pass over a stored matrix whenever the support provably cannot change, so the
    iterates are the same. For any c, an entry off the support has |aⱼᴴ r| ≤ |c| |aⱼᴴ r₀| + ‖aⱼ‖ ‖r − c r₀‖,
    with r₀ from the last full pass. If μ times that is under the smallest entry on the support, none enters.
    """

    sparsity = "required"
    batched = False

    block: int = static(default=1)
    screening: bool = True

    def differentiable(self) -> Self:
        return self.replace(screening=False)

    def init(self, problem: Problem, z: Array) -> Any:
        support = problem.top(magnitude(z), block=self.block)
        if not (self.screening and isinstance(problem.operator, Dense)):
            return z
        u = sparse_forward(problem, z, self.block)
        columns = jnp.zeros((u.size, support.indices.size), problem.operator.dtype)
        nothing = _Pass(jnp.zeros_like(u), jnp.zeros_like(problem.count), jnp.int32(0))
        return _Screened(z, u, _Kept(support, columns), nothing, problem.operator.largest_column_norm())

    def step(self, problem: Problem, state: Any, t: Array, key: Array) -> Any:
        if isinstance(state, _Screened):
            return self._screened_step(problem, state, self.rate(problem, t))
        moved = super().step(problem, state, t, key)
        return jnp.where(problem.top(magnitude(moved), block=self.block).mask(problem.n), moved, 0)

    def residual(self, problem: Problem, state: Any) -> Array:
        return problem.misfit(state.u) if isinstance(state, _Screened) else problem.residual(state)

    def details(self, problem: Problem, state: Any) -> dict[str, Array]:
        return {"full_passes": state.last.number} if isinstance(state, _Screened) else {}

    def _screened_step(self, problem: Problem, state: _Screened, rate: Array) -> _Screened:
        z, kept = state.x, state.kept
        slope = problem.measured * self.derivative(problem, z, state.u) / problem.count
        inside = in_field(adjoint_matmul(kept.columns, slope), problem.dtype)
        values = kept.support.gather(z) - rate * inside * kept.support.active
        energies = jnp.where(kept.support.active, abs2(values), jnp.inf).reshape(-1, self.block)
        smallest = jnp.sqrt(jnp.min(jnp.sum(energies, axis=1)) / self.block)
        margin = 1 + epsilon(problem.dtype) ** 0.5  # Covers the rounding in the bounds themselves.

        def holds(outside: Array) -> Array:
            return (state.last.number > 0) & (margin * jnp.abs(rate) * outside < smallest)

        def full_pass(_: Any) -> tuple[Array, _Kept, _Pass]:
            gradient = in_field(problem.operator.adjoint(slope), problem.dtype)

            def outside_of(support: Support) -> Array:
                return jnp.max(jnp.where(support.mask(problem.n), 0, magnitude(gradient)))

            def reselect(_: Any) -> tuple[Array, _Kept, Array]:
                moved = z - rate * gradient
                support = problem.top(magnitude(moved), block=self.block)
                return (
                    support.gather(moved),
                    _Kept(support, problem.operator.columns(support.indices)),
                    outside_of(support),
                )

            outside = outside_of(kept.support)
            *chosen, outside = only_if(~holds(outside), reselect, (values, kept, outside))
            inverse = safe_divide(1, jnp.sqrt(energy))
            return *chosen, _Pass(slope * inverse, outside * inverse, state.last.number + 1)  # type: ignore[return-value]

        along, energy = jnp.sum(jnp.stack([(state.last.direction.conj() * slope).real, abs2(slope)]), axis=1)
        across = jnp.sqrt(jnp.maximum(energy - along**2, 0) + 32 * epsilon(problem.dtype) * energy)
        bound = jnp.abs(along) * state.last.outside + state.column_norm * across
        after, now, last = only_if(~holds(bound), full_pass, (values, kept, state.last))
        return _Screened(
            now.support.scatter(after, problem.n), matmul(now.columns, after), now, last, state.column_norm
        )
