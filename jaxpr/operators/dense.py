"""A stored matrix."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxpr._kernels import cpu_shortcut, one_kernel
from jaxpr._numerics import abs2, adjoint_matmul, matmul, real_dtype
from jaxpr._rows import entry, gather_columns, put, sum_rows, sum_rows_on_all_cores
from jaxpr.errors import InputError
from jaxpr.operators.base import Operator
from jaxpr.thresholds import Support

_WORTH_SHARING = 2**20  # Entries, from which a pass gains by running on every core.


class Dense(Operator):
    """y = |matrix @ x|, with no conjugate.

    `column_bound`, if known, is at least the largest column norm; it saves screening a pass.
    """

    matrix: Array
    column_bound: Array | None = None

    @property
    def signal_shape(self) -> tuple[int, ...]:
        return self.matrix.shape[1:]

    @property
    def data_shape(self) -> tuple[int, ...]:
        return self.matrix.shape[:1]

    @property
    def dtype(self) -> np.dtype:
        return self.matrix.dtype

    @property
    def rows_in_use(self) -> Array | int:
        """No row past this many is measured, so loops over the rows may end there."""
        return self.shape[0]

    @property
    def _is_large(self) -> bool:
        return isinstance(self.rows_in_use, int) and self.shape[0] >= 64 and self.matrix.size >= _WORTH_SHARING

    def forward(self, x: Array) -> Array:
        return matmul(self.matrix, x)

    def adjoint(self, r: Array) -> Array:
        if r.ndim > 1 or not self._is_large:
            return adjoint_matmul(self.matrix, r)
        shared = functools.partial(sum_rows_on_all_cores, jnp.conj)
        return cpu_shortcut(shared, lambda r, matrix: adjoint_matmul(matrix, r), r, self.matrix)

    def row(self, i: ArrayLike) -> Array:
        return entry(self.matrix, i)

    def column(self, j: Array) -> Array:
        return lax.dynamic_index_in_dim(self.matrix, j, 1, keepdims=False)

    def columns(self, indices: Array) -> Array:
        return gather_columns(self.matrix, self.shape[0], indices)

    def stacked_columns(self, support: Support) -> Array:
        def in_turn(dense: Dense, support: Support) -> Array:
            def fetch(j: Array, stack: Array) -> Array:
                return put(stack, j, dense.column(entry(support.indices, j)))

            count, shape = support.size, (support.indices.size, dense.shape[0])
            return one_kernel(lambda: lax.fori_loop(0, count, fetch, jnp.zeros(shape, dense.dtype)))

        return cpu_shortcut(in_turn, Operator.stacked_columns, self, support)

    def to_matrix(self) -> Array:
        return jnp.asarray(self.matrix)

    def marginals(self, weights: Array) -> Array:
        def in_turn(weights: Array, dense: Dense) -> Array:
            return sum_rows(lambda i: entry(weights, i) * abs2(dense.row(i)), dense.shape[0], dense.rows_in_use)

        if not self._is_large:
            return in_turn(weights, self)
        shared = functools.partial(sum_rows_on_all_cores, abs2)
        return cpu_shortcut(shared, lambda weights, matrix: in_turn(weights, Dense(matrix)), weights, self.matrix)

    def row_energies(self) -> Array:
        return lax.map(lambda i: jnp.sum(abs2(self.row(i))), jnp.arange(self.shape[0]), batch_size=16)

    def mean_square(self) -> Array:
        return jnp.mean(self.row_energies()) / self.shape[1]

    def largest_column_norm(self) -> Array:
        if self.column_bound is not None:
            return self.column_bound
        return jnp.sqrt(jnp.max(self.marginals(jnp.ones(self.shape[0], real_dtype(self.dtype)))))


def stored_matrix(operator: Operator, who: str) -> Dense:
    """The operator, for a method that visits single rows."""
    if not isinstance(operator, Dense):
        raise InputError(
            f"{who} visits one row at a time, and a matrix-free operator would pay a whole transform for "
            "each. Pass operator.to_matrix(), or choose a full-gradient method such as taf or raf."
        )
    return operator
