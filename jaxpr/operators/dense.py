"""A stored matrix."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxpr._kernels import cpu_shortcut, one_kernel, sums
from jaxpr._numerics import abs2, adjoint_matmul, matmul, real_dtype
from jaxpr.operators.base import Operator
from jaxpr.thresholds import Support

_BANDS = 16
_WORTH_SHARING = 2**20  # Entries, from which a pass gains by running on every core.


def entry(array: Array, i: ArrayLike) -> Array:
    """array[i], without the wrap-around for negative i that would cost a loop extra work."""
    return lax.dynamic_index_in_dim(array, i, keepdims=False, allow_negative_indices=False)


def put(array: Array, i: ArrayLike, value: ArrayLike) -> Array:
    """The array with `value` at i, likewise."""
    return lax.dynamic_update_index_in_dim(array, jnp.asarray(value), i, 0, allow_negative_indices=False)


def gather_columns(matrix: Array, height: int, indices: Array) -> Array:
    """matrix[:height, indices], entry by entry: whole columns come out column-major, and XLA then copies them."""
    rows = jnp.arange(height, dtype=indices.dtype)[:, None]
    return jnp.asarray(matrix).at[rows, indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def sum_rows(term: Callable[[Any], Any], height: int, rows: Array | int, at_once: int = 8) -> Any:
    """Σ term(i) over `height` rows, with no matrix-sized temporary. Terms past `rows` must be zero."""

    def add(total: Any, first: Any, count: int) -> Any:
        for offset in range(count):  # Unrolled, so that XLA fuses the rows into one pass.
            total = jax.tree.map(jnp.add, total, term(first + offset))
        return total

    def add_all() -> Any:
        whole, rest = divmod(height, at_once)
        total = add(jax.tree.map(jnp.zeros_like, term(0)), height - rest, rest)
        blocks = whole if isinstance(rows, int) else jnp.minimum(whole, -(-rows // at_once))
        return lax.fori_loop(0, blocks, lambda i, total: add(total, i * at_once, at_once), total)

    return one_kernel(add_all)


def dot_rows(row: Callable[[Array], Array], x: Array, height: int, rows: Array, at_once: int = 8) -> Array:
    """row(i) @ x for i under `height`. Those past `rows` may be left zero."""
    size = min(at_once, height)

    def fill(block: Array, u: Array) -> Array:
        first = jnp.minimum(block * size, height - size)
        products = sums(*(row(first + i) * x for i in range(size)))
        return lax.dynamic_update_slice_in_dim(u, jnp.stack(products), first, 0, allow_negative_indices=False)

    dtype = jnp.result_type(row(jnp.int32(0)), x)
    return one_kernel(lambda: lax.fori_loop(0, (rows + size - 1) // size, fill, jnp.zeros(height, dtype)))


def sum_rows_on_all_cores(entries: Callable[[Array], Array], weights: Array, matrix: Array) -> Array:
    """weights @ entries(matrix). XLA gives that product one core, but shares out a sum of bands of rows."""
    height = len(matrix) // _BANDS
    bands = [slice(i * height, (i + 1) * height) for i in range(_BANDS)]  # A reshape would copy a ragged matrix.
    partial = lax.optimization_barrier(sum(weights[band, None] * entries(matrix[band]) for band in bands))
    rest = sum(weights[i] * entries(matrix[i]) for i in range(_BANDS * height, len(matrix)))
    return sum_rows(lambda i: entry(partial, i), len(partial), len(partial)) + rest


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

            count, shape = jnp.sum(support.active, dtype=jnp.int32), (support.indices.size, dense.shape[0])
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
