"""Views of a problem in which every column has unit variance."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpr._numerics import abs2, complex_dtype, is_complex, safe_divide
from jaxpr.operators import Dense, Scaled
from jaxpr.problems import Problem
from jaxpr.pytree import with_precision


class _UnitColumns(Scaled):
    """`factor` holds one value a column."""

    def columns(self, indices: Array) -> Array:
        return self.operator.columns(indices) * self.factor[indices]

    def to_matrix(self) -> Array:
        return self.operator.to_matrix() * self.factor


def stored(problem: Problem) -> bool:
    """Whether a problem from `with_unit_columns` has a stored matrix behind it."""
    return isinstance(getattr(problem.operator, "operator", None), Dense)


def column_factors(problem: Problem) -> Array:
    """What to multiply each column by for unit variance. An empty column's factor is zero."""
    operator, diagonal = problem.operator, problem.operator.gram_diagonal()
    if diagonal is not None:
        energies = diagonal / operator.shape[0]
    else:
        marginals = operator.marginals(problem.measured / problem.count)
        energies = jnp.ones(problem.n) if marginals is None else marginals
    return safe_divide(1, jnp.sqrt(energies)).astype(problem.count.dtype)


def with_unit_columns(problem: Problem, factor: Array) -> Problem:
    """The same problem for z = x / factor."""
    return problem.replace(operator=_UnitColumns(problem.operator, factor))


def for_search(problem: Problem) -> tuple[Problem, Array]:
    """A float32 copy for a signal of unit norm, and the norm that it was divided by.

    A search only has to find the right basin, so single precision doubles its speed at no cost. A stored
    matrix also gets rows of equal norm, which message passing assumes.
    """
    operator, amplitudes = problem.operator, problem.amplitudes
    if stored(problem):
        matrix = operator.to_matrix()
        factor = problem.measured * safe_divide(1, jnp.sqrt(jnp.mean(abs2(matrix), axis=1)))
        operator, amplitudes = Dense(matrix * factor[:, None]), amplitudes * factor
    size = jnp.sqrt(problem.mean(amplitudes**2))
    single = complex_dtype(np.float32) if is_complex(problem.dtype) else np.dtype(np.float32)
    scaled = problem.replace(operator=operator, amplitudes=safe_divide(amplitudes, size), dtype=single)
    return with_precision(scaled, single), size
