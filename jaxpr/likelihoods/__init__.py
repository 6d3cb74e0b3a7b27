"""How a reading follows from A x: a kind of noise, and the faults of a detector, which wrap it.

Examples:
    >>> from jaxpr.likelihoods import Background, Outliers, Poisson, Saturation
    >>> camera = Outliers(Saturation(Background(Poisson(read_noise=2.0), level=900), ceiling=65535))
    >>> type(camera.base).__name__
    'Poisson'
"""

from jaxpr.likelihoods.background import Background
from jaxpr.likelihoods.base import Likelihood, Posterior
from jaxpr.likelihoods.gaussian import Gaussian
from jaxpr.likelihoods.outliers import Outliers
from jaxpr.likelihoods.poisson import Poisson
from jaxpr.likelihoods.saturation import Saturation

__all__ = ["Background", "Gaussian", "Likelihood", "Outliers", "Poisson", "Posterior", "Saturation"]
