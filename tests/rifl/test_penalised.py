import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.optimize import minimize

import fedinfer
from compute.lasso.problem import LassoFit
from compute.regression.sample import Sample
from compute.rifl.dissimilarity import debiased_distances
from compute.rifl.rows import adaptive, debiasing
from tests.consortia import by_site, consortium, numbers_of, rifl_job, site_of, warnings_of

LASSO = rifl_job("y ~ .", penalty="lasso", terms=["v0"], contrasts={"gap": {"v0": 1, "v1": -1}})


def wide_sites(rows=160, columns=200, family="gaussian"):
    rng, sites = np.random.default_rng(0), {}
    for k, second in enumerate([-1, -1, -1, -1, 1]):
        x = rng.normal(size=(rows, columns))
        eta = k / 4 + x[:, 0] + second * x[:, 1]
        y = rng.normal(eta) if family == "gaussian" else 1 * (eta + rng.logistic(size=rows) > 0)
        sites[f"s{k}"] = pd.concat([pd.DataFrame(x).add_prefix("v"), pd.Series(y, name="y")], axis=1)
    return sites


def test_the_projection_solves_equation_33_up_to_its_stretch():
    x = np.random.default_rng(0).normal(size=(60, 6)).cumsum(axis=1)
    gram, direction = np.corrcoef(x.T), np.array([0.6, 0, 0, -0.8, 0, 0])
    limits = {"type": "ineq", "fun": lambda u: 0.1 - np.append(gram @ u - direction, direction - gram @ u)}
    primal = minimize(lambda u: u @ gram @ u, direction, constraints=limits, tol=1e-14).x
    np.testing.assert_allclose(
        debiasing.projection(gram, direction, 0.1), primal / (direction @ gram @ primal), atol=2e-3
    )


def test_with_no_tolerance_the_correction_reaches_least_squares(monkeypatch):
    monkeypatch.setattr(debiasing, "_TOLERANCE", 1e-7)
    rng = np.random.default_rng(0)
    x, y, start = rng.normal(size=(80, 3)), rng.normal(size=80), np.array([1.0, 0, -2])
    found = debiasing.correct("gaussian", Sample(x, y), LassoFit(5.0, start), np.eye(3))
    np.testing.assert_allclose(
        start + found.values, sm.OLS(y, sm.add_constant(x)).fit().params[1:], atol=1e-4
    )


def test_exact_corrections_give_the_distance_less_the_squared_error():
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(2, 5))
    initial = truth + rng.normal(size=(2, 5)) / 10
    corrections = np.einsum("lkd,ld->lk", initial[:, None] - initial, truth - initial)
    gap, true_gap = initial[0] - initial[1], truth[0] - truth[1]
    found = debiased_distances(
        gap @ gap * (1 - np.eye(2)), corrections, np.full((2, 2), 0.5), np.array([10.0, 20])
    )
    assert found.estimates[0] == pytest.approx(true_gap @ true_gap - (gap - true_gap) @ (gap - true_gap))
    assert found.errors[0] == pytest.approx(4.1**0.5)
    assert found.dissimilarities[0] == pytest.approx(2 * gap @ true_gap / 4.1**0.5)


@pytest.mark.parametrize(("family", "rows", "columns"), [("gaussian", 160, 200), ("binomial", 500, 40)])
def test_a_sparse_model_is_recovered_and_the_unlike_site_kept_out(family, rows, columns):
    result = fedinfer.analyze(LASSO | {"family": family}, wide_sites(rows, columns, family))
    assert numbers_of(result).estimate.tolist() == pytest.approx([1, 2], rel=0.15)
    assert result.details["terms"]["v0"]["generalizability"]["s4"] == 0
    assert result.provenance.rounds == 4


def test_units_and_row_order_change_nothing():
    sites = wide_sites(100, 20)
    changed = {n: rows.assign(y=rows.y * 1000, v5=rows.v5 / 1000).iloc[::-1] for n, rows in sites.items()}
    np.testing.assert_allclose(
        numbers_of(fedinfer.analyze(LASSO, changed)),
        1000 * numbers_of(fedinfer.analyze(LASSO, sites)),
        rtol=1e-4,
    )


def test_a_constant_or_duplicated_term_is_lost_at_that_site_alone():
    sites = wide_sites(100, 20)
    sites["s0"]["v2"], sites["s1"]["v3"], sites["s2"]["v9"] = 1.0, sites["s1"].v2, 0.0
    result = fedinfer.analyze(LASSO | {"terms": ["v0", "v2"]}, sites)
    assert ["constant" in site_of(result, "s0").reason, "collinear" in site_of(result, "s1").reason] == [
        True,
        True,
    ]
    assert [result.details["terms"][term]["voters"] for term in ("v0", "v2")] == [5, 3]


def test_rare_mutations_are_withheld_and_the_sites_still_take_part(real):
    columns = real("hiv_nrti").filter(regex=r"^(site|log10fold_3TC|m\d.*)$")
    job = rifl_job("log10fold_3TC ~ .", penalty="lasso", terms=["m184V"])
    result = fedinfer.analyze(job, by_site(columns), policy={})
    assert "columns_withheld" in warnings_of(result)
    assert all(site.status != "refused" for site in result.sites)
    assert 1 < result.estimates[0].lower < result.estimates[0].upper < 2.3


def test_a_dropped_column_is_estimated_as_if_it_alone_were_put_back(monkeypatch):
    monkeypatch.setattr(adaptive, "_chosen", lambda *_: np.array([True, True, False, False]))
    rng = np.random.default_rng(0)
    x, y = sm.add_constant(rng.normal(size=(80, 3))), rng.normal(size=80)
    expected = [
        *sm.OLS(y, x[:, :2]).fit().params,
        *(sm.OLS(y, x[:, [0, 1, j]]).fit().params[2] for j in (2, 3)),
    ]
    np.testing.assert_allclose(adaptive.fit_adaptive("gaussian", Sample(x, y), rng).coefficients, expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("outcome", "family"), [("y", "gaussian"), ("sick", "binomial"), ("Surv(time, died)", "cox")]
)
def test_the_adaptive_lasso_finds_the_prevailing_effects(outcome, family):
    job = rifl_job(
        f"{outcome} ~ x + z + group + exposure", family, penalty="adaptive_lasso", terms=["x", "exposure"]
    )
    result = fedinfer.analyze(job, consortium(rows=600))
    found = numbers_of(result)
    assert (abs(found.estimate - [0.5, 0]) < found.upper - found.lower).all()
    assert result.details["terms"]["x"]["generalizability"]["s4"] == 0
    assert result.estimates != fedinfer.analyze(job | {"penalty": "none"}, consortium(rows=600)).estimates


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"family": "poisson"}, "takes the families"),
        ({"formula": "y ~ . - 1"}, "needs its intercept"),
        ({"terms": ["Intercept"]}, "own intercept"),
    ],
)
def test_what_the_lasso_cannot_do_is_refused(change, message):
    with pytest.raises(fedinfer.SpecError, match=message):
        fedinfer.analyze(LASSO | change, wide_sites(60, 3))
