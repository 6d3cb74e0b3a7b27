"""The PRIME family: proximal steps on ‖ψ − |A z|‖² / m + λ ‖z‖₁. None needs k.

Like any l1 method they shrink what they keep, so their error settles near λ, not at rounding level.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxpr._linalg import lanczos
from jaxpr._numerics import abs2, as_key, gaussian, key_data, magnitude, norm, safe_divide
from jaxpr.initializers import Initializer, Random
from jaxpr.losses import Amplitude
from jaxpr.problems import Problem
from jaxpr.solvers.base import Solver, StepSize, step_at
from jaxpr.thresholds import soft_threshold

_LANCZOS_PRODUCTS = 60
_BACKTRACKS = 20


class _State(NamedTuple):
    x: Array
    lipschitz: Array  # C = λ_max(AᴴA) / m
    ahead: Array  # FG-PRIME's momentum point η
    gamma: Array


class GPRIME(Solver):
    """z ← soft(z − (s/C) Aᴴ(A z − ψ ph(A z)) / m, s λ / 2C), from a random start. `step_size` is s = 2C/L.

    Li, Huang, Liu, Sun and Zhang, IEEE Trans. Aerosp. Electron. Syst. 54(4), 2018. Their λ = 0.1 works for
    entries of variance 2/m and ‖x‖ = 1, which is λ = 0.05 in the form above. So that the answer scales with
    the data, λ is `penalty` times the estimated norm, unless `relative` is off.
    """

    name = "g-prime"
    default_steps = 2000
    penalty: float = 0.05
    relative: bool = True
    step_size: StepSize = 1.0

    def default_initializer(self, problem: Problem) -> Initializer:
        return Random()

    def init(self, problem: Problem, z: Array) -> Any:
        start = gaussian(as_key(key_data("lipschitz")), z.shape, z.dtype)
        top = lanczos(lambda v: problem.backproject(problem.forward(v)), start, _LANCZOS_PRODUCTS)
        return _State(z, problem.mean(abs2(problem.forward(top))), z, jnp.ones_like(problem.count))

    def step(self, problem: Problem, state: _State, t: Array, key: Array) -> _State:
        return state._replace(x=self._shrink(problem, state, state.x, t))

    def _weight(self, problem: Problem) -> Array | float:
        return self.penalty * problem.norm_estimate if self.relative else self.penalty

    def _shrink(self, problem: Problem, state: _State, z: Array, t: Array) -> Array:
        rate = step_at(self.step_size, t, problem) / state.lipschitz
        gradient = problem.backproject(Amplitude().derivative(problem.forward(z), problem.amplitudes))
        return soft_threshold(z - rate * gradient, rate * self._weight(problem) / 2)


class FGPRIME(GPRIME):
    """G-PRIME with Nesterov's momentum.

    As printed, with L = 2C, the momentum point cancels out of Algorithm 2. Here the surrogate is built at it.
    """

    name = "fg-prime"

    def step(self, problem: Problem, state: _State, t: Array, key: Array) -> _State:
        x = self._shrink(problem, state, state.ahead, t)
        gamma = (1 + jnp.sqrt(1 + 4 * state.gamma**2)) / 2
        return state._replace(x=x, ahead=x + (state.gamma - 1) / gamma * (x - state.x), gamma=gamma)


class CPRIME(GPRIME):
    """The same map as G-PRIME with L = 2C, derived by majorisation. Qiu and Palomar, IEEE TSP 65(22), 2017."""

    name = "c-prime"


class ISTAPRIME(GPRIME):
    """The same map with ISTA's step μ = 0.1 / ‖AᴴA‖, which is s = 0.2."""

    name = "ista-prime"
    default_steps = 10000
    step_size: StepSize = 0.2


class CPRIMESquarem(GPRIME):
    """C-PRIME with squared extrapolation. A step costs three maps and some evaluations of the objective.

    Two maps give z₁ and z₂. The extrapolation is pulled back towards z₂ until it is no worse, and mapped once.
    """

    name = "c-prime-squarem"
    default_steps = 1000

    def step(self, problem: Problem, state: _State, t: Array, key: Array) -> _State:
        z = state.x
        first = self._shrink(problem, state, z, t)
        second = self._shrink(problem, state, first, t)
        velocity, bend = first - z, second - 2 * first + z

        def extrapolate(s: Array) -> Array:
            return z - 2 * s * velocity + s**2 * bend

        def objective(v: Array) -> Array:
            misfit = problem.mean((magnitude(problem.forward(v)) - problem.amplitudes) ** 2)
            return misfit + self._weight(problem) * jnp.sum(magnitude(v))

        bar = objective(second)
        length, tries = lax.while_loop(
            lambda carry: (objective(extrapolate(carry[0])) > bar) & (carry[1] < _BACKTRACKS),
            lambda carry: ((carry[0] - 1) / 2, carry[1] + 1),
            (lax.stop_gradient(jnp.minimum(-safe_divide(norm(velocity), norm(bend)), -1)), 0),
        )
        chosen = jnp.where(tries < _BACKTRACKS, extrapolate(length), second)
        return state._replace(x=self._shrink(problem, state, chosen, t))
