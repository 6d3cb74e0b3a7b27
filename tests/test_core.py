"""Losses, thresholds, metrics, signals and noise."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from support import FIELDS, normal

from jaxpr import InputError, losses, metrics, problems
from jaxpr.thresholds import hard_threshold, soft_threshold

LOSSES = [
    losses.Amplitude(),
    losses.Intensity(),
    losses.Poisson(),
    losses.Poisson(0.2),
    losses.TruncatedAmplitude(),
    losses.ReweightedAmplitude(),
    losses.ReweightedAmplitude(0.6, 0.3),
    *(losses.SmoothedAmplitude(0.7, p) for p in (1.5, 2, 3, 4)),
]
compiled_threshold = jax.jit(hard_threshold, static_argnames=("bound", "block"))
KEY = jax.random.key(0)


@pytest.mark.parametrize("field", FIELDS)
@pytest.mark.parametrize("loss", LOSSES, ids=repr)
def test_derivative_is_that_of_the_value(loss, field, x64):
    rng = np.random.default_rng(0)
    u, amplitudes = jnp.asarray(normal(rng, 300, field)), jnp.abs(normal(rng, 300, field))
    automatic = jax.jit(jax.grad(lambda u: loss.value(u, amplitudes).sum()))(u).conj()
    np.testing.assert_allclose(loss.derivative(u, amplitudes), automatic, atol=1e-10)
    np.testing.assert_allclose(loss.value(u, jnp.abs(u)), 0, atol=1e-12)
    assert np.isfinite(loss.derivative(0 * u, amplitudes.at[0].set(0))).all()


@given(arrays(float, 12, elements=st.floats(-1e300, 1e300, allow_subnormal=False)), st.integers(1, 8))
def test_hard_threshold_keeps_the_k_largest(v, k):
    with jax.enable_x64(True):
        kept = np.asarray(compiled_threshold(v, k, bound=8))
    expected = np.zeros(12)
    order = np.argsort(-np.abs(v), kind="stable")[:k]
    expected[order] = v[order]
    np.testing.assert_array_equal(kept, expected)


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_hard_threshold_resolves_ties_that_float32_cannot(scale, x64):
    v = scale * (1 + 1e-13 * np.arange(12))
    assert np.flatnonzero(compiled_threshold(v, 3, bound=8)).tolist() == [9, 10, 11]


def test_block_threshold_ranks_blocks_by_norm():
    v = jnp.array([3.0, 0, 2.5, 2.5, 1, 1])
    assert hard_threshold(v, 2, block=2).tolist() == [0, 0, 2.5, 2.5, 0, 0]


def test_soft_threshold_keeps_the_phase():
    np.testing.assert_allclose(soft_threshold(jnp.array([3 + 4j, 0.5j, 0]), 1.0), [2.4 + 3.2j, 0, 0], atol=1e-6)


@given(st.integers(0, 1000), st.floats(-4, 4), st.floats(1e-13, 1e-3))
def test_relative_error_ignores_the_global_phase_only(seed, angle, size):
    x = normal(np.random.default_rng(seed), 9, "complex")
    assert metrics.relative_error(np.exp(1j * angle) * (1 + size) * x, x) == pytest.approx(size, abs=2e-15)
    assert metrics.relative_error(x.conj(), x) > 0.1


def test_metrics_on_known_answers():
    x, z = np.array([0.0, 2, 4, 0]), np.array([0.0, -2, -4, 1])
    assert metrics.nmse(z, x) == pytest.approx(1 / 20)
    assert metrics.psnr(z, x) == pytest.approx(10 * np.log10(16 / 0.25))
    assert metrics.correlation(3 * z, x) == pytest.approx(np.sqrt(20 / 21))
    assert jax.jit(metrics.relative_error)(z, x) == pytest.approx(np.sqrt(1 / 20))
    np.testing.assert_allclose(metrics.relative_error(np.c_[x, -x, 0 * x], np.c_[x, x, x]), [0, 0, 1])
    with pytest.raises(InputError, match="shape"):
        metrics.relative_error(x[:, None], x)


def test_fourier_error_allows_a_shift_and_a_flip_but_no_wrap():
    x = np.zeros((8, 8), complex)
    x[1:4, 2:5] = normal(np.random.default_rng(0), (3, 3), "complex")
    assert metrics.fourier_error(1j * np.roll(x, (2, -1), (0, 1)), x) < 1e-14
    assert metrics.fourier_error(np.flip(x).conj(), x) < 1e-14
    assert metrics.fourier_error(np.roll(x, 5, 0), x) > 0.1


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
def test_signals_and_ensembles(dtype):
    assert np.count_nonzero(problems.GaussianSignal()(KEY, 50, 7, dtype)) == 7
    np.testing.assert_allclose(np.sort(np.abs(problems.SignSignal()(KEY, 9, 3, dtype))), [0] * 6 + [1] * 3, atol=1e-6)
    np.testing.assert_allclose(
        np.sort(np.abs(problems.PowerLawSignal(2.0)(KEY, 4, 3, dtype))), [0, 1 / 9, 1 / 4, 1], atol=1e-6
    )
    blocks = np.count_nonzero(problems.BlockSignal(4)(KEY, 20, 8, dtype).reshape(5, 4), axis=1)
    assert sorted(blocks) == [0, 0, 0, 4, 4]
    for ensemble in (
        problems.GaussianEnsemble(),
        problems.RademacherEnsemble(),
        problems.CorrelatedEnsemble(0.6),
    ):
        A = np.asarray(ensemble(KEY, 4000, 10, dtype))
        assert A.dtype == dtype
        assert np.mean(np.abs(A) ** 2) == pytest.approx(1, abs=0.04)
        assert np.mean(A[:, 1:] * A[:, :-1].conj()).real == pytest.approx(getattr(ensemble, "rho", 0), abs=0.04)
        np.testing.assert_allclose(ensemble(KEY, 7, 10, dtype), A[:7], atol=1e-6)


def test_noise_has_the_stated_level():
    clean = jnp.full(40000, 3.0)
    assert np.std(problems.add_noise(KEY, clean, snr=20) - clean) == pytest.approx(0.3, rel=0.02)
    assert np.std(problems.add_noise(KEY, clean, snr=20, on="intensity") ** 2 - 9) == pytest.approx(0.9, rel=0.02)
    assert np.std(problems.add_noise(KEY, clean, sigma=0.1) - clean) == pytest.approx(0.1, rel=0.02)
    assert problems.add_noise(KEY, clean, sigma=10.0).min() == 0
