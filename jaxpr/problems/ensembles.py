"""Random measurement matrices and operators, with entries of unit variance."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import DTypeLike

from jaxpr._numerics import complex_dtype, gaussian, phase
from jaxpr.errors import InputError
from jaxpr.operators import CodedDiffraction, Operator, octanary_masks
from jaxpr.pytree import Pytree


class Ensemble(Pytree):
    """A source of matrices or operators. Any function with the signature of `__call__` serves as one too.

    `nested` promises that a draw with fewer rows is a prefix of the draw with more, so that a sweep may
    share one matrix across its values of m. `single_precision` promises that a float32 draw, widened,
    is the float64 draw, so that a sweep may store it in half the space.
    """

    nested: ClassVar[bool] = False
    single_precision: ClassVar[bool] = False

    def __call__(self, key: Array, m: int, n: int, dtype: DTypeLike) -> Array | Operator:
        raise NotImplementedError


class GaussianEnsemble(Ensemble):
    """Independent N(0, 1) or CN(0, 1) entries."""

    nested = single_precision = True

    def __call__(self, key: Array, m: int, n: int, dtype: DTypeLike) -> Array:
        return gaussian(key, (m, n), dtype)


class RademacherEnsemble(Ensemble):
    """Independent entries ±1, or of unit magnitude and random phase."""

    nested = True

    def __call__(self, key: Array, m: int, n: int, dtype: DTypeLike) -> Array:
        return phase(gaussian(key, (m, n), dtype))


class CorrelatedEnsemble(Ensemble):
    """Gaussian rows in which columns i and j have correlation rho^|i − j|."""

    nested = True
    rho: float = 0.5

    def __call__(self, key: Array, m: int, n: int, dtype: DTypeLike) -> Array:
        def follow(previous: Array, fresh: Array) -> tuple[Array, Array]:
            column = self.rho * previous + (1 - self.rho**2) ** 0.5 * fresh
            return column, column

        draw = gaussian(key, (m, n), dtype).T
        return jnp.concatenate([draw[:1], lax.scan(follow, draw[0], draw[1:])[1]]).T


class CodedDiffractionEnsemble(Ensemble):
    """m / n one-dimensional coded diffraction patterns with octanary masks."""

    def __call__(self, key: Array, m: int, n: int, dtype: DTypeLike) -> Operator:
        if m % n:
            raise InputError(f"m={m} must be a multiple of n={n} for coded diffraction patterns")
        return CodedDiffraction(octanary_masks(key, m // n, (n,), complex_dtype(dtype)))


ENSEMBLES: dict[str, type[Ensemble]] = {
    "gaussian": GaussianEnsemble,
    "rademacher": RademacherEnsemble,
    "correlated": CorrelatedEnsemble,
    "coded-diffraction": CodedDiffractionEnsemble,
}
