from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog
from scipy.stats import norm

from compute.regression.basis import design_basis
from compute.regression.failure import FitFailure
from compute.regression.fit import fit_model
from compute.regression.quantile import check_loss, solve_in_basis
from compute.regression.sample import Sample
from compute.seeds import random_stream


def solve_quantile(x, y, tau):
    basis = design_basis(x)
    return basis.transform @ solve_in_basis(basis, y, tau)


def awkward_problem(kind, seed):
    rng = np.random.default_rng(seed)
    n = 120
    if kind == "heavy tails":
        return np.column_stack([np.ones(n), rng.standard_cauchy((n, 3))]), rng.standard_cauchy(n) ** 3
    if kind == "integers":
        return np.column_stack([np.ones(n), rng.integers(0, 3, (n, 3))]), rng.integers(0, 8, n).astype(float)
    # Whole groups of 40 put every tenth quantile between two rows, so the optimum is not unique.
    return np.column_stack([np.ones(n), np.repeat(np.eye(3)[:, 1:], 40, axis=0)]), rng.normal(size=n)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("tau", [0.01, 0.5, 0.9])
@pytest.mark.parametrize("kind", ["heavy tails", "integers", "groups"])
def test_the_solution_is_optimal_whatever_the_order_and_units(kind, tau, seed):
    x, y = awkward_problem(kind, seed)
    beta = solve_quantile(x, y, tau)
    optimum = -linprog(-y, A_eq=x.T, b_eq=np.zeros(x.shape[1]), bounds=(tau - 1, tau)).fun
    assert check_loss(y - x @ beta, tau) == pytest.approx(optimum, rel=1e-9)
    order = np.random.default_rng(seed).permutation(len(y))
    moved = (x + 1e6 * x.std(axis=0))[order] * 1e-6
    assert_allclose(solve_quantile(moved, 1e6 * y[order], tau)[1:] / 1e12, beta[1:], rtol=1e-8, atol=1e-8)


def test_a_symmetric_sample_has_its_centre_as_median():
    assert solve_quantile(np.ones((4, 1)), np.array([0.0, 1, 3, 4]), 0.5) == pytest.approx([2])


def test_the_solver_takes_perfect_fits_and_deficient_designs():
    x = np.array([[1.0, 0, 0], [1, 1, 1], [1, 2, 2]])
    assert_allclose(x @ solve_quantile(x, np.array([1.0, 3, 5]), 0.3), [1, 3, 5])
    assert_allclose(solve_quantile(np.zeros((3, 2)), np.arange(3.0), 0.3), [0, 0])


def test_the_size_of_an_outlier_does_not_matter(simulate):
    sample = simulate("quantile")
    fits = [fit_model("quantile", replace(sample, y=np.r_[size, sample.y[1:]])) for size in (1e2, 1e8)]
    assert_allclose(fits[0].coefficients, fits[1].coefficients, rtol=1e-6)
    assert_allclose(fits[0].robust_covariance, fits[1].robust_covariance, rtol=1e-5)


@pytest.mark.parametrize("tau", [0.5, 0.9])
def test_covariances_approach_their_limits(tau):
    rng = np.random.default_rng(0)
    n = 10_000
    x, errors = np.repeat(np.eye(2), n // 2, axis=0), rng.normal(size=n)
    limit = np.sqrt(tau * (1 - tau) / (n / 2)) / norm.pdf(norm.ppf(tau))
    identical = fit_model("quantile", Sample(x, errors), tau).model_covariance
    unequal = fit_model("quantile", Sample(x, errors * (x @ [1, 3])), tau).robust_covariance
    assert_allclose(np.sqrt(np.diag(identical)), limit, rtol=0.15)
    assert_allclose(np.sqrt(np.diag(unequal)), [limit, 3 * limit], rtol=0.15)


def test_a_spread_that_grows_towards_both_ends_widens_the_slopes_error():
    rng, n = random_stream(0, "curved spread"), 20_000
    x = np.column_stack([np.ones(n), rng.uniform(-2, 2, n)])
    spread = 1 + x[:, 1] ** 2
    y = spread * rng.normal(size=n)
    bread = np.linalg.inv((x.T * norm.pdf(0) / spread) @ x)
    expected = np.sqrt(np.diag(bread @ x.T @ x @ bread) / 4)
    for shift, unit in [(0, 1), (500, 1e-6)]:
        fit = fit_model("quantile", Sample((x + np.array([0, shift])) * [1, unit], y))
        assert np.sqrt(fit.robust_covariance[1, 1]) * unit == pytest.approx(expected[1], rel=0.1)
        assert np.sqrt(fit.model_covariance[1, 1]) * unit < 0.8 * expected[1]


def test_the_only_row_of_a_category_is_as_uncertain_as_one_observation(simulate):
    sample = simulate("quantile")
    fit = fit_model("quantile", replace(sample, x=np.column_stack([sample.x, np.arange(200) == 0])))
    assert 0.8 < np.sqrt(fit.robust_covariance[4, 4]) < 2


@pytest.mark.parametrize("tau", [0.02, 0.98])
def test_too_few_rows_beyond_tau(tau, simulate):
    assert not fit_model("quantile", simulate("quantile", 250), tau).lost
    with pytest.raises(FitFailure, match="extreme_quantile"):
        fit_model("quantile", simulate("quantile", 249), tau)


@pytest.mark.parametrize(
    ("tau", "pile"),
    [
        (0.1, lambda y: np.maximum(y, -0.7)),
        (0.9, lambda y: np.minimum(y, 1)),
        (0.5, lambda y: y * (y**2 > 1)),
    ],
    ids=["floor", "ceiling", "middle"],
)
def test_a_mass_at_the_quantile(tau, pile, simulate):
    sample = simulate("quantile")
    with pytest.raises(FitFailure, match="tied_quantile"):
        fit_model("quantile", Sample(sample.x, pile(sample.y)), tau)


@pytest.mark.parametrize("tau", [0, 1, float("nan")])
def test_tau_must_be_a_proportion(tau, simulate):
    with pytest.raises(ValueError, match="tau"):
        fit_model("quantile", simulate("quantile"), tau)


def test_a_problem_on_which_bold_steps_jam_is_solved():
    rng = random_stream(0, "transfer_quantile", "15 covariates", 878)
    x = np.column_stack([np.ones(1000), rng.standard_normal((1000, 15))])
    fit = fit_model("quantile", Sample(x, x[:, 1:4] @ [-1, 1, 0.5] + rng.standard_normal(1000)))
    assert fit.coefficients[1:4] == pytest.approx([-1, 1, 0.5], abs=0.15)


def test_careful_steps_alone_reach_the_same_optimum(monkeypatch):
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(300, 4)), rng.normal(size=300)
    bold = solve_quantile(x, y, 0.8)
    monkeypatch.setattr("compute.regression.quantile.BOLD_STEPS", 0)
    assert solve_quantile(x, y, 0.8) == pytest.approx(bold, abs=1e-9)
