import numpy as np
import pytest
from sklearn.linear_model import ElasticNet

from compute.lasso.gram import gram_lambdas, gram_path
from compute.lasso.penalty import Penalty
from tests.lasso.definitions import violation

FACTORS = np.array([0, np.inf, 0.5, 2, *np.ones(26)])


def design(shape):
    rng = np.random.default_rng(1)
    x = rng.standard_normal((15 if shape == "wide" else 80, 30))
    if shape == "duplicated":
        x[:, 4], x[:, 5], x[:, 6], x[:, 7] = x[:, 3], -x[:, 2], x[:, 0], x[:, 8] + x[:, 9]
    if shape == "zero":
        x[:, [0, 5]] = 0
    if shape == "ill-conditioned":
        x = x[:, :1] + 1e-3 * x
    if shape == "unequal":
        x *= np.geomspace(1e-2, 1e2, 30)
    return x, x[:, :10].sum(axis=1) + rng.standard_normal(len(x))


def moments(shape):
    x, y = design(shape)
    return x.T @ x / len(x), x.T @ y / len(x)


@pytest.mark.parametrize("shape", ["plain", "wide", "duplicated", "zero", "ill-conditioned", "unequal"])
@pytest.mark.parametrize("penalty", [Penalty(), Penalty(FACTORS), Penalty(FACTORS, 0.3), Penalty(mixing=0)])
def test_every_step_is_optimal(shape, penalty):
    gram, linear = moments(shape)
    lambdas = np.append(gram_lambdas(gram, linear, penalty, 30, 1e-6), 0.0)
    for strength, beta in zip(lambdas, gram_path(gram, linear, penalty, lambdas), strict=True):
        assert violation(gram @ beta - linear, beta, penalty, strength) < 1e-7 * np.abs(linear).max()


@pytest.mark.parametrize("mixing", [1.0, 0.4])
@pytest.mark.parametrize("shape", ["plain", "wide"])
def test_matches_scikit_learn(shape, mixing):
    peer = ElasticNet(0.05, l1_ratio=mixing, fit_intercept=False, tol=1e-13, max_iter=10**5).fit(
        *design(shape)
    )
    (beta,) = gram_path(*moments(shape), Penalty(mixing=mixing), np.array([0.05]))
    np.testing.assert_allclose(beta, peer.coef_, atol=1e-6)


@pytest.mark.parametrize("penalty", [Penalty(), Penalty(FACTORS, 0.5)])
def test_the_grid_starts_at_the_least_lambda_that_zeroes_everything(penalty):
    gram, linear = moments("plain")
    grid = gram_lambdas(gram, linear, penalty)
    at, below = gram_path(gram, linear, penalty, grid[0] * np.array([1, 0.999]))
    penalised = penalty.factors_for(30) > 0
    assert not at[penalised].any()
    assert below[penalised].any()
    np.testing.assert_allclose(grid, np.geomspace(grid[0], grid[0] / 1000, 100))


def test_the_ridge_grid_starts_a_thousand_times_higher():
    ridge, lasso = (gram_lambdas(*moments("plain"), Penalty(mixing=mixing)) for mixing in (0, 1))
    np.testing.assert_allclose(ridge, 1000 * lasso)


@pytest.mark.parametrize(
    ("gram", "linear"), [([[1, 1], [1, 1]], [1, -1]), ([[1, 0], [0, 0]], [3, 1]), ([[4, 2], [2, 1]], [3, 0])]
)
def test_the_path_ends_where_the_problem_becomes_unbounded(gram, linear):
    path = gram_path(np.array(gram), np.array(linear), Penalty(), np.array([2, 1.01, 0.99, 0.5]))
    assert len(list(path)) == 2


def test_nothing_to_fit_gives_zeros():
    gram, linear = np.zeros((3, 3)), np.zeros(3)
    path = np.array(list(gram_path(gram, linear, Penalty(), gram_lambdas(gram, linear, Penalty()))))
    np.testing.assert_array_equal(path, np.zeros((100, 3)))


def test_bad_penalties_are_refused():
    with pytest.raises(ValueError, match="mixing"):
        Penalty(mixing=1.5)
    with pytest.raises(ValueError, match="zero or more"):
        Penalty(np.array([1, np.nan]))
    with pytest.raises(ValueError, match="expected 3"):
        Penalty(np.ones(2)).factors_for(3)
