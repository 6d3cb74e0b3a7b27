"""Initialisers by name."""

from jaxpr.errors import unknown_name
from jaxpr.initializers import spectral
from jaxpr.initializers.base import Initializer, Random
from jaxpr.initializers.eigensolvers import PowerMethod
from jaxpr.initializers.sparse import ThresholdedSpectral, TruncatedPower
from jaxpr.initializers.variance_reduced import SSVROPI, VROPI

_SPECTRAL = {
    "spectral": spectral.Spectral(),
    "truncated": spectral.TruncatedSpectral(),
    "reshaped": spectral.ReshapedSpectral(),
    "orthogonal": spectral.OrthogonalityPromoting(),
    "orthogonal-power": spectral.OrthogonalityPromoting(eigensolver=PowerMethod()),
    "vr-opi": spectral.OrthogonalityPromoting(eigensolver=VROPI()),
    "ssvr-opi": spectral.OrthogonalityPromoting(eigensolver=SSVROPI()),
    "weighted": spectral.WeightedSpectral(),
    "craf": spectral.CRAFSpectral(),
    "exponential": spectral.ExponentialSpectral(),
    "optimal": spectral.OptimalSpectral(),
}

INITIALIZERS: dict[str, Initializer] = {
    **_SPECTRAL,
    **{f"sparse-{name}": start.replace(sparse=True) for name, start in _SPECTRAL.items()},
    "thresholded": ThresholdedSpectral(),
    "truncated-power": TruncatedPower(),
    "random": Random(),
}
"""Every start that has a name. A spectral one has a second, such as "sparse-weighted", for its sparse form."""


def get_initializer(initializer: str | Initializer) -> Initializer:
    """The initialiser of that name; an initialiser is returned as it is."""
    if isinstance(initializer, Initializer):
        return initializer
    if initializer not in INITIALIZERS:
        raise unknown_name("initializer", initializer, INITIALIZERS)
    return INITIALIZERS[initializer]
