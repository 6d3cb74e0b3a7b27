"""Local minimisers. Each step also refits the likelihood's own parameters, so both return it with the signal."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxpr._linalg import gauss_newton_step
from jaxpr._numerics import abs2, epsilon, matmul, norm, phase, safe_divide
from jaxpr.auto import objective
from jaxpr.likelihoods import Likelihood
from jaxpr.problems import Problem

_CONJUGATE_STEPS = 2000
_STEPS_WITH_A_LIKELIHOOD = 400


class Point(NamedTuple):
    """A signal, its image u = A x, and the likelihood that goes with them."""

    x: Array
    u: Array
    likelihood: Likelihood | None


def _line_search(problem: Problem, u: Array, change: Array) -> tuple[Array, Array]:
    """A good multiple of `change` to add to u, and whether adding it is still worth another step."""
    derivative, weights = objective.pull(problem, u)
    radial = (phase(u).conj() * change).real
    slope = -jnp.sum(derivative * radial)
    newton = safe_divide(slope, jnp.sum(weights * radial**2))
    certain = safe_divide(slope, jnp.sum(weights * abs2(change)))  # For least squares, it minimises an upper bound.
    cautious = [] if problem.likelihood is None else [certain / 4]
    lengths = jnp.stack([newton, (newton + certain) / 2, certain, *cautious])
    losses = lax.map(lambda length: objective.loss(problem, u + length * change), lengths)
    best = jnp.argmin(losses)
    misfit = losses[best] if problem.likelihood is None else objective.misfit(problem, u)
    # A loose fit is noisy or wrong, and neither is worth many digits.
    digits = (1e-6 if problem.likelihood is None else 1e-3) + 1e-2 * misfit**2
    floor = (misfit * digits + epsilon(problem.dtype)) * norm(problem.measured * u)
    return lengths[best], jnp.abs(lengths[best]) * norm(problem.measured * change) > floor


class _Conjugate(NamedTuple):
    point: Point
    direction: Array
    image: Array  # A direction
    slope: Array
    size: Array  # The squared, preconditioned norm of the gradient.
    steps: Array
    again: Array


def conjugate_gradients(problem: Problem, start: Point, precondition: Callable[[Array], Array]) -> Point:
    """Polak–Ribière steps. `precondition` maps the loss's derivative at A x to a direction for x."""

    def step(old: _Conjugate) -> _Conjugate:
        x, u, likelihood = old.point
        now = objective.relearned(problem.replace(likelihood=likelihood), u)
        slope = objective.gradient(now, u)
        descent = -precondition(slope)
        change = now.forward(descent)
        size = -jnp.vdot(slope, change).real
        memory = jnp.maximum(safe_divide(size + jnp.vdot(old.slope, change).real, old.size), 0)
        direction, image = descent + memory * old.direction, change + memory * old.image
        length, again = _line_search(now, u, image)
        point = Point(x + length * direction, u + length * image, now.likelihood)
        return _Conjugate(point, direction, image, slope, size, old.steps + 1, again)

    limit, zero = _CONJUGATE_STEPS if problem.likelihood is None else _STEPS_WITH_A_LIKELIHOOD, jnp.zeros_like
    first = _Conjugate(
        start, zero(start.x), zero(start.u), zero(start.u), zero(problem.count), jnp.int32(0), jnp.array(True)
    )
    return lax.while_loop(lambda now: now.again & (now.steps < limit), step, first).point


class _Newton(NamedTuple):
    point: Point
    steps: Array
    again: Array


def gauss_newton(problem: Problem, columns: Array, active: Array, values: Array, steps: int, unknowns: Array) -> Point:
    """At most `steps` Gauss–Newton steps on a few columns. For real data each is a least-squares solve."""

    def step(old: _Newton) -> _Newton:
        values, u, likelihood = old.point
        now = objective.relearned(problem.replace(likelihood=likelihood), u, unknowns)
        derivative, weights = objective.pull(now, u)
        roots = jnp.sqrt(weights)
        turn = roots * jnp.where(u == 0, 1, phase(u).conj())
        change = gauss_newton_step(turn[:, None] * columns, active, -safe_divide(derivative, roots), values)
        length, again = _line_search(now, u, matmul(columns, change))
        # Convergence is at least this fast, so a step this short leaves nothing for the next.
        again &= norm(change) > epsilon(problem.dtype) ** 0.75 * norm(values)
        values = values + length * change
        return _Newton(Point(values, matmul(columns, values), now.likelihood), old.steps + 1, again)

    first = _Newton(Point(values, matmul(columns, values), problem.likelihood), jnp.int32(0), jnp.array(True))
    return lax.while_loop(lambda now: now.again & (now.steps < steps), step, first).point
