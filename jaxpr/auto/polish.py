"""From a candidate to the best fit near it, at full precision."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxpr._numerics import abs2, is_complex, magnitude, matmul, only_if, safe_divide
from jaxpr.auto.columns import stored
from jaxpr.auto.descent import conjugate_gradients, gauss_newton
from jaxpr.auto.evidence import exact_level, unknowns
from jaxpr.losses import Amplitude
from jaxpr.problems import Problem
from jaxpr.solvers.pseudo_inverse import PseudoInverse
from jaxpr.thresholds import Support, largest

_NEWCOMERS = 32  # The most columns tried at once.
_EXCHANGES = 40
_CLOSE = 0.1
_RETRIES = 10
_SURE = 8.0  # Added to 2 log n, this makes a spurious entry a chance of about one in 300 signals.


class Fit(NamedTuple):
    """A local optimum. `cost` ranks fits. `leftover` says that a column off the support is still wanted."""

    x: Array
    magnitudes: Array
    residual: Array
    cost: Array
    leftover: Array


def polish(problem: Problem, z: Array, inverse: PseudoInverse, find_k: bool) -> Fit:
    if problem.sparsity is not None:
        return _pursue(problem, z, find_k)
    x = _descend(problem, z, inverse)
    u = problem.forward(x)
    return Fit(x, magnitude(u), problem.misfit(u), _cost(problem, u, 0), jnp.array(False))


class _Descent(NamedTuple):
    number: Array
    z: Array
    u: Array
    best: Array
    least: Array  # The residual of the best fit to all rows.
    again: Array


def _descend(problem: Problem, z: Array, inverse: PseudoInverse) -> Array:
    """Conjugate gradients for a dense signal.

    With real data, wrong signs on a few small readings make false minima right beside the solution. So a
    close but inexact fit is repeated without the rows that it fits worst for their size, then with them,
    for as long as that helps.
    """

    def precondition(r: Array) -> Array:
        return problem.backproject(r) if inverse.matrix is None else inverse.apply(problem, r)

    if problem.has_phases:
        return conjugate_gradients(problem, z, precondition)
    m = problem.measured.size
    spare = jnp.clip((problem.count - problem.n) / 3, 0, problem.count / 10).astype(jnp.int32)

    def stage(now: _Descent) -> _Descent:
        gaps = jnp.abs(magnitude(now.u) - problem.amplitudes)
        doubt = problem.measured * safe_divide(gaps, problem.amplitudes + problem.misfit(now.u) * problem.norm_estimate)
        doubtful = largest(doubt.astype(jnp.float32), spare, m // 10 + 1).mask(m)
        rows = jnp.where((now.number % 2 == 1) & doubtful, 0, problem.measured)
        z = conjugate_gradients(problem.replace(measured=rows), now.z, precondition)
        u = problem.forward(z)
        residual = problem.misfit(u)
        promising = (residual < 0.98 * now.least) & (residual > exact_level(problem.dtype)) & (residual < _CLOSE)
        again = (now.number % 2 == 1) | (promising & (now.number < _RETRIES))
        best = jnp.where(residual < now.least, z, now.best)
        least = jnp.where(now.number % 2 == 1, now.least, jnp.fmin(residual, now.least))
        return _Descent(now.number + 1, z, u, best, least, again)

    infinite = jnp.full_like(problem.count, jnp.inf)
    first = _Descent(jnp.int32(0), z, problem.amplitudes, z, infinite, jnp.array(True))
    return lax.while_loop(lambda now: now.again, stage, first).best


def _chance_level(problem: Problem) -> Array:
    """The squared t-statistic that the best of n useless columns reaches by chance."""
    return 2 * jnp.log(jnp.full_like(problem.count, problem.n)) + (3 if is_complex(problem.dtype) else 0)


def _cost(problem: Problem, u: Array, nonzeros: Array | int) -> Array:
    """Twice the negative log-likelihood at the best noise level, plus a price for each entry."""
    residual = jnp.maximum(problem.misfit(u), exact_level(problem.dtype) / 100)
    cost = 2 * problem.count * jnp.log(residual) + nonzeros * _chance_level(problem)
    return jnp.where(jnp.isfinite(cost), cost, jnp.inf)


def _squared_t(problem: Problem, u: Array, z: Array, values: Array) -> Array:
    """How far `values`, as entries of the signal, stand above the noise that the fit z leaves."""
    residual = jnp.maximum(problem.misfit(u), exact_level(problem.dtype) / 10)
    freedom = jnp.maximum(problem.count - unknowns(problem, jnp.count_nonzero(z)), 1)
    return abs2(values) * problem.by_field(1, 0.5) * freedom / (residual * problem.norm_estimate) ** 2


def _refit(problem: Problem, support: Support, z: Array, steps: Array) -> tuple[Array, Array]:
    """The best values on a support, and their image."""
    if stored(problem) or problem.columns_fit(support.indices.size):
        columns = problem.operator.columns(support.indices)
        values = gauss_newton(problem, columns, support.active, support.gather(z), steps)
        return support.scatter(values, problem.n), matmul(columns, values)
    mask = support.mask(problem.n)
    x = conjugate_gradients(problem, mask * z, lambda r: mask * problem.backproject(r))
    return x, problem.forward(x)


class _Pursuit(NamedTuple):
    x: Array
    u: Array
    cost: Array
    wanted: Array  # The largest squared t-statistic off the support.
    stage: Array


_SETTLE, _EXCHANGE, _PRUNE, _DONE = range(4)


def _pursue(problem: Problem, z: Array, find_k: bool) -> Fit:
    """Settle the values; exchange columns while that pays; then drop the entries that noise could explain.

    An exchange fits the support together with the columns that the residual favours, and keeps the best
    k of them, as subspace pursuit does. With k unknown it keeps the significant ones.
    """
    assert problem.sparsity is not None and problem.max_sparsity is not None
    k, bound, level = problem.sparsity, problem.max_sparsity, _chance_level(problem)

    def turn(carry: tuple[_Pursuit, Array]) -> tuple[_Pursuit, Array]:
        now, count = carry

        def widen(_: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            slope = problem.backproject(Amplitude().derivative(now.u, problem.amplitudes))
            outside = jnp.where(now.x == 0, magnitude(slope), 0)
            held = jnp.count_nonzero(now.x)
            room = ((problem.count / unknowns(problem, 1)).astype(jnp.int32) - held) // 6
            newcomers = jnp.clip(jnp.minimum(k, room), 1, _NEWCOMERS)
            scores = jnp.where(now.x == 0, outside, 2 * jnp.max(outside) + 1).astype(jnp.float32)
            union = largest(scores, held + newcomers, bound + min(bound, _NEWCOMERS))
            wanted = _squared_t(problem, now.u, now.x, jnp.max(outside) * problem.by_field(1, 2))
            return *_refit(problem, union, now.x, jnp.int32(3)), wanted

        wide, image, wanted = only_if(now.stage == _EXCHANGE, widen, (now.x, now.u, now.wanted))
        pruning = now.stage == _PRUNE
        bar = jnp.where(pruning, level + _SURE, jnp.where(find_k & (now.stage == _EXCHANGE), level / 2, 0))
        significant = jnp.sum((_squared_t(problem, image, wide, wide) >= bar) & (wide != 0))
        support = largest(magnitude(wide), jnp.clip(significant, 1, k), bound)
        x, u = _refit(problem, support, wide, jnp.where(pruning, 30, 3))
        cost = _cost(problem, u, jnp.count_nonzero(x) * (0.5 if find_k else 0))
        improved = cost < now.cost - (1 if find_k else 0.02 * problem.count)
        again = improved & (problem.misfit(u) > exact_level(problem.dtype)) & (count < _EXCHANGES)
        # Spurious entries soak up noise and so flatter each other: prune until no more fall.
        pruned = pruning & (jnp.count_nonzero(x) >= jnp.count_nonzero(now.x))
        stage = jnp.where(pruned, _DONE, jnp.where(again & ~pruning, _EXCHANGE, _PRUNE)).astype(jnp.int32)
        taken = pruning | (cost < now.cost)
        x, u, cost = (jnp.where(taken, new, old) for new, old in ((x, now.x), (u, now.u), (cost, now.cost)))
        return _Pursuit(x, u, cost, wanted, stage), count + 1

    infinite = jnp.full_like(problem.count, jnp.inf)
    first = _Pursuit(z, jnp.zeros_like(problem.forward(z)), infinite, jnp.zeros_like(infinite), jnp.int32(_SETTLE))
    end = lax.while_loop(lambda carry: carry[0].stage != _DONE, turn, (first, jnp.int32(0)))[0]
    residual = problem.misfit(end.u)
    leftover = (end.wanted > level + 2 * _SURE) & (residual > exact_level(problem.dtype))
    return Fit(end.x, magnitude(end.u), residual, _cost(problem, end.u, jnp.count_nonzero(end.x)), leftover)
