"""The columns of a stored matrix on a support that changes little from step to step."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array, lax

from jaxpr._kernels import cpu_shortcut, one_kernel
from jaxpr._numerics import matmul
from jaxpr._rows import dot_rows, entry, put, sum_rows
from jaxpr.operators import Dense
from jaxpr.thresholds import Support


class KeptColumns(NamedTuple):
    """Row j of `columns` is A[:, support.indices[j]]. Only the first `size` are active; the rest are zero."""

    support: Support
    size: Array
    mask: Array
    columns: Array

    @classmethod
    def gather(cls, matrix: Dense, support: Support) -> Self:
        return cls(support, support.size, support.mask(matrix.shape[1]), matrix.stacked_columns(support))

    def forward(self, values: Array) -> Array:
        """A x, for the x with these values on the support. Inactive values must be zero."""

        def in_turn(values: Array, columns: Array, count: Array) -> Array:
            return sum_rows(lambda j: entry(values, j) * entry(columns, j), len(columns), count, at_once=4)

        return cpu_shortcut(in_turn, lambda left, right, _: matmul(left, right), values, self.columns, self.size)

    def adjoint(self, r: Array) -> Array:
        """Aᴴ r on the support."""

        def in_turn(columns: Array, r: Array, count: Array) -> Array:
            return dot_rows(lambda j: entry(columns, j), r, len(columns), count, at_once=4)

        found = cpu_shortcut(in_turn, lambda left, right, _: matmul(left, right), self.columns, r.conj(), self.size)
        return found.conj()

    def moved_to(self, matrix: Dense, support: Support) -> "KeptColumns":
        """The columns on another support of the same size, perhaps in another order."""
        return cpu_shortcut(_exchange, lambda _, *new: KeptColumns.gather(*new), self, matrix, support)


def _exchange(kept: KeptColumns, matrix: Dense, support: Support) -> KeptColumns:
    """Fetch only the columns that enter, into the places of those that leave: in order, so blocks stay whole."""
    old, count = kept.support, kept.size

    def first_outside(indices: Array, mask: Array, start: Array) -> Array:
        return lax.while_loop(lambda i: (i < count) & entry(mask, entry(indices, i)), lambda i: i + 1, start)

    def exchange_all(columns: Array) -> tuple[Array, Array, Array]:
        nowhere, zero = jnp.zeros_like(kept.mask), jnp.int32(0)
        mask = lax.fori_loop(0, count, lambda i, mask: put(mask, entry(support.indices, i), True), nowhere)

        def exchange_one(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
            entering, place, indices, columns = carry
            index, place = entry(support.indices, entering), first_outside(old.indices, mask, place)
            entering = first_outside(support.indices, kept.mask, entering + 1)
            return entering, place + 1, put(indices, place, index), put(columns, place, matrix.column(index))

        start = first_outside(support.indices, kept.mask, zero), zero, old.indices, columns
        return mask, *lax.while_loop(lambda carry: carry[0] < count, exchange_one, start)[2:]

    mask, indices, columns = one_kernel(exchange_all, kept.columns)
    return KeptColumns(Support(indices, old.active), count, mask, columns)
