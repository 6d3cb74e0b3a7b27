"""Sparse truncated amplitude flow."""

from jaxpr.initializers import Initializer, OrthogonalityPromoting
from jaxpr.losses import Loss, TruncatedAmplitude
from jaxpr.problems import Problem
from jaxpr.solvers.base import StepSize
from jaxpr.solvers.thresholded import ThresholdedGradientSolver


class SPARTA(ThresholdedGradientSolver):
    """Hard-thresholded descent on the amplitude loss, without the rows where |u| < ψ / (1 + γ).

    Wang, Zhang, Giannakis, Akçakaya and Chen, IEEE TSP 66(2), 2018.
    """

    gamma: float = 1.0

    def default_initializer(self, problem: Problem) -> Initializer:
        return OrthogonalityPromoting(sparse=True, block=self.block)

    def loss(self, problem: Problem) -> Loss:
        return TruncatedAmplitude(self.gamma)

    def default_step(self, problem: Problem) -> StepSize:
        return 1.0
