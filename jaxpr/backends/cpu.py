"""The back end for a CPU: sparse solvers take one problem at a time, and read as little of the matrix as they can."""

import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

from jaxpr._numerics import abs2, entry
from jaxpr.backends import ranking, small_eigenproblem
from jaxpr.backends.base import SIMILAR_HEIGHTS, Backend, Needs
from jaxpr.backends.kept_columns import fetch_columns
from jaxpr.backends.kernels import cpu_shortcut, one_kernel
from jaxpr.backends.ranking import Support
from jaxpr.backends.rows import sum_rows, sum_rows_on_all_cores
from jaxpr.backends.screening import Screened

if TYPE_CHECKING:
    from jaxpr.operators import Dense
    from jaxpr.problems import Problem
    from jaxpr.solvers import ThresholdedGradientSolver

T = TypeVar("T")
_WORTH_SHARING = 2**20  # Entries, from which a pass gains by running on every core.
_WIDEST = 64
_MOST_IN_TURN = 4  # A matrix product costs about as much as this many passes over the stored rows.
_PADDING_IN_TURN = 2.5


class Cpu(Backend):
    name = "cpu"
    shares_host_memory = True
    screens = True

    def adjoint(self, dense: "Dense", r: Array) -> Array:
        if r.ndim > 1 or not _is_large(dense):
            return super().adjoint(dense, r)
        return cpu_shortcut(
            lambda dense, r: sum_rows_on_all_cores(jnp.conj, r, dense.matrix), super().adjoint, dense, r
        )

    def marginals(self, dense: "Dense", weights: Array) -> Array:
        def in_turn(dense: "Dense", weights: Array) -> Array:
            return sum_rows(lambda i: entry(weights, i) * abs2(dense.row(i)), dense.shape[0], dense.rows_in_use)

        def shared(dense: "Dense", weights: Array) -> Array:
            return sum_rows_on_all_cores(abs2, weights, dense.matrix)

        return cpu_shortcut(shared, in_turn, dense, weights) if _is_large(dense) else in_turn(dense, weights)

    def row_energies(self, dense: "Dense") -> Array:
        return lax.map(lambda i: jnp.sum(abs2(dense.row(i))), jnp.arange(dense.shape[0]), batch_size=16)

    def stacked_columns(self, dense: "Dense", support: Support) -> Array:
        return cpu_shortcut(fetch_columns, super().stacked_columns, dense, support)

    def leading_on_support(self, stack: Array, weights: Array, support: Support, dtype: DTypeLike) -> Array:
        by_library = functools.partial(super().leading_on_support, dtype=dtype)
        if jnp.iscomplexobj(stack) or len(stack) > small_eigenproblem.MOST_COLUMNS:
            return by_library(stack, weights, support)
        return cpu_shortcut(small_eigenproblem.by_squaring, by_library, stack, weights, support)

    def top(self, scores: Array, k: ArrayLike, bound: int) -> Array:
        return ranking.top_by_single_precision(scores, k, bound)

    def fused(self, work: Callable[[], T]) -> T:
        return one_kernel(work)

    def screened(self, solver: "ThresholdedGradientSolver", problem: "Problem") -> Any:
        return Screened(solver, one_core=not _is_large(problem.operator))

    def repeat(self, running: Callable[[T], Array], step: Callable[[T], T], loop: T, needs: Needs) -> T:
        steps = functools.partial(lax.while_loop, running, step, loop)
        return one_kernel(steps) if needs.one_core else steps()

    def most_padding(self, needs: Needs, slight: bool) -> float:
        # One at a time, a lane's passes over A skip the padding, and only its other work pays for it.
        return SIMILAR_HEIGHTS if needs.side_by_side else math.inf if slight else _PADDING_IN_TURN

    def lanes_side_by_side(self, needs: Needs, lanes: int) -> int:
        in_turn = not needs.side_by_side or (needs.reads_rows and lanes <= _MOST_IN_TURN)
        return 1 if in_turn else min(lanes, _WIDEST)

    def reads_in_place(self, needs: Needs, width: int) -> bool:
        return width == 1 and needs.reads_rows

    def trials_side_by_side(self) -> int:
        return 1


def _is_large(dense: Any) -> bool:
    return isinstance(dense.rows_in_use, int) and dense.shape[0] >= 64 and dense.matrix.size >= _WORTH_SHARING
