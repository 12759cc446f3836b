import numpy as np
import pytest
from scipy.signal import lfilter

from compute.transfer.mixing import diagnose
from compute.transfer.sampler import sample


def test_a_normal_density_is_recovered_from_a_poor_first_guess():
    mean, covariance = np.array([2.0, -1.0]), np.array([[4.0, 1.8], [1.8, 1.0]])
    precision = np.linalg.inv(covariance)
    found = sample(
        lambda t: ((t - mean) @ precision * (t - mean)).sum(axis=1) / 2,
        np.eye(2),
        5000,
        np.random.default_rng(0),
    )
    assert found.mixing.reaches(5000)
    np.testing.assert_allclose(found.mean, mean, atol=0.1)
    np.testing.assert_allclose(found.covariance, covariance, rtol=0.1)


def test_a_skewed_density_with_a_boundary_is_recovered():
    found = sample(
        lambda t: np.where(t[:, 0] > -1, t[:, 0], np.inf), np.eye(1), 10_000, np.random.default_rng(0)
    )
    assert (found.mean[0], found.covariance[0, 0]) == pytest.approx((0, 1), abs=0.1)


def test_the_effective_size_of_an_autoregression_is_its_known_one():
    draws = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(10_000, 4, 1)), axis=0)
    assert diagnose(draws).effective_size == pytest.approx(40_000 * 0.2 / 1.8, rel=0.15)
    assert diagnose(draws).r_hat < 1.01


def test_a_stray_chain_or_a_drift_is_seen():
    draws = np.random.default_rng(0).normal(size=(500, 4, 2))
    stray, drift = draws.copy(), draws + np.linspace(0, 3, 500)[:, None, None]
    stray[:, 0, 1] += 2
    assert [diagnose(chains).reaches(100) for chains in (draws, stray, drift)] == [True, False, False]
