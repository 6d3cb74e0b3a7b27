"""Averages over the magnitude of a Gaussian."""

import numpy as np


def magnitudes(has_phases: bool, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for |z|, with z standard normal, real or complex.

    They are evenly spaced in log |z|, because the integrands change near zero on a scale that shrinks with the error.
    """
    nodes = np.exp(np.arange(-18, 2.3, spacing))
    weights = nodes**2 * np.exp(-(nodes**2)) if has_phases else nodes * np.exp(-(nodes**2) / 2)
    return nodes, weights / weights.sum()
