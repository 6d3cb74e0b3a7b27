"""Generalised approximate message passing for phase retrieval."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxpr._numerics import abs2, epsilon, gaussian, is_complex, magnitude, matmul, pick, safe_divide
from jaxpr.likelihoods import Gaussian
from jaxpr.operators import Dense
from jaxpr.problems import Problem
from jaxpr.solvers.messages import least_variance, signal_energy, signal_prior
from jaxpr.solvers.parameters import check_count, check_positive
from jaxpr.solvers.restarts import Attempt, RestartingSolver, ending, running

_FIRST_SNR = 10.0  # 10 dB
_LOOSEST_TOLERANCE = 1e-4
_NOISE_AT_REST = 1e-2
_FADED = 1e-20  # Of the signal's energy. Zero is a fixed point, and a run this near it is lost.


class _Round(NamedTuple):
    steps: Array
    number: Array
    tolerance: Array
    x_before: Array


class _Messages(NamedTuple):
    x_variance: Array
    u_variance: Array
    slope: Array  # This and the curvature are kept times the mean of `u_variance`.
    curvature: Array
    centre: Array  # The damped x.
    noise: Array  # The variance of w in ψ = |u + w|.
    round: _Round


class PRGAMP(RestartingSolver):
    """Message passing under a Bernoulli–Gaussian prior, with a learned noise level and random restarts.

    The model is ψ = |A x + w|, with a complex w even on real data. With S = |A|² entry by entry, and x and v the
    posterior's means and variances, one step is

        vp ⇐ S v                         p = A x − vp s
        (s, c) ⇐ the likelihood's slope and curvature, given A x ~ N(p, vp)
        x̄ ⇐ x                            vq = 1 / Sᵀc
        (x, v) ← the prior's posterior, given x̄ + vq Aᴴ s with noise of variance vq

    where a ⇐ b is the damped a ← d b + (1 − d) a, and s and c are damped in units of 1 / mean vp. A round of steps
    ends when x and the noise rest, and an attempt when a whole round leaves x unchanged. The variance ν of w starts
    10 dB under the signal. From the second round on, each step multiplies it by the mean of ½ + (ψ − |p|)² / (ν + vp),
    weighted by 1 / (ν + vp). Without a sparsity the prior is Gaussian. For a matrix-free operator, S is its mean.

    Source: Schniter and Rangan, "Compressive phase retrieval via generalized approximate message passing", IEEE
    Trans. Signal Process. 63(4), 2015. The defaults are those of their `prGAMP3`, but for the damping. That code
    adapts d between 0.05 and 0.25, in rounds of 200 steps. Here d is fixed at 0.1, which recovers far more signals
    than a fixed 0.25, and rounds are longer in proportion.

    Attributes:
        restarts: the most attempts. The authors take 100 for Fourier data.
        damping: d.
        round_steps: the most steps in a round.
        rounds: the most rounds in an attempt.
        stop_db: an attempt whose residual is this many dB under the data is the last. Take the SNR plus 2.
        start_gain: the size of a random start, over that of a signal.

    Examples:
        >>> import jax
        >>> from jaxpr.problems import make_problem
        >>> from jaxpr.solvers import PRGAMP, run
        >>> from jaxpr.sweeps import draw_problem
        >>> A, y, x = draw_problem(n=8, m=64, k=2, dtype="float32")
        >>> found = run(PRGAMP(), make_problem(A, y, sparsity=2), jax.random.key(0), x0=x + 0.1)
        >>> bool(found.residual < 1e-4)
        True
    """

    name = "pr-gamp"
    sparsity = "optional"
    default_steps = 1_000_000
    restarts: int = 10
    damping: float = 0.1
    round_steps: int = 500
    rounds: int = 21
    stop_db: float = 62.0
    start_gain: float = 100.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_positive(self, "damping", most=1)
        check_positive(self, "start_gain")
        check_count(self, "round_steps")
        check_count(self, "rounds")

    def fresh_start(self, problem: Problem, number: Array, key: Array) -> Array:
        deviation = self.start_gain * jnp.sqrt(signal_energy(problem) / problem.n)
        return deviation * gaussian(key, (problem.n,), problem.dtype)

    def prepare(self, problem: Problem) -> Any:
        """S, or its mean."""
        if isinstance(problem.operator, Dense):
            return abs2(problem.operator.to_matrix()).astype(problem.count.dtype)
        return problem.operator.mean_square().astype(problem.count.dtype)

    def begin(self, problem: Problem, z: Array) -> Attempt:
        u, nothing, zero = problem.forward(z), jnp.zeros_like(problem.measured), jnp.int32(0)
        x_variance = jnp.full(problem.n, jnp.mean(abs2(z)))
        noise = signal_energy(problem) / (1 + _FIRST_SNR)
        first = _Round(zero, zero, _tolerance(problem, noise), jnp.zeros_like(z))
        return Attempt(z, u, running(), _Messages(x_variance, nothing, jnp.zeros_like(u), nothing, z, noise, first))

    def advance(self, problem: Problem, prepared: Any, attempt: Attempt, key: Array) -> Attempt:
        x, messages = self._exchange(problem, prepared, attempt)
        steps, number, tolerance, x_before = messages.round
        size = jnp.sum(abs2(x))
        noise_rests = jnp.abs(messages.noise - attempt.inner.noise) <= _NOISE_AT_REST * messages.noise
        rests = noise_rests & (jnp.sum(abs2(x - attempt.x)) <= tolerance**2 * size)
        over = rests | (steps + 1 >= self.round_steps)
        unchanged = jnp.sum(abs2(x - x_before)) <= (10 * tolerance) ** 2 * size
        faded = size <= _FADED * signal_energy(problem)
        status = ending(x, (over & unchanged) | faded, over & (number + 1 >= self.rounds))
        next_round = _Round(0 * steps, number + 1, _tolerance(problem, messages.noise), x)
        messages = messages._replace(round=pick(over, next_round, messages.round._replace(steps=steps + 1)))
        return Attempt(x, problem.forward(x), status, messages)

    def fits(self, problem: Problem, attempt: Attempt) -> Array:
        return problem.misfit(attempt.u) <= 10 ** (-self.stop_db / 20)

    def _exchange(self, problem: Problem, squares: Array, attempt: Attempt) -> tuple[Array, _Messages]:
        old: _Messages = attempt.inner
        share = jnp.where((old.round.steps == 0) & (old.round.number == 0), 1, self.damping)
        least, measured = least_variance(problem), problem.measured > 0

        def damp(new: Array, previous: Array) -> Array:
            return share * new + (1 - share) * previous

        fresh = matmul(squares, old.x_variance) if squares.ndim else squares * jnp.sum(old.x_variance)
        u_variance = jnp.maximum(damp(fresh, old.u_variance), least)
        scale = problem.mean(u_variance)
        cavity = attempt.u - u_variance / scale * old.slope
        heard = Gaussian(jnp.sqrt(old.noise / 2)).posterior(cavity, u_variance, problem.amplitudes, has_phases=True)
        slope = damp(jnp.where(measured, scale * heard.slope, 0), old.slope)
        curvature = damp(jnp.where(measured, scale * heard.curvature, 0), old.curvature)
        centre = damp(attempt.x, old.centre)

        width = safe_divide(1, matmul(curvature, squares) if squares.ndim else squares * jnp.sum(curvature))
        observed = centre + width * problem.count * problem.backproject(slope)
        # A real entry meets half of a complex noise. A negative variance lets its entry through unshrunk, as in the
        # authors' code, and that is what lifts a run away from zero.
        variance = jnp.maximum(scale * width / (1 if is_complex(problem.dtype) else 2), least / problem.n)
        belief = signal_prior(problem).posterior(observed, variance)

        spread, gaps = old.noise + u_variance, (problem.amplitudes - magnitude(cavity)) ** 2
        learned = old.noise * problem.mean((gaps / spread + 0.5) / spread) / problem.mean(1 / spread)
        noise = jnp.where(old.round.number > 0, jnp.maximum(learned, least), old.noise)
        return belief.mean, _Messages(belief.variance, u_variance, slope, curvature, centre, noise, old.round)


def _tolerance(problem: Problem, noise: Array) -> Array:
    return jnp.clip(noise / signal_energy(problem), 4 * epsilon(problem.dtype), _LOOSEST_TOLERANCE)
