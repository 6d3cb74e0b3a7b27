"""The likelihood's half of state evolution: how much of the doubt about u = (A x)ᵢ its reading removes.

u has a mean square of 1, and is a known centre plus Gaussian doubt of variance v. Doubt is counted by its
logit, log(v / (1 − v)), which resolves both ends.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.interpolate import CubicSpline
from scipy.special import expit, ndtri
from scipy.stats import qmc

from jaxpr._numerics import abs2
from jaxpr.errors import InputError
from jaxpr.likelihoods import Likelihood
from jaxpr.likelihoods.base import exact_reading
from jaxpr.theory.quadrature import magnitudes

Resolved = Callable[[np.ndarray], np.ndarray]
"""From logits of v to the share of v that a reading removes."""

_LOGITS = np.arange(12, -50, -0.5)
_SAMPLES = 2**15
_FAINT = 0.01  # Once noise leaves this much of the largest share, sampling is too coarse, and the rest is linear in v.


@functools.cache
def without_noise(has_phases: bool) -> Resolved:
    with jax.enable_x64(True):
        return _interpolated(_LOGITS, np.asarray(_integrated_shares(_LOGITS, has_phases)))


def with_noise(likelihood: Likelihood, has_phases: bool) -> Resolved:
    logits, shares = _LOGITS[::2], list[float]()
    with jax.enable_x64(True):
        points = jnp.asarray(_normal_points(has_phases))
        for logit in logits:
            shares.append(float(_sampled_share(likelihood, logit, points)))
            if logit < 0 and not shares[-1] >= _FAINT * max(shares):
                break
    if not np.isfinite(shares).all():
        raise InputError(f"the likelihood's readings or its posterior are not finite: {likelihood}")
    return _interpolated(logits[: len(shares)], np.maximum(shares, 1e-100))


def _interpolated(falling_logits: np.ndarray, shares: np.ndarray) -> Resolved:
    """Beyond the table, a share is proportional to 1 − v at one end and to v at the other."""
    known = falling_logits[::-1]
    spline = CubicSpline(known, np.log(shares[::-1] / (expit(known) * expit(-known))))
    return lambda logits: expit(logits) * expit(-logits) * np.exp(spline(np.clip(logits, known[0], known[-1])))


@functools.partial(jax.jit, static_argnames="has_phases")
def _integrated_shares(logits: Array, has_phases: bool) -> Array:
    """v times the Fisher information of an exact reading, by quadrature over the centre and the reading."""
    sizes, size_weights = magnitudes(has_phases, spacing=0.2)
    nodes, weights = np.polynomial.legendre.leggauss(48)

    def at(logit: Array) -> Array:
        variance, centre = jax.nn.sigmoid(logit), jnp.sqrt(jax.nn.sigmoid(-logit)) * sizes[:, None]
        reach = 8 * jnp.sqrt(variance)
        below = jnp.minimum(centre, reach)
        amplitudes = centre - below + (below + reach) * (nodes + 1) / 2
        posterior = exact_reading(centre, variance, amplitudes, has_phases)
        chances = weights * jnp.exp(posterior.log_density)
        return variance * size_weights @ jnp.average(abs2(posterior.slope), axis=1, weights=chances)

    return jax.lax.map(at, logits)


@functools.cache
def _normal_points(has_phases: bool) -> np.ndarray:
    """Evenly spread pairs of standard normals, for the centre and the doubt. The centre's phase does not matter."""
    size, real, imaginary = qmc.Sobol(3, bits=52, rng=0).random(_SAMPLES).T
    if has_phases:
        return np.array([np.sqrt(-np.log(size)), (ndtri(real) + 1j * ndtri(imaginary)) / np.sqrt(2)])
    return np.array([ndtri(size / 2), ndtri(real)])


@jax.jit
def _sampled_share(likelihood: Likelihood, logit: Array, points: Array) -> Array:
    """The squared correlation of the posterior's slope with the doubt.

    For an exact posterior that equals v times the Fisher information. Most likelihoods' posteriors are approximate,
    and then it errs only to second order, and never claims more than the readings hold.
    """
    variance, centre, doubt = jax.nn.sigmoid(logit), jnp.sqrt(jax.nn.sigmoid(-logit)) * points[0], points[1]

    def slope(sign: Array) -> Array:
        # Opposite doubts meet the same noise, which then cancels from the correlation.
        readings = likelihood.sample(jax.random.key(0), jnp.abs(centre + sign * jnp.sqrt(variance) * doubt))
        return likelihood.posterior(centre, variance, readings, jnp.iscomplexobj(points)).slope

    slopes = jax.lax.map(slope, jnp.array([1.0, -1.0]))
    slopes -= centre * jnp.mean(slopes * centre.conj()) / jnp.mean(abs2(centre))  # A bias, which says nothing.
    covariance = jnp.mean((slopes[0] - slopes[1]) * doubt.conj()).real / 2
    return covariance**2 / (jnp.mean(abs2(slopes)) * jnp.mean(abs2(doubt)))
