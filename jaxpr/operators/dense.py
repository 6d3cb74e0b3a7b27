"""A stored matrix."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxpr._numerics import abs2, adjoint_matmul, matmul, real_dtype
from jaxpr.operators.base import Operator

_ROWS_AT_ONCE = 8


def entry(array: Array, i: ArrayLike) -> Array:
    """array[i], without the wrap-around for negative i that would cost a loop extra work."""
    return lax.dynamic_index_in_dim(array, i, keepdims=False, allow_negative_indices=False)


def gather_columns(matrix: Array, height: int, indices: Array) -> Array:
    """matrix[:height, indices], entry by entry: whole columns come out column-major, and XLA then copies them."""
    rows = jnp.arange(height, dtype=indices.dtype)[:, None]
    return jnp.asarray(matrix).at[rows, indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def sum_rows(term: Callable[[Any], Any], height: int, rows: Array | int) -> Any:
    """Σ term(i) over `height` rows, with no matrix-sized temporary. Terms past `rows` must be zero."""

    def add(total: Any, first: Any, count: int) -> Any:
        for offset in range(count):  # Unrolled, so that XLA fuses the rows into one pass.
            total = jax.tree.map(jnp.add, total, term(first + offset))
        return total

    whole, rest = divmod(height, _ROWS_AT_ONCE)
    total = add(jax.tree.map(jnp.zeros_like, term(0)), height - rest, rest)
    blocks = whole if isinstance(rows, int) else jnp.minimum(whole, -(-rows // _ROWS_AT_ONCE))
    return lax.fori_loop(0, blocks, lambda i, total: add(total, i * _ROWS_AT_ONCE, _ROWS_AT_ONCE), total)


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

    def forward(self, x: Array) -> Array:
        return matmul(self.matrix, x)

    def adjoint(self, r: Array) -> Array:
        return adjoint_matmul(self.matrix, r)

    def row(self, i: ArrayLike) -> Array:
        return entry(self.matrix, i)

    def columns(self, indices: Array) -> Array:
        return gather_columns(self.matrix, self.shape[0], indices)

    def to_matrix(self) -> Array:
        return jnp.asarray(self.matrix)

    def marginals(self, weights: Array) -> Array:
        return sum_rows(lambda i: entry(weights, i) * abs2(self.row(i)), self.shape[0], self.rows_in_use)

    def row_energies(self) -> Array:
        return lax.map(lambda i: jnp.sum(abs2(self.row(i))), jnp.arange(self.shape[0]), batch_size=16)

    def mean_square(self) -> Array:
        return jnp.mean(self.row_energies()) / self.shape[1]

    def largest_column_norm(self) -> Array:
        if self.column_bound is not None:
            return self.column_bound
        return jnp.sqrt(jnp.max(self.marginals(jnp.ones(self.shape[0], real_dtype(self.dtype)))))
