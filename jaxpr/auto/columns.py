"""Views of a problem in which every column has unit variance."""

import jax.numpy as jnp
from jax import Array

from jaxpr._numerics import safe_divide
from jaxpr.operators import Dense, Scaled
from jaxpr.problems import Problem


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
