from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax

from compute.regression.likelihoods import likelihood
from compute.regression.sample import Sample

FAMILIES = ["gaussian", "binomial", "poisson", "cox"]


def literal_efron(sample, beta):
    """The loss, the information and the score residuals, one event at a time."""
    x, eta = sample.x, sample.x @ beta + sample.offset
    loss, information, scores = 0.0, 0.0, np.zeros_like(x)
    for time in np.unique(sample.y[sample.event]):
        tied = (sample.y == time) & sample.event
        for fraction in np.arange(tied.sum()) / tied.sum():
            log_weights = np.where(sample.y >= time, eta + np.log1p(-fraction * tied), -np.inf)
            shares = softmax(log_weights)
            deviations = x - shares @ x
            loss += logsumexp(log_weights) - eta[tied].mean()
            information += (deviations.T * shares) @ deviations
            scores += (tied / tied.sum() - shares)[:, None] * deviations
    return loss, information, scores


@pytest.mark.parametrize("size", [0, 1, 300, 1e4])
@pytest.mark.parametrize("ties", [True, False])
def test_cox_matches_the_literal_formulas(size, ties, simulate):
    sample = simulate("cox", 60)
    if not ties:
        sample = replace(sample, y=sample.y + np.linspace(0, 0.5, 60))
    beta = size * np.array([1.0, -0.4, 0.2])
    loss, information, scores = literal_efron(sample, beta)
    cox = likelihood("cox", sample)
    at = cox.evaluate(beta, 2)
    assert at.loss == pytest.approx(loss, rel=1e-12)
    assert_allclose(at.gradient, -scores.sum(axis=0), atol=1e-9)
    assert_allclose(at.hessian, information, atol=1e-9)
    assert_allclose(cox.score_outer(beta), scores.T @ scores, rtol=1e-9)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_glm_matches_statsmodels_over_several_blocks(family, simulate):
    sample, beta = simulate(family, 20_000), np.array([0.1, 0.4, -0.2, 0.3])
    model = sm.GLM(sample.y, sample.x, getattr(sm.families, family.title())(), offset=sample.offset)
    ours, scores = likelihood(family, sample), model.score_obs(beta)
    at = ours.evaluate(beta, 2)
    assert at.loss == pytest.approx(-model.loglike(beta), rel=1e-12)
    assert_allclose(at.gradient, -model.score(beta), rtol=1e-9)
    assert_allclose(at.hessian, -model.hessian(beta), rtol=1e-9)
    assert_allclose(ours.score_outer(beta), scores.T @ scores, rtol=1e-9)


def test_gaussian_loss_is_half_the_residual_sum_of_squares(simulate):
    sample = simulate("gaussian")
    loss = likelihood("gaussian", sample).evaluate(np.ones(4), 0).loss
    assert loss == pytest.approx(np.sum((sample.y - sample.offset - sample.x.sum(axis=1)) ** 2) / 2)


@pytest.mark.parametrize("size", [0.3, 70])
@pytest.mark.parametrize("family", FAMILIES)
def test_derivatives_match_differences(family, size, simulate):
    sample = simulate(family)
    loss, p = likelihood(family, sample), sample.x.shape[1]
    beta = np.full(p, float(size))
    pairs = [(loss.evaluate(beta + step, 1), loss.evaluate(beta - step, 1)) for step in 1e-5 * np.eye(p)]
    at = loss.evaluate(beta, 2)
    assert_allclose(at.gradient, [(a.loss - b.loss) / 2e-5 for a, b in pairs], rtol=1e-5)
    assert_allclose(at.hessian, [(a.gradient - b.gradient) / 2e-5 for a, b in pairs], rtol=1e-5, atol=1e-7)
    assert loss.evaluate(beta, 0).loss == at.loss


@pytest.mark.parametrize("size", [0, 1e3, -1e8, 1e30])
@pytest.mark.parametrize("n", [0, 1, 2, 50])
@pytest.mark.parametrize("family", FAMILIES)
def test_everything_is_finite_for_any_beta_and_any_site(family, n, size, simulate):
    sample = simulate(family, n)
    loss, beta = likelihood(family, sample), np.full(sample.x.shape[1], float(size))
    at = loss.evaluate(beta, 2)
    assert all(np.isfinite(v).all() for v in (at.loss, at.gradient, at.hessian, loss.score_outer(beta)))


def test_a_site_without_events_adds_nothing():
    cox = likelihood("cox", Sample(np.eye(2), np.array([0.0, 1.0]), event=np.zeros(2, bool)))
    at = cox.evaluate(np.ones(2), 2)
    assert not any(np.any(v) for v in (at.loss, at.gradient, at.hessian, cox.score_outer(np.ones(2))))


def test_mistaken_calls_are_refused(simulate):
    with pytest.raises(ValueError, match="quantile"):
        likelihood("quantile", simulate("gaussian"))
    with pytest.raises(ValueError, match="event"):
        likelihood("cox", simulate("gaussian"))
