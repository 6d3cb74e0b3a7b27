"""Compressive reweighted amplitude flow."""

from jaxpr.initializers import CRAFSpectral, Initializer
from jaxpr.losses import Loss, ReweightedAmplitude
from jaxpr.problems import Problem
from jaxpr.solvers.base import StepSize
from jaxpr.solvers.thresholded import ThresholdedGradientSolver


class CRAF(ThresholdedGradientSolver):
    """Hard-thresholded amplitude steps with weights max(floor, |u| / (|u| + βψ)). Set `block` for block sparsity.

    Zhang, Wang, Giannakis and Chen, IEEE TSP 66(19), 2018. The paper treats real data; its parameters
    serve here for complex data too.
    """

    beta: float = 0.6
    floor: float = 0.1

    def default_initializer(self, problem: Problem) -> Initializer:
        return CRAFSpectral(sparse=True, block=self.block)

    def loss(self, problem: Problem) -> Loss:
        return ReweightedAmplitude(self.beta, self.floor)

    def default_step(self, problem: Problem) -> StepSize:
        return 1.0
