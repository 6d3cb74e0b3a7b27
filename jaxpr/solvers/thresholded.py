"""Gradient steps under a hard threshold, with the fast path for stored matrices."""

from typing import Any, NamedTuple, Self, cast

import jax.numpy as jnp
from jax import Array

from jaxpr._kernels import one_kernel, peak, sums
from jaxpr._numerics import abs2, epsilon, in_field, magnitude, only_if, safe_divide
from jaxpr.operators import Dense
from jaxpr.problems import Problem
from jaxpr.pytree import static
from jaxpr.solvers.gradient import GradientSolver
from jaxpr.solvers.kept_columns import KeptColumns


class _Pass(NamedTuple):
    """What the last full pass over A established."""

    direction: Array  # r₀, the vector that it multiplied by Aᴴ, at unit norm.
    outside: Array  # The largest magnitude of Aᴴ r₀ off the support.
    number: Array


class _Screened(NamedTuple):
    x: Array
    u: Array
    kept: KeptColumns
    values: Array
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

    def _is_one_kernel(self, problem: Problem) -> bool:
        return self.screening and isinstance(problem.operator, Dense) and not problem.operator._is_large

    def init(self, problem: Problem, z: Array) -> Any:
        support = problem.top(magnitude(z), block=self.block)
        if not (self.screening and isinstance(problem.operator, Dense)):
            return z
        kept, values = KeptColumns.gather(problem.operator, support), support.gather(z)
        has_more = jnp.count_nonzero(z) > jnp.count_nonzero(values)
        u = only_if(has_more, lambda _: problem.forward(z), kept.forward(values))
        nothing = _Pass(jnp.zeros_like(u), jnp.zeros_like(problem.count), jnp.int32(0))
        return _Screened(z, u, kept, values, nothing, problem.operator.largest_column_norm())

    def step(self, problem: Problem, state: Any, t: Array, key: Array) -> Any:
        if isinstance(state, _Screened):
            return self._screened_step(problem, state, self.rate(problem, t) / problem.count)
        moved = super().step(problem, state, t, key)
        return jnp.where(problem.top(magnitude(moved), block=self.block).mask(problem.n), moved, 0)

    def residual(self, problem: Problem, state: Any) -> Array:
        return problem.misfit(state.u) if isinstance(state, _Screened) else problem.residual(state)

    def details(self, problem: Problem, state: Any) -> dict[str, Array]:
        return {"full_passes": state.last.number} if isinstance(state, _Screened) else {}

    def _screened_step(self, problem: Problem, state: _Screened, rate: Array) -> _Screened:
        matrix, z, kept, last = cast(Dense, problem.operator), state.x, state.kept, state.last
        # The factor covers the rounding in the bounds themselves.
        reach = (1 + epsilon(problem.dtype) ** 0.5) * jnp.abs(rate)

        def on_support() -> tuple[Array, Array, Array, Array]:
            slope = problem.measured * self.derivative(problem, z, state.u)
            along, energy = sums((last.direction.conj() * slope).real, abs2(slope))
            across = jnp.sqrt(jnp.maximum(energy - along**2, 0) + 32 * epsilon(problem.dtype) * energy)
            bound = jnp.where(last.number > 0, jnp.abs(along) * last.outside + state.column_norm * across, jnp.inf)
            values = state.values - rate * in_field(kept.adjoint(slope), problem.dtype)
            return slope, safe_divide(1, jnp.sqrt(energy)), bound, values

        slope, inverse, bound, values = one_kernel(on_support)
        energies = jnp.where(kept.support.active, abs2(values), jnp.inf)
        if self.block > 1:
            energies = jnp.mean(energies.reshape(-1, self.block), axis=1)
        smallest = jnp.sqrt(-peak(-energies)[0])

        # These two read their arguments, not the same arrays from here, or XLA would copy the columns each step.
        def full_pass(before: tuple[Array, KeptColumns, _Pass]) -> tuple[Array, KeptColumns, _Pass]:
            values, kept, last = before
            gradient = in_field(matrix.adjoint(slope), problem.dtype)

            def outside_of(kept: KeptColumns) -> Array:
                return peak(jnp.where(kept.mask, 0, magnitude(gradient)))[0]

            def reselect(before: tuple[Array, KeptColumns, Array]) -> tuple[Array, KeptColumns, Array]:
                moved = z - rate * gradient
                kept = before[1].moved_to_largest(matrix, magnitude(moved), self.block)
                return kept.support.gather(moved), kept, outside_of(kept)

            outside = outside_of(kept)
            holds = (last.number > 0) & (reach * outside < smallest)
            values, kept, outside = only_if(~holds, reselect, (values, kept, outside))
            return values, kept, _Pass(slope * inverse, outside * inverse, last.number + 1)

        values, kept, last = only_if(~(reach * bound < smallest), full_pass, (values, kept, last))
        return _Screened(kept.spread(values), kept.forward(values), kept, values, last, state.column_norm)
