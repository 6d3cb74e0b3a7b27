"""Perturbed and smoothed amplitude flow, for dense signals."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxpr._numerics import abs2
from jaxpr.initializers import ExponentialSpectral, Initializer, WeightedSpectral
from jaxpr.losses import Loss, SmoothedAmplitude
from jaxpr.problems import Problem
from jaxpr.pytree import static
from jaxpr.solvers.base import StepSize
from jaxpr.solvers.gradient import GradientSolver


class PAF(GradientSolver):
    """Descent on the amplitude loss perturbed by √α ψ; α is 2 for real data and 1 for complex.

    Gao, Sun, Wang and Xu, IEEE TSP 68, 2020.
    """

    default_steps = 2500
    alpha: float | None = None

    def default_initializer(self, problem: Problem) -> Initializer:
        return ExponentialSpectral()

    def loss(self, problem: Problem) -> Loss:
        return SmoothedAmplitude((problem.by_field(2.0, 1.0) if self.alpha is None else self.alpha) ** 0.5)

    def default_step(self, problem: Problem) -> StepSize:
        return 2.5


class _State(NamedTuple):
    x: Array
    u: Array


class SAF(GradientSolver):
    """Descent on the smoothed amplitude loss with p = 4, and one backtrack.

    The step μ is taken if it lowers the loss by `decrease` μ ‖gradient‖², and otherwise `shrink` μ.
    Luo, Wang and Lin, Signal Processing 177, 2020.
    """

    default_steps = 5000
    tau: float = 1.0
    p: float = static(default=4)
    decrease: float = 0.2
    shrink: float = 0.2

    def default_initializer(self, problem: Problem) -> Initializer:
        return WeightedSpectral()

    def loss(self, problem: Problem) -> Loss:
        return SmoothedAmplitude(self.tau, self.p)

    def default_step(self, problem: Problem) -> StepSize:
        return problem.by_field(4.0, 7.0)

    def init(self, problem: Problem, z: Array) -> Any:
        return _State(z, problem.forward(z))

    def step(self, problem: Problem, state: _State, t: Array, key: Array) -> _State:
        (z, u), rate, loss = state, self.rate(problem, t), self.loss(problem)
        gradient = problem.backproject(self.derivative(problem, z, u))
        trial = problem.forward(z - rate * gradient)
        gain = problem.mean(loss.value(u, problem.amplitudes) - loss.value(trial, problem.amplitudes))
        share = jnp.where(gain >= self.decrease * rate * jnp.sum(abs2(gradient)), 1, self.shrink)
        return _State(z - share * rate * gradient, u + share * (trial - u))
