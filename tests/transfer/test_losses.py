"""The losses and the local regression against literal versions and known truth."""

import numpy as np
import pytest
from scipy.stats import norm

from compute.regression.failure import FitFailure
from compute.regression.sample import Sample
from compute.transfer.chart import Chart
from compute.transfer.reporting import coefficients
from compute.transfer.rows.local_fit import fit_quadratic, row_scores
from compute.transfer.rows.quantile_loss import QuantileLoss
from compute.transfer.rows.rank_loss import RankLoss

SPHERE = Chart(np.eye(3)[0], np.eye(3)[:, 1:], spherical=True)
FLAT = Chart(np.array([0.2, 1.0, -1.0]), np.eye(3))


def linear_sample(rng, rows):
    x = np.column_stack([np.ones(rows), rng.normal(size=(rows, 2))])
    return Sample(x, x @ FLAT.origin + rng.normal(size=rows))


@pytest.mark.parametrize("tau", [0.1, 0.5, 0.9])
def test_the_quantile_loss_is_the_check_loss_near_and_far(tau):
    rng = np.random.default_rng(0)
    sample = linear_sample(rng, 200)
    thetas = rng.normal(size=(30, 3)) * np.geomspace(1e-3, 10, 30)[:, None]

    def check(theta):
        residuals = sample.y - sample.x @ (FLAT.origin + theta)
        return residuals * (tau - (residuals < 0))

    expected = np.array([check(theta) - check(0) for theta in thetas])
    loss = QuantileLoss(sample, FLAT, tau)
    np.testing.assert_allclose(loss.by_row(thetas), expected, atol=1e-12)
    np.testing.assert_allclose(loss.objective(thetas), expected.mean(axis=1), atol=1e-12)


@pytest.mark.parametrize("levels", [2, 5, 10**6])
@pytest.mark.parametrize("tied_rows", [False, True])
def test_the_rank_loss_counts_each_rows_discordant_pairs(levels, tied_rows):
    rng = np.random.default_rng(levels)
    x, y = rng.normal(size=(90, 3)), rng.integers(levels, size=90).astype(float)
    x = x[rng.integers(25, size=90)] if tied_rows else x
    thetas = rng.normal(size=(4, 2))
    for theta, found in zip(thetas, RankLoss(Sample(x, y), SPHERE, 0.5).by_row(thetas), strict=True):
        score = (x * SPHERE.coefficients(theta)).sum(axis=1)
        above, lower = y[:, None] > y, (score[:, None] < score) + (score[:, None] == score) / 2
        kernel = (above * lower + (above * lower).T) / 2 - (above | above.T) / 4
        np.testing.assert_allclose(np.sort(found), np.sort(kernel.sum(axis=1) / 89), atol=1e-12)


def test_the_local_quadratic_of_a_normal_model_is_its_known_one():
    rng, tau, rows = np.random.default_rng(0), 0.75, 100_000
    centre = np.array([norm.ppf(tau) + 0.03, 0, 0])
    found = fit_quadratic(QuantileLoss(linear_sample(rng, rows), FLAT, tau), centre, np.eye(3) * 0.005, rng)
    np.testing.assert_allclose(found.score, [norm.cdf(centre[0]) - tau, 0, 0], atol=0.004)
    np.testing.assert_allclose(found.curvature, norm.pdf(centre[0]) * np.eye(3), atol=0.03)
    np.testing.assert_allclose(found.score_variance, tau * (1 - tau) * np.eye(3), atol=0.008)


@pytest.mark.slow
def test_the_rank_scores_variance_is_that_of_the_bootstrap():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(400, 3))
    y = 1.0 * (x[:, 0] + rng.logistic(size=400) > 0)

    def scores(rows):
        loss = RankLoss(Sample(x[rows], y[rows]), SPHERE, 0.5)
        return row_scores(loss, np.zeros(2), 0.2 * np.eye(2), np.random.default_rng(1))

    resampled = np.array([scores(rng.integers(400, size=400)).score for _ in range(400)])
    np.testing.assert_allclose(
        np.diag(scores(np.arange(400)).variance), 400 * resampled.var(axis=0), rtol=0.2
    )


def test_draws_so_close_that_a_few_rows_make_the_curvature_are_refused():
    rng = np.random.default_rng(0)
    with pytest.raises(FitFailure, match="flat_objective"):
        fit_quadratic(QuantileLoss(linear_sample(rng, 500), FLAT, 0.5), np.zeros(3), 1e-4 * np.eye(3), rng)


def test_a_spherical_chart_stays_orthonormal_when_moved():
    frame = SPHERE.centred_at(np.array([0.7, -1.1])).frame
    np.testing.assert_allclose(frame.T @ frame, np.eye(3), atol=1e-12)


def test_the_delta_method_uses_the_true_derivative():
    theta, scales, step = np.array([0.4, -0.3]), np.array([1.0, 5.0, 0.2]), np.array([1e-6, 2e-6])

    def at(point):
        return coefficients(SPHERE, point, np.outer(step, step) + 1e-24 * np.eye(2), scales)

    assert np.linalg.norm([value.estimate for value in at(theta)] * scales) == pytest.approx(1)
    slopes = [
        abs(a.estimate - b.estimate) / 2 for a, b in zip(at(theta + step), at(theta - step), strict=True)
    ]
    assert [value.se for value in at(theta)] == pytest.approx(slopes, rel=1e-4)
