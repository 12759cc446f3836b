from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog, minimize
from sklearn.linear_model import ElasticNet, LogisticRegression

from compute.lasso.penalty import Penalty
from compute.lasso.rows import row_path
from compute.regression.cox import CoxLikelihood
from compute.regression.failure import FitFailure
from compute.regression.sample import Sample
from tests.lasso.definitions import (
    FAMILIES,
    column_scales,
    outcome_scale,
    row_violation,
    simulate,
    summed_loss,
)

FACTORS = np.array([1, 0, 2, np.inf, 0.5, 1, 1, 1])
LAMBDAS = np.geomspace(2, 0.002, 8)


def fit_at(family, sample, penalty, strength, weights=None):
    (fit,) = row_path(family, sample, penalty, np.array([strength]), weights)
    return fit


def assert_optimal(family, sample, penalty, lambdas, weights=None):
    fits = list(row_path(family, sample, penalty, lambdas, weights))
    for strength, fit in zip(lambdas, fits, strict=True):
        assert row_violation(family, sample, penalty, strength, fit, weights) < 1e-8
    return fits


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("penalty", [Penalty(), Penalty(FACTORS), Penalty(FACTORS, 0.4), Penalty(mixing=0)])
def test_every_step_is_optimal_with_weights_and_an_offset(family, penalty):
    sample, weights = simulate(family, offset=True)
    assert_optimal(family, sample, penalty, np.append(LAMBDAS, 0.0), weights)


@pytest.mark.parametrize("mixing", [1.0, 0.5])
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_matches_scikit_learn(family, mixing):
    sample, weights = simulate(family)
    scales, unit = column_scales(family, sample, weights), outcome_scale(family, sample, weights)
    x = (sample.x - sample.x.mean(axis=0)) / scales
    options = {"l1_ratio": mixing, "tol": 1e-12, "max_iter": 10**5, "random_state": 0}
    if family == "gaussian":
        peer = ElasticNet(0.03 / unit, **options)
    else:
        peer = LogisticRegression(C=1 / (0.03 * weights.sum()), solver="saga", **options)
    peer.fit(x, sample.y / unit, sample_weight=weights)
    fit = fit_at(family, sample, Penalty(mixing=mixing), 0.03, weights)
    np.testing.assert_allclose(fit.coefficients * scales, unit * peer.coef_.ravel(), atol=1e-6)
    level = fit.intercept + sample.x.mean(axis=0) @ fit.coefficients
    np.testing.assert_allclose(level, unit * peer.intercept_, atol=1e-6)


@pytest.mark.parametrize("family", ["cox", "tilt"])
def test_matches_scipy(family):
    sample, weights = simulate(family, offset=True)
    scales = column_scales(family, sample, weights)
    x = (sample.x - sample.x.mean(axis=0)) / scales
    # β is the difference of two non-negative parts, which makes the penalty linear.
    design, cost = np.column_stack([np.ones(len(x)), x, -x]), np.append(0, np.full(16, 0.03))

    def objective(parts):
        loss, slopes = summed_loss(family, sample, weights / weights.sum(), design @ parts)
        return loss + cost @ parts, slopes @ design + cost

    bounds = [(None, None), *[(0, None)] * 16]
    parts = minimize(objective, np.zeros(17), jac=True, bounds=bounds, options={"ftol": 0, "gtol": 1e-10}).x
    fit = fit_at(family, sample, Penalty(), 0.03, weights)
    np.testing.assert_allclose(fit.coefficients * scales, parts[1:9] - parts[9:], atol=1e-6)


def test_unpenalised_cox_solves_the_ordinary_score_equations():
    sample, _ = simulate("cox", offset=True)
    fit = fit_at("cox", sample, Penalty(), 0.0)
    assert fit.intercept == 0
    np.testing.assert_allclose(CoxLikelihood(sample).evaluate(fit.coefficients).gradient, 0, atol=1e-6)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_row_of_weight_zero_is_absent(family):
    sample, weights = simulate(family)
    sample.x[:3] *= 1e4
    weights[:20] = 0
    kept = fit_at(family, sample.rows(weights > 0), Penalty(), 0.02, 7 * weights[20:])
    zeroed = fit_at(family, sample, Penalty(), 0.02, weights)
    np.testing.assert_allclose(zeroed.coefficients, kept.coefficients, atol=1e-7)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("factor", [0.0, 1.0])
def test_constant_and_duplicated_columns_change_no_prediction(family, factor):
    sample, weights = simulate(family)
    padded = replace(sample, x=np.column_stack([sample.x, np.full(120, 0.1), -3 * sample.x[:, 0]]))
    factors = np.array([factor, *np.ones(7), factor, factor])
    fit = assert_optimal(family, padded, Penalty(factors), LAMBDAS, weights)[-1]
    plain = fit_at(family, sample, Penalty(factors[:8]), LAMBDAS[-1], weights)
    assert fit.coefficients[8] == 0
    np.testing.assert_allclose(
        fit.intercept + padded.x @ fit.coefficients,
        plain.intercept + sample.x @ plain.coefficients,
        atol=1e-6,
    )


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("lambdas", [LAMBDAS, LAMBDAS[-1:]], ids=["path", "cold start"])
def test_more_columns_than_rows(family, lambdas):
    sample, weights = simulate(family, rows=40, columns=150)
    assert_optimal(family, sample, Penalty(), lambdas, weights)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("rows", [100, 1087])
def test_rare_mutations(real, family, rows):
    outcome = "log10fold_3TC" if family == "gaussian" else "nonsusc_3TC"
    frame = real("hiv_nrti").dropna(subset=outcome).head(rows)
    sample = Sample(frame.filter(regex=r"^m\d").to_numpy(float), frame[outcome].to_numpy(float))
    assert_optimal(family, sample, Penalty(), np.geomspace(0.5, 1e-4, 12))


@pytest.mark.parametrize("factors", [None, np.array([0.0, *np.ones(7)])])
def test_separation(factors):
    sample, _ = simulate("binomial")
    separated = replace(sample, y=1.0 * (sample.x[:, 0] > np.median(sample.x[:, 0])))
    assert_optimal("binomial", separated, Penalty(factors), np.geomspace(0.5, 1e-6, 12))


def test_times_in_the_order_of_a_column_end_the_path_quietly():
    sample, _ = simulate("cox")
    ordered = replace(sample, y=np.exp(-sample.x[:, 0]))
    fits = list(row_path("cox", ordered, Penalty(), np.geomspace(0.5, 1e-8, 20)))
    assert 3 < len(fits) < 20
    assert np.isfinite(fits[-1].coefficients).all()


@pytest.mark.parametrize(("rows", "columns"), [(120, 8), (30, 60)])
def test_the_tilt_path_ends_exactly_where_no_weights_balance_the_columns(rows, columns):
    sample, weights = simulate("tilt", rows, columns)
    scales = column_scales("tilt", sample, weights)
    sample.x[-1, :2] += [2, -2] * scales[:2]
    # The least imbalance that any weights leave is a linear programme.
    gaps, ones = ((sample.x[:-1] - sample.x[-1]) / scales).T, np.ones((columns, 1))
    constraints = np.block([[gaps, -ones], [-gaps, -ones]])
    last = np.eye(rows)[-1]
    imbalance = linprog(last, constraints, np.zeros(2 * columns), [1 - last], [1]).fun
    lambdas = imbalance * weights[-1] / weights.sum() * np.array([2, 1.3, 1.02, 0.98, 0.5])
    assert_optimal("tilt", sample, Penalty(), lambdas[:3], weights)
    assert len(list(row_path("tilt", sample, Penalty(), lambdas, weights))) == 3


@pytest.mark.parametrize(
    ("family", "cause"),
    [*((f, "constant_outcome") for f in ("gaussian", "binomial", "tilt")), ("cox", "no_events")],
)
def test_an_outcome_without_information_is_a_failure(family, cause):
    sample = Sample(np.eye(7), np.ones(7), event=np.zeros(7, bool))
    with pytest.raises(FitFailure, match=cause):
        fit_at(family, sample, Penalty(), 0.1)
