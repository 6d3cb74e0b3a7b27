"""Sparse perturbed amplitude flow."""

from jaxpr.initializers import Initializer, OrthogonalityPromoting
from jaxpr.losses import SmoothedAmplitude
from jaxpr.problems import Problem
from jaxpr.solvers.base import StepSize
from jaxpr.solvers.thresholded import ThresholdedGradientSolver


class SPAF(ThresholdedGradientSolver):
    """Hard-thresholded descent on ½ (√(|u|² + θ²) − √(ψ² + θ²))², from the sparse orthogonality-promoting start.

    Li, Liu, Liu and Mao, "Phase retrieval via sparse perturbed amplitude flow", 2025. They give neither θ
    nor the step. Here θ = τψ, and the step is 1 + τ² (1.4 times that for complex data).
    """

    tau: float = 0.75

    def default_initializer(self, problem: Problem) -> Initializer:
        return OrthogonalityPromoting(sparse=True, block=self.block)

    def loss(self, problem: Problem) -> SmoothedAmplitude:
        return SmoothedAmplitude(self.tau)

    def default_step(self, problem: Problem) -> StepSize:
        return problem.by_field(1.0, 1.4) / self.loss(problem).curvature
