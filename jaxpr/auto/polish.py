"""From a candidate to the best fit near it, at full precision."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxpr._numerics import magnitude, matmul, pick, safe_divide
from jaxpr.auto import objective
from jaxpr.auto.descent import Point, conjugate_gradients
from jaxpr.auto.pursuit import pursue
from jaxpr.likelihoods.base import exact_level
from jaxpr.problems import Problem
from jaxpr.thresholds import largest

_CLOSE = 0.1
_RETRIES = 10


def polish(problem: Problem, z: Array, gram_inverse: Array | None, find_k: bool) -> tuple[Point, Array]:
    """The nearby optimum, and whether it still wants a column that is off its support."""
    u = problem.forward(z)
    problem = objective.tuned_to(problem, u)
    start = Point(z, u, problem.likelihood)
    if problem.sparsity is not None:
        return pursue(problem, start, find_k)

    def precondition(r: Array) -> Array:
        return problem.backproject(r) if gram_inverse is None else matmul(gram_inverse, problem.backproject(r))

    def descend(rows: Array, start: Point) -> Point:
        end = conjugate_gradients(problem.replace(measured=rows), start, precondition)
        return end._replace(u=problem.forward(end.x))  # The steps have let rounding build up in u.

    if problem.has_phases or problem.likelihood is not None:
        return descend(problem.measured, start), jnp.array(False)

    def retry(now: _Retry) -> _Retry:
        omitting = now.number % 2 == 1
        point = descend(jnp.where(omitting & _doubtful(problem, now.point.u), 0, problem.measured), now.point)
        residual = problem.misfit(point.u)
        promising = (residual < 0.98 * now.least) & (residual > exact_level(problem.dtype)) & (residual < _CLOSE)
        least = jnp.where(omitting, now.least, jnp.fmin(residual, now.least))
        again = omitting | (promising & (now.number < _RETRIES))
        return _Retry(now.number + 1, point, pick(residual < now.least, point, now.best), least, again)

    # With real data, wrong signs on a few small readings make false minima right beside the solution. So a close
    # but inexact fit is repeated without the doubtful rows, then with them, for as long as that helps.
    first = _Retry(jnp.int32(0), start, start, jnp.full_like(problem.count, jnp.inf), jnp.array(True))
    return lax.while_loop(lambda now: now.again, retry, first).best, jnp.array(False)


class _Retry(NamedTuple):
    number: Array
    point: Point
    best: Point
    least: Array  # The residual of the best fit to all rows.
    again: Array


def _doubtful(problem: Problem, u: Array) -> Array:
    """The few rows that the fit meets worst for their size."""
    m = problem.measured.size
    spare = jnp.clip((problem.count - problem.n) / 3, 0, problem.count / 10).astype(jnp.int32)
    gaps = jnp.abs(magnitude(u) - problem.amplitudes)
    doubt = problem.measured * safe_divide(gaps, problem.amplitudes + problem.misfit(u) * problem.norm_estimate)
    return largest(doubt.astype(jnp.float32), spare, m // 10 + 1).mask(m)
