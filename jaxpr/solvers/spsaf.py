"""Sparse smoothed amplitude flow."""

from jaxpr.initializers import Initializer, WeightedSpectral
from jaxpr.losses import SmoothedAmplitude
from jaxpr.problems import Problem
from jaxpr.pytree import static
from jaxpr.solvers.base import StepSize
from jaxpr.solvers.thresholded import ThresholdedGradientSolver


class SPSAF(ThresholdedGradientSolver):
    """Hard-thresholded descent on the smoothed amplitude loss, from the sparse weighted start.

    Xiao and Liu, "Amplitude-based smoothed sparse phase retrieval algorithm", 2022. The gradient is that
    of their loss (13). They give no τ. Their steps, 0.8 for real data and 1 for complex, converge the
    more slowly the larger τ is, so the default is 1.2 times theirs, divided by the loss's curvature.
    """

    tau: float = 0.5
    p: float = static(default=2)

    def default_initializer(self, problem: Problem) -> Initializer:
        return WeightedSpectral(sparse=True, block=self.block)

    def loss(self, problem: Problem) -> SmoothedAmplitude:
        return SmoothedAmplitude(self.tau, self.p)

    def default_step(self, problem: Problem) -> StepSize:
        return problem.by_field(0.96, 1.2) / self.loss(problem).curvature
