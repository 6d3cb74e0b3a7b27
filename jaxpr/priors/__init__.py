"""What x is like. Priors combine with `&`.

>>> (TotalVariation() & NonNegative()).apply(jnp.array([-1.0, -1.0]), 1.0, 0.1).tolist()
[0.0, 0.0]
"""

import jax.numpy as jnp  # noqa: F401 (for the example)

from jaxpr.priors.base import Prior
from jaxpr.priors.bernoulli_gaussian import Belief, BernoulliGaussian
from jaxpr.priors.constraints import NonNegative, Sparse, Support
from jaxpr.priors.denoiser import Denoiser
from jaxpr.priors.penalties import TotalVariation, WaveletSparsity

__all__ = [
    "Belief",
    "BernoulliGaussian",
    "Denoiser",
    "NonNegative",
    "Prior",
    "Sparse",
    "Support",
    "TotalVariation",
    "WaveletSparsity",
]
