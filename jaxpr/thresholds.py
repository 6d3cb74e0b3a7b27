"""Hard and soft thresholds. The count k may be traced, under a static upper bound."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Inexact

from jaxpr._numerics import abs2, magnitude, only_if, phase, safe_divide

__all__ = ["Support", "hard_threshold", "largest", "soft_threshold"]

# What holds for a support's positions. Each check that it saves is an operation in every step.
_IN_RANGE: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


class Support(NamedTuple):
    """Positions in a vector. Only those marked `active` belong to the set; they come first, and are distinct."""

    indices: Array
    active: Array

    @property
    def size(self) -> Array:
        """The number of active positions."""
        return jnp.sum(self.active, dtype=jnp.int32)

    def gather(self, v: Array) -> Array:
        return jnp.where(self.active, jnp.asarray(v).at[self.indices].get(**_IN_RANGE), 0)

    def scatter(self, values: Array, n: int) -> Array:
        kept = jnp.where(self.active, values, 0).astype(values.dtype)
        places = jnp.zeros(n, values.dtype).at[self.indices]
        return (places.max if values.dtype == bool else places.add)(kept, **_IN_RANGE)

    def mask(self, n: int) -> Array:
        return self.scatter(self.active, n)


def largest(scores: Array, k: ArrayLike, bound: int, block: int = 1) -> Support:
    """The k ≤ bound positions of largest real score, best first; ties go to the lower index.

    With `block` > 1, the ⌈k / block⌉ aligned blocks of largest l2 norm.
    """
    scores = lax.stop_gradient(scores)
    if block > 1:
        energies = jnp.sum(abs2(scores).reshape(-1, block), axis=1)
        blocks = largest(energies, -(-jnp.asarray(k) // block), -(-bound // block))
        indices = blocks.indices[:, None] * block + jnp.arange(block, dtype=jnp.int32)
        return Support(indices.ravel(), jnp.repeat(blocks.active, block))
    bound = min(bound, scores.size)
    active = jnp.arange(bound) < k
    if scores.dtype == jnp.float32:
        return Support(lax.top_k(scores, bound)[1], active)
    # XLA's fast selection is for float32 only. Rounding keeps the order, except that it can create
    # ties (overflow and underflow too), and only a tie across the cut needs the slow, exact ranking.
    scale = safe_divide(1, jnp.max(jnp.abs(scores)))
    ranked = lax.top_k((scores * scale).astype(jnp.float32), min(bound + 1, scores.size))
    # The barriers keep the slices below from turning the selection back into a sort. One around the pair
    # would crash XLA's partitioner.
    coarse, indices = map(lax.optimization_barrier, ranked)
    tied = jnp.any((coarse[:-1] == coarse[1:]) & (jnp.arange(1, coarse.size) == k))
    return Support(only_if(tied, lambda _: lax.top_k(scores, bound)[1], indices[:bound]), active)


def hard_threshold(
    v: Inexact[Array, " n"], k: ArrayLike, bound: int | None = None, block: int = 1
) -> Inexact[Array, " n"]:
    """Keep the k entries of largest magnitude. A traced k needs a static `bound`, or all n are ranked.

    >>> hard_threshold(jnp.array([1.0, -3.0, 2.0]), 2).tolist()
    [0.0, -3.0, 2.0]
    """
    if bound is None:
        bound = k if isinstance(k, int) else v.size
    return jnp.where(largest(magnitude(v), k, bound, block).mask(v.size), v, 0)


def soft_threshold(v: Inexact[Array, " n"], level: ArrayLike) -> Inexact[Array, " n"]:
    """Shrink every magnitude by `level`, keeping the phase: the proximal map of the l1 norm.

    >>> soft_threshold(jnp.array([1.0, -3.0]), 1.0).tolist()
    [0.0, -2.0]
    """
    return phase(v) * jnp.maximum(magnitude(v) - level, 0)
