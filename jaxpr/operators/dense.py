"""A stored matrix."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxpr._numerics import abs2, adjoint_matmul, matmul, real_dtype
from jaxpr.operators.base import Operator
from jaxpr.pytree import static

_ROWS_AT_ONCE = 8
_BLOCK = 16


def _sum_rows(matrix: Array, weights: Array, rows: ArrayLike, entry: Callable[[Array], Array]) -> Array:
    """Σ weights[i] entry(matrix[i]) over at least the first `rows` rows, with no matrix-sized temporary."""
    m = weights.size

    def add(total: Array, first: ArrayLike, count: int) -> Array:
        for offset in range(count):  # Unrolled, so that XLA fuses the rows into one pass.
            row, weight = (
                lax.dynamic_index_in_dim(source, first + offset, keepdims=False, allow_negative_indices=False)
                for source in (matrix, weights)
            )
            total = total + weight * entry(row)
        return total

    whole, rest = divmod(m, _ROWS_AT_ONCE)
    total = add(jnp.zeros(matrix.shape[1], weights.dtype), m - rest, rest)
    blocks = jnp.minimum(whole, -(-jnp.asarray(rows) // _ROWS_AT_ONCE)) if isinstance(rows, Array) else whole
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

    def forward(self, x: Array) -> Array:
        return matmul(self.matrix, x)

    def adjoint(self, r: Array) -> Array:
        return adjoint_matmul(self.matrix, r)

    def row(self, i: ArrayLike) -> Array:
        row = lax.dynamic_index_in_dim(self.matrix, i, keepdims=False, allow_negative_indices=False)
        return row.astype(self.dtype)

    def columns(self, indices: Array) -> Array:
        # Entry by entry: a gather of whole columns comes out column-major, and XLA then copies it every step.
        rows = jnp.arange(self.shape[0], dtype=indices.dtype)[:, None]
        entries = (
            jnp.asarray(self.matrix)
            .at[rows, indices]
            .get(mode="promise_in_bounds", wrap_negative_indices=False)
        )
        return entries.astype(self.dtype)

    def to_matrix(self) -> Array:
        return jnp.asarray(self.matrix[: self.shape[0]], self.dtype)

    def marginals(self, weights: Array) -> Array:
        return _sum_rows(self.matrix, weights, self.shape[0], abs2)

    def row_energies(self) -> Array:
        return lax.map(lambda i: jnp.sum(abs2(self.row(i))), jnp.arange(self.shape[0]), batch_size=16)

    def mean_square(self) -> Array:
        return jnp.mean(self.row_energies()) / self.shape[1]

    def largest_column_norm(self) -> Array:
        if self.column_bound is not None:
            return self.column_bound
        return jnp.sqrt(jnp.max(self.marginals(jnp.ones(self.shape[0], real_dtype(self.dtype)))))


class RowPrefix(Dense, kw_only=True):
    """The first `rows` rows of a matrix, padded to `height`; the problem's mask must hide the padding.

    `rows` is traced, so one compiled solver serves many m and reads only the rows that count. Entries
    that are exact in float32 may be stored so, which halves the traffic; arithmetic is in `precision`.
    """

    rows: Array
    height: int = static()
    precision: np.dtype = static()

    @property
    def data_shape(self) -> tuple[int, ...]:
        return (self.height,)

    @property
    def dtype(self) -> np.dtype:
        return self.precision

    def forward(self, x: Array) -> Array:
        size = min(_BLOCK, self.height)

        def fill(block: Array, u: Array) -> Array:
            first = jnp.minimum(block * size, self.height - size)
            rows = lax.dynamic_slice_in_dim(self.matrix, first, size).astype(self.dtype)
            return lax.dynamic_update_slice_in_dim(u, matmul(rows, x), first, 0)

        empty = jnp.zeros(self.height, jnp.result_type(self.dtype, x))
        return lax.fori_loop(0, -(-self.rows // size), fill, empty)

    def adjoint(self, r: Array) -> Array:
        return _sum_rows(self.matrix, r, self.rows, lambda row: row.astype(self.dtype).conj())

    def marginals(self, weights: Array) -> Array:
        return _sum_rows(self.matrix, weights, self.rows, lambda row: abs2(row.astype(self.dtype)))
