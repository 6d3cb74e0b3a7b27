"""The initialiser interface, and the starts that do not look at the data."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxpr._numerics import gaussian, unit
from jaxpr.problems import Problem
from jaxpr.pytree import Pytree


class Initializer(Pytree):
    """A subclass gives `direction`; the start is that vector, scaled to the estimated norm of x."""

    def direction(self, problem: Problem, key: Array) -> Array:
        raise NotImplementedError

    def length(self, problem: Problem) -> Array:
        return problem.norm_estimate

    def __call__(self, problem: Problem, key: Array) -> Array:
        with jax.default_matmul_precision("highest"):
            return (self.length(problem) * unit(self.direction(problem, key))).astype(problem.dtype)


class Random(Initializer):
    """A uniformly random direction."""

    def direction(self, problem: Problem, key: Array) -> Array:
        return gaussian(key, (problem.n,), problem.dtype)


class AtAngle(Initializer):
    """A random start at `angle` radians from `reference`, for studies of a solver's basin."""

    reference: Array
    angle: float

    def direction(self, problem: Problem, key: Array) -> Array:
        along = unit(jnp.asarray(self.reference, problem.dtype))
        draw = gaussian(key, (problem.n,), problem.dtype)
        return jnp.cos(self.angle) * along + jnp.sin(self.angle) * unit(draw - along * jnp.vdot(along, draw))
