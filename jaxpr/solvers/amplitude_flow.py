"""Plain, truncated and reweighted amplitude flow, for dense signals."""

from jaxpr.initializers import Initializer, OrthogonalityPromoting, ReshapedSpectral, WeightedSpectral
from jaxpr.losses import Amplitude, Loss, ReweightedAmplitude, TruncatedAmplitude
from jaxpr.problems import Problem
from jaxpr.solvers.base import StepSize
from jaxpr.solvers.gradient import GradientSolver


class AF(GradientSolver):
    """Descent on the amplitude loss (reshaped Wirtinger flow). Zhang, Zhou, Liang and Chi, JMLR 18, 2017."""

    def default_initializer(self, problem: Problem) -> Initializer:
        return ReshapedSpectral()

    def loss(self, problem: Problem) -> Loss:
        return Amplitude()

    def default_step(self, problem: Problem) -> StepSize:
        return problem.by_field(0.8, 1.2)


class TAF(GradientSolver):
    """Amplitude flow without the rows where |u| < ψ / (1 + γ). Wang, Giannakis, Eldar, IEEE T-IT 64(2), 2018."""

    gamma: float = 0.7

    def default_initializer(self, problem: Problem) -> Initializer:
        return OrthogonalityPromoting()

    def loss(self, problem: Problem) -> Loss:
        return TruncatedAmplitude(self.gamma)

    def default_step(self, problem: Problem) -> StepSize:
        return problem.by_field(0.6, 1.0)


class RAF(GradientSolver):
    """Amplitude flow with weights |u| / (|u| + βψ); β is 10 for real data and 5 for complex.

    Wang, Giannakis, Saad and Chen, IEEE TSP 66(11), 2018.
    """

    default_steps = 2000
    beta: float | None = None

    def default_initializer(self, problem: Problem) -> Initializer:
        return WeightedSpectral()

    def loss(self, problem: Problem) -> Loss:
        return ReweightedAmplitude(problem.by_field(10.0, 5.0) if self.beta is None else self.beta)

    def default_step(self, problem: Problem) -> StepSize:
        return problem.by_field(2.0, 6.0)
