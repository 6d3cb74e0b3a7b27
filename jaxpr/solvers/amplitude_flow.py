"""Plain, truncated and reweighted amplitude flow, for dense signals."""

from jaxpr.initializers import Initializer, OrthogonalityPromoting, ReshapedSpectral, WeightedSpectral
from jaxpr.losses import Amplitude, Loss, ReweightedAmplitude, TruncatedAmplitude
from jaxpr.problems import Problem
from jaxpr.solvers.base import StepSize
from jaxpr.solvers.gradient import GradientSolver


class AF(GradientSolver):
    """Descent on the amplitude loss (reshaped Wirtinger flow).

    With u = A z and ph u = u / |u|, one step is

        z ← z − μ Aᴴ(u − ψ ph u) / m

    μ is 0.8 for real data and 1.2 for complex.

    Source: Zhang, Zhou, Liang and Chi, JMLR 18, 2017.

    Examples:
        >>> import jax
        >>> from jaxpr.problems import make_problem
        >>> from jaxpr.solvers import AF, run
        >>> from jaxpr.sweeps import draw_problem
        >>> A, y, x = draw_problem(n=8, m=64, k=2, dtype="float32")
        >>> found = run(AF(), make_problem(A, y), jax.random.key(0), x0=x + 0.1)
        >>> bool(found.residual < 1e-4)
        True
    """

    def default_initializer(self, problem: Problem) -> Initializer:
        return ReshapedSpectral()

    def loss(self, problem: Problem) -> Loss:
        return Amplitude()

    def default_step(self, problem: Problem) -> StepSize:
        return problem.by_field(0.8, 1.2)


class TAF(GradientSolver):
    """Amplitude flow without the rows whose sign is in doubt.

    With u = A z and ph u = u / |u|, one step is

        z ← z − μ Aᴴ(w (u − ψ ph u)) / m,    w = 1 where |u| ≥ ψ / (1 + γ), else 0

    μ is 0.6 for real data and 1 for complex.

    Source: Wang, Giannakis and Eldar, IEEE Trans. Inf. Theory 64(2), 2018.

    Examples:
        >>> import jax
        >>> from jaxpr.problems import make_problem
        >>> from jaxpr.solvers import TAF, run
        >>> from jaxpr.sweeps import draw_problem
        >>> A, y, x = draw_problem(n=8, m=64, k=2, dtype="float32")
        >>> found = run(TAF(), make_problem(A, y), jax.random.key(0), x0=x + 0.1)
        >>> bool(found.residual < 1e-4)
        True
    """

    gamma: float = 0.7

    def default_initializer(self, problem: Problem) -> Initializer:
        return OrthogonalityPromoting()

    def loss(self, problem: Problem) -> Loss:
        return TruncatedAmplitude(self.gamma)

    def default_step(self, problem: Problem) -> StepSize:
        return problem.by_field(0.6, 1.0)


class RAF(GradientSolver):
    """Amplitude flow with less weight on the rows whose sign is in doubt.

    With u = A z and ph u = u / |u|, one step is

        z ← z − μ Aᴴ(w (u − ψ ph u)) / m,    w = |u| / (|u| + βψ)

    (μ, β) is (2, 10) for real data and (6, 5) for complex.

    Source: Wang, Giannakis, Saad and Chen, IEEE Trans. Signal Process. 66(11), 2018.

    Examples:
        >>> import jax
        >>> from jaxpr.problems import make_problem
        >>> from jaxpr.solvers import RAF, run
        >>> from jaxpr.sweeps import draw_problem
        >>> A, y, x = draw_problem(n=8, m=64, k=2, dtype="float32")
        >>> found = run(RAF(), make_problem(A, y), jax.random.key(0), x0=x + 0.1)
        >>> bool(found.residual < 1e-4)
        True
    """

    default_steps = 2000
    beta: float | None = None

    def default_initializer(self, problem: Problem) -> Initializer:
        return WeightedSpectral()

    def loss(self, problem: Problem) -> Loss:
        return ReweightedAmplitude(problem.by_field(10.0, 5.0) if self.beta is None else self.beta)

    def default_step(self, problem: Problem) -> StepSize:
        return problem.by_field(2.0, 6.0)
