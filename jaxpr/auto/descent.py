"""Local minimisers of the amplitude loss. Neither can raise it."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxpr._linalg import gauss_newton_step
from jaxpr._numerics import abs2, epsilon, magnitude, matmul, norm, phase, safe_divide
from jaxpr.losses import Amplitude
from jaxpr.problems import Problem

_CONJUGATE_STEPS = 2000


def _line_search(problem: Problem, u: Array, change: Array) -> tuple[Array, Array]:
    """A good multiple of `change` to add to u, and whether adding it is still worth another step."""
    slope = -jnp.sum(problem.measured * (Amplitude().derivative(u, problem.amplitudes).conj() * change).real)
    newton = safe_divide(slope, jnp.sum(problem.measured * (phase(u).conj() * change).real ** 2))
    certain = safe_divide(slope, jnp.sum(problem.measured * abs2(change)))  # Minimises an upper bound.
    lengths = jnp.stack([newton, (newton + certain) / 2, certain])
    misfits = lax.map(lambda length: problem.misfit(u + length * change), lengths)
    best = jnp.argmin(misfits)
    moved = jnp.abs(lengths[best]) * norm(problem.measured * change)
    # A loose fit is noisy or wrong, and neither is worth many digits.
    floor = (misfits[best] * (1e-6 + 1e-2 * misfits[best] ** 2) + epsilon(problem.dtype)) * norm(problem.amplitudes)
    return lengths[best], moved > floor


class _Conjugate(NamedTuple):
    z: Array
    u: Array
    direction: Array
    image: Array  # A direction
    slope: Array
    size: Array  # The squared, preconditioned norm of the gradient.
    steps: Array
    again: Array


def conjugate_gradients(problem: Problem, z: Array, precondition: Callable[[Array], Array]) -> Array:
    """Polak–Ribière steps. `precondition` maps the loss's derivative at A z to a direction for z."""

    def step(old: _Conjugate) -> _Conjugate:
        slope = problem.measured * Amplitude().derivative(old.u, problem.amplitudes)
        descent = -precondition(slope)
        change = problem.forward(descent)
        size = -jnp.vdot(slope, change).real
        memory = jnp.maximum(safe_divide(size + jnp.vdot(old.slope, change).real, old.size), 0)
        direction, image = descent + memory * old.direction, change + memory * old.image
        length, again = _line_search(problem, old.u, image)
        z, u = old.z + length * direction, old.u + length * image
        return _Conjugate(z, u, direction, image, slope, size, old.steps + 1, again)

    u, zero = problem.forward(z), jnp.zeros_like
    first = _Conjugate(z, u, zero(z), zero(u), zero(u), zero(problem.count), jnp.int32(0), jnp.array(True))
    return lax.while_loop(lambda now: now.again & (now.steps < _CONJUGATE_STEPS), step, first).z


def gauss_newton(problem: Problem, columns: Array, active: Array, values: Array, steps: Array) -> Array:
    """At most `steps` Gauss–Newton steps on a few columns. For real data each is a least-squares solve."""

    def step(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        values, count, _ = carry
        u = matmul(columns, values)
        turn = problem.measured * jnp.where(u == 0, 1, phase(u).conj())
        misfit = problem.measured * (problem.amplitudes - magnitude(u))
        change = gauss_newton_step(turn[:, None] * columns, active, misfit, values)
        length, again = _line_search(problem, u, matmul(columns, change))
        # Convergence is at least this fast, so a step this short leaves nothing for the next.
        again &= norm(change) > epsilon(problem.dtype) ** 0.75 * norm(values)
        return values + length * change, count + 1, again

    first = values, jnp.int32(0), jnp.array(True)
    return lax.while_loop(lambda carry: carry[2] & (carry[1] < steps), step, first)[0]
