"""Rounds of many starts side by side. They share A, so each product with it is one matrix product."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpr._numerics import abs2, gaussian, magnitude, only_if, safe_divide, unit
from jaxpr.auto.columns import for_search
from jaxpr.auto.message_passing import pass_messages, seed_scores
from jaxpr.initializers.spectral import support_scores
from jaxpr.losses import SmoothedAmplitude
from jaxpr.operators import Dense, OversampledFourier
from jaxpr.problems import Problem
from jaxpr.pytree import with_precision
from jaxpr.solvers import RAAR, RRR
from jaxpr.solvers.pseudo_inverse import PseudoInverse

_SPARSE_STARTS = 32
_SPARSE_STEPS = 100
_DENSE_ENTRIES = 2**17
_DENSE_STEPS = 500
_REFLECTION_STEPS = 600
_MATRIX_FREE_ENTRIES = 2**16  # Transforms gain nothing from running side by side.


def width(problem: Problem, is_stored: bool) -> int:
    """The number of starts in a round."""
    wanted = _SPARSE_STARTS if problem.sparsity is not None else min(max(_DENSE_ENTRIES // problem.n**2, 1), 64)
    if not is_stored:
        wanted = min(wanted, max(_MATRIX_FREE_ENTRIES // problem.operator.shape[0], 1))
    return wanted


def search(problem: Problem, inverse: PseudoInverse, starts: int, number: Array, key: Array, find_k: bool) -> Array:
    """The candidates of round `number` = 0, 1, …, one a row, most promising first."""
    single, size = for_search(problem)
    keys, lanes = jax.random.split(key, starts), jnp.arange(starts, dtype=jnp.int32)
    if problem.operator.hides_shifts:
        found = jax.vmap(lambda key, k: _fourier_start(single.replace(sparsity=k), inverse, key))(
            keys, _assumed_sparsity(single, lanes + number * starts, find_k)
        )
    elif problem.sparsity is None:
        found = _dense_round(problem, single, size, inverse, number, keys)
    else:
        found = _sparse_round(single, lanes, number, key, find_k)
    residuals = jax.vmap(single.residual)(found)
    order = jnp.argsort(jnp.where(jnp.isfinite(residuals), residuals, jnp.inf))
    return size * jnp.nan_to_num(found[order]).astype(problem.dtype)


def _assumed_sparsity(problem: Problem, lanes: Array, find_k: bool) -> Array | None:
    """k for each start. An unknown k is tried at several fractions of its bound."""
    if problem.sparsity is None:
        return None
    return jnp.maximum(problem.sparsity >> (lanes % 3 + 1), 1) if find_k else problem.sparsity + 0 * lanes


def _dense_round(
    problem: Problem, single: Problem, size: Array, inverse: PseudoInverse, number: Array, keys: Array
) -> Array:
    """Message passing needs the fewest measurements; reflections do not mind an ill-conditioned A."""

    def messages(key: Array) -> Array:
        start = 0.05 * unit(gaussian(key, (single.n,), single.dtype))
        return pass_messages(single, start, None, _DENSE_STEPS, damping=0.7, noise=1e-4)

    def reflections(_: Array) -> Array:
        # The inverse belongs to the problem's own rows, not to the rescaled ones of `single`.
        operator = Dense(problem.operator.to_matrix()) if isinstance(single.operator, Dense) else problem.operator
        own = problem.replace(operator=operator, amplitudes=safe_divide(problem.amplitudes, size), dtype=single.dtype)
        own = with_precision(own, single.dtype)
        return jax.vmap(lambda key: _reflect(own, inverse, key))(keys)

    found = jnp.zeros((len(keys), single.n), single.dtype)
    found = only_if(number % 2 == 0, lambda _: jax.vmap(messages)(keys), found)
    return only_if(number % 2 == 1, reflections, found)


def _sparse_round(problem: Problem, lanes: Array, number: Array, key: Array, find_k: bool) -> Array:
    """Each start is one nonzero, on a well-scoring column. No guess of the whole support is ever made.

    Rounds come in threes: message passing from the next columns in the ranking, the same with a heavier
    seed and a sparser prior, then greedy growth, which is weaker but does not mind correlated columns.
    """
    scores = seed_scores(problem) if isinstance(problem.operator, Dense) else support_scores(problem, key)
    cycle, turn = jnp.divmod(number, 3)
    seeds = jnp.argsort(-scores)[(cycle * len(lanes) + lanes) % problem.n]
    starts = jax.nn.one_hot(seeds, problem.n, dtype=problem.dtype)
    counts = _assumed_sparsity(problem, lanes + number, find_k)
    assert counts is not None

    def messages(start: Array, k: Array) -> Array:
        weight, expected = jnp.where(turn == 0, jnp.float32(0.7), 0.85), jnp.where(turn == 0, k, (k + 1) // 2)
        mean = pass_messages(problem, weight * start, expected.astype(jnp.float32), _SPARSE_STEPS, 0.3, 1e-2)
        return _keep(problem, mean, k)

    found = only_if(turn < 2, lambda _: jax.vmap(messages)(starts, counts), starts)
    return only_if(turn == 2, lambda _: jax.vmap(lambda z, k: _grow(problem, z / 2, k))(starts, counts), found)


def _keep(problem: Problem, z: Array, k: Array) -> Array:
    return jnp.where(problem.replace(sparsity=k).top(magnitude(z)).mask(problem.n), z, 0)


def _grow(problem: Problem, start: Array, k: Array) -> Array:
    """Thresholded steps on the smoothed loss while the kept count rises to k.

    Each step's length is that of the quadratic model on the support, as in normalised iterative hard
    thresholding, so no scaling or correlation of the columns can make it diverge.
    """
    loss = SmoothedAmplitude()

    def step(t: Array, z: Array) -> Array:
        gradient = problem.backproject(loss.derivative(problem.forward(z), problem.amplitudes))
        inside = jnp.where((z != 0) | (magnitude(gradient) == jnp.max(magnitude(gradient))), gradient, 0)
        rate = safe_divide(jnp.sum(abs2(inside)), loss.curvature * problem.mean(abs2(problem.forward(inside))))
        return _keep(problem, z - rate * gradient, jnp.minimum(k, 2 + 4 * t * k // (3 * _SPARSE_STEPS)))

    return lax.fori_loop(jnp.int32(0), jnp.int32(_SPARSE_STEPS), step, start)


def _fourier_start(problem: Problem, inverse: PseudoInverse, key: Array) -> Array:
    """Reflections on Fourier magnitudes.

    A sparse signal is sought on the whole padded grid and then moved into its window. Inside the window,
    a run that begins to find it at the wrong offset would be stuck with a cropped copy.
    """
    if problem.sparsity is None:
        return _reflect(problem, inverse, key)
    grid, window = problem.operator.data_shape, tuple(map(slice, problem.operator.signal_shape))
    padded = problem.replace(operator=OversampledFourier(grid, 1))
    found = _reflect(padded, PseudoInverse(jnp.ones(padded.n, bool), None), key).reshape(grid)
    box = jnp.zeros(grid, jnp.float32).at[window].set(1)
    covered = jnp.fft.ifftn(jnp.fft.fftn(abs2(found)) * jnp.fft.fftn(box).conj()).real
    for axis, offset in enumerate(jnp.unravel_index(jnp.argmax(covered), grid)):
        found = jnp.roll(found, -offset, axis)
    return found[window].ravel()


def _reflect(problem: Problem, inverse: PseudoInverse, key: Array) -> Array:
    """Reflections from a random start. They roam until they meet a solution; under noise they must be slowed."""
    state = RRR().state_at(
        problem, unit(gaussian(key, (problem.n,), problem.dtype)), with_precision(inverse, problem.dtype)
    )

    def step(state: Any, t: Any) -> tuple[Any, None]:
        slowing = RAAR(beta=0.99 - 0.49 * (t / _REFLECTION_STEPS) ** 7)
        return (RRR() if problem.sparsity is not None else slowing).step(problem, state, t, key), None

    state = lax.scan(step, state, jnp.arange(_REFLECTION_STEPS, dtype=jnp.float32))[0]
    return RRR().estimate(problem, state)
