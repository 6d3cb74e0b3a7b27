"""Local minimisers of the amplitude loss. Neither can raise it."""

from collections.abc import Callable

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
    misfits = problem.measured * (magnitude(u + lengths[:, None] * change) - problem.amplitudes)
    best = jnp.argmin(jnp.sum(misfits**2, axis=1))
    moved = jnp.abs(lengths[best]) * norm(problem.measured * change)
    floor = 1e-6 * norm(misfits[best]) + epsilon(problem.dtype) * norm(problem.amplitudes)
    return lengths[best], moved > floor


def conjugate_gradients(problem: Problem, z: Array, precondition: Callable[[Array], Array]) -> Array:
    """Polak–Ribière steps. `precondition` maps the loss's derivative at A z to a direction for z."""

    def step(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        z, u, direction, old_slope, old_size, count, _ = carry
        slope = problem.measured * Amplitude().derivative(u, problem.amplitudes)
        descent = -precondition(slope)
        image = problem.forward(descent)
        size = -jnp.vdot(slope, image).real
        memory = jnp.maximum(safe_divide(size + jnp.vdot(old_slope, image).real, old_size), 0)
        direction = descent + memory * direction[0], image + memory * direction[1]
        length, again = _line_search(problem, u, direction[1])
        return z + length * direction[0], u + length * direction[1], direction, slope, size, count + 1, again

    u = problem.forward(z)
    nothing = jnp.zeros_like(z), jnp.zeros_like(u)
    first = z, u, nothing, nothing[1], jnp.zeros_like(problem.count), jnp.int32(0), jnp.array(True)
    return lax.while_loop(lambda carry: carry[-1] & (carry[-2] < _CONJUGATE_STEPS), step, first)[0]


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
