import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import minimize
from scipy.stats import chi2

from compute.transfer.combination import borrow, borrow_fully, compare, homogeneity_p_value
from compute.transfer.quadratic import Quadratic
from compute.transfer.weights import penalised_weights


def positive_definite(rng, size=3):
    root = rng.normal(size=(size, 3 * size))
    return root @ root.T / (3 * size)


@pytest.fixture
def sites():
    rng = np.random.default_rng(0)
    sources = [
        Quadratic(n, rng.normal(size=3) / 10, positive_definite(rng), positive_definite(rng))
        for n in (50, 400, 9000)
    ]
    return positive_definite(rng) / 100, sources


def test_the_dissimilarity_is_equation_13(sites):
    own, sources = sites
    for source in sources:
        variance = source.score_variance / source.rows + source.curvature @ own @ source.curvature
        expected = source.score @ np.linalg.solve(variance, source.score)
        assert compare(own, source).dissimilarity == pytest.approx(expected)
        assert compare(own, source).p_value == pytest.approx(chi2.sf(expected, 3))


def test_full_borrowing_is_the_inverse_variance_mean_of_the_sites_own_minima(sites):
    own, sources = sites
    precisions = [np.linalg.inv(own), *(np.linalg.inv(source.covariance) for source in sources)]
    minima = [np.zeros(3), *(-np.linalg.solve(source.curvature, source.score) for source in sources)]
    covariance = np.linalg.inv(sum(precisions))
    estimate = covariance @ sum(p @ m for p, m in zip(precisions, minima, strict=True))
    compared = [compare(own, source) for source in sources]
    for found in (borrow_fully(own, compared), borrow(own, compared, penalty=0)):
        np.testing.assert_allclose(found.estimate, estimate, rtol=1e-6)
        np.testing.assert_allclose(found.covariance, covariance, rtol=1e-6)
        np.testing.assert_allclose(
            found.shares, [np.trace(covariance @ p) / 3 for p in precisions[1:]], rtol=1e-6
        )
    cochran = sum((m - estimate) @ p @ (m - estimate) for p, m in zip(precisions, minima, strict=True))
    assert homogeneity_p_value(compared) == pytest.approx(chi2.sf(cochran, 9))


@pytest.mark.parametrize("grouped", [False, True])
def test_the_weights_minimise_equation_14(sites, grouped):
    own, sources = sites
    links, penalties = np.array([compare(own, source).link for source in sources]), np.array([0.02, 3.0, 0.1])
    across = np.vstack([np.eye(3), *links])
    omega = across @ across.T + block_diag(np.zeros((3, 3)), *(np.eye(3) - links @ links))

    def objective(flat, smoothing=0.0):
        weights = flat.reshape(3, 3, 3)
        stacked = np.hstack([np.eye(3), *-weights])
        squares = 3 * (weights**2).sum(axis=(1, 2), keepdims=True) if grouped else weights**2
        return np.trace(stacked @ omega @ stacked.T) + penalties @ np.sqrt(squares + smoothing).sum(
            axis=(1, 2)
        )

    found = penalised_weights(links, penalties, grouped)
    rival = minimize(objective, np.zeros(27), args=(1e-8,))
    assert objective(rival.x) - 1e-3 < objective(found.ravel()) <= objective(rival.x)
    assert not found[1].any()
    assert bool(found[0].all()) is grouped


def test_a_source_that_is_not_convex_gets_no_weight(sites):
    own, _ = sites
    source = compare(own, Quadratic(1000, np.zeros(3), np.diag([1.0, 1.0, -0.1]), np.eye(3)))
    assert (source.p_value, borrow(own, [source]).shares[0]) == (0, 0)
    np.testing.assert_allclose(borrow(own, [source]).covariance, own)
