"""How to judge an answer without the true signal: could chance have fitted the data this well?"""

import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from jaxpr._numerics import epsilon, is_complex
from jaxpr.problems import Problem

# Wrong local minima stay under 1 in all but rare cases; see docs/auto.md.
CONVINCING = 1.0
DECISIVE = 2.0
_NATS_PER_UNKNOWN = 3.0
_LOOSE_FIT = 0.25  # A fit worse than this may be a part of the signal, so it always needs a second opinion.
_NEAR_MISS = 0.05  # A sparse fit that lacks only small entries is this close or closer, so closer counts no more,
_ROUNDED_DATA = 1e-5  # until it is as close as data stored in single precision allow.
_FOURIER_DECOY = 0.02  # Twins and fragments of a signal can fit its Fourier magnitudes this closely.


def exact_level(dtype: DTypeLike) -> float:
    """The residual under which a fit is exact to rounding."""
    return max(1e-10, 30 * epsilon(dtype))


def unknowns(problem: Problem, entries: Array | int) -> Array:
    """The real numbers in that many entries of the signal."""
    return jnp.asarray(entries * (2 if is_complex(problem.dtype) else 1), problem.count.dtype)


def evidence(problem: Problem, x: Array, residual: Array) -> Array:
    """The information that a fit explains, over what a search among all signals of its size could fake.

    Each measurement beyond the unknowns explains log(ρ₀ / residual) nats, where ρ₀ is the residual of the
    best constant. A search can fake a few nats for each unknown and for each choice of position, and
    fewer if the fit is exact, since no noise is there to hide a near miss.
    """
    entries = jnp.maximum(jnp.count_nonzero(x), 1).astype(problem.count.dtype)
    free = unknowns(problem, entries) - is_complex(problem.dtype)
    blind: Array | float = problem.misfit(jnp.full_like(problem.amplitudes, problem.mean(problem.amplitudes)))
    blind = _FOURIER_DECOY if problem.operator.hides_shifts else jnp.maximum(blind, 0.1)
    counted = jnp.maximum(residual, epsilon(x.dtype))
    if problem.sparsity is not None and not problem.operator.hides_shifts:
        counted = jnp.where(residual > _ROUNDED_DATA, jnp.maximum(residual, _NEAR_MISS), counted)
    explained = (problem.count - free) * jnp.log(blind / counted)
    nats = jnp.where(residual <= exact_level(x.dtype), _NATS_PER_UNKNOWN / 4, _NATS_PER_UNKNOWN)
    complexity = nats * (free + entries * jnp.log(problem.n / entries))
    weight = jnp.where(problem.count > free, explained / complexity, 0)
    return jnp.where(residual > _LOOSE_FIT, jnp.minimum(weight, CONVINCING), weight)
