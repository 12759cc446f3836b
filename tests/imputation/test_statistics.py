"""Imputation against literal formulas, known truths, and what must not change it."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit

import fedinfer
from benchmarks.validation.imputation_coverage import job_for, site_rows
from compute.imputation.rows.chained import Equations, Variable
from compute.imputation.rows.outcome import cumulative_hazard
from compute.imputation.rubin import missing_information
from protocol.methods.registry import Request
from tests.guarded import Guarded

pytestmark = pytest.mark.filterwarnings("ignore::fedinfer.FedinferWarning")


def federation(family="gaussian", rows=300, seed=0, sites=3, **settings):
    rng = np.random.default_rng([18, seed])
    return {f"s{k}": site_rows(rng, family, rows, **settings) for k in range(sites)}


def imputed(job, data, **fields):
    return fedinfer.analyze({"seed": 1, "missing": "impute"} | job | fields, sites=data)


def figures(result):
    return np.array([[row.estimate, row.se] for row in result.estimates])


def codes(result):
    return [warning.code for warning in result.warnings]


def unguarded(data):
    sites = Guarded(data)
    for name, rows in data.items():
        sites.load(name, rows, guarded=False)
    return sites


def last_task(sites, name):
    task = next(exchange.task for exchange in reversed(sites.exchanges) if exchange.site == name)
    return Request.model_validate_json(json.dumps({"method": "pooled", "dataset": "d", "task": task})).task


def by_rubins_rules(fits):
    estimates = np.array([fit.params for fit in fits])
    between = (1 + 1 / len(fits)) * estimates.var(axis=0, ddof=1)
    total = np.mean([fit.bse**2 for fit in fits], axis=0) + between
    return estimates.mean(axis=0), np.sqrt(total), between / total


def separate_fit(family, sample):
    if family == "cox":
        return sm.PHReg(sample.y, sample.x, sample.event, ties="efron").fit()
    return (sm.OLS(sample.y, sample.x) if family == "gaussian" else sm.Logit(sample.y, sample.x)).fit(disp=0)


@pytest.mark.parametrize("family", ["gaussian", "binomial", pytest.param("cox", marks=pytest.mark.slow)])
def test_pooled_is_rubins_rules_on_separate_fits_of_the_same_imputations(family):
    sites = unguarded(federation(family, rows=1500, sites=1))
    result = sites.run(job_for(family) | {"missing": "impute", "imputations": 8})
    task = last_task(sites, "s0")
    fits = [separate_fit(family, s) for s in sites.rows["s0"].with_gaps.completed(task).samples()]
    estimates, errors, shares = by_rubins_rules(fits)
    np.testing.assert_allclose(figures(result)[:, 0], estimates, atol=0.03 * errors.min())
    np.testing.assert_allclose(figures(result)[:, 1], errors, rtol=0.01)
    fractions = list(result.details["imputation"]["missing_information"].values())
    np.testing.assert_allclose(fractions, [missing_information(share, 8) for share in shares], atol=0.015)


def test_a_sites_own_fit_is_rubins_rules_exactly():
    sites = unguarded(federation("binomial"))
    result = sites.run(job_for("binomial", method="meta") | {"missing": "impute", "imputations": 6})
    samples = sites.rows["s1"].with_gaps.completed(last_task(sites, "s1")).samples()
    estimates, errors, _ = by_rubins_rules([separate_fit("binomial", sample) for sample in samples])
    own = result.details["terms"]["x"]["site_estimates"]["s1"]
    assert (own["estimate"], own["se"]) == pytest.approx((estimates[2], errors[2]), rel=1e-6)


def test_missing_information_is_that_of_mice():
    # mice::pool.scalar(c(1, 2, 4, 3, 2.5), rep(2, 5))$fmi
    assert missing_information(1.5 / 3.5, 5) == pytest.approx(0.4746957, abs=1e-6)


def test_the_cumulative_hazard_is_nelson_and_aalens():
    found = cumulative_hazard(np.array([2.0, 1, 2, 5, 3]), np.array([1, 1, 0, 1, 0], bool))
    np.testing.assert_allclose(found, [0.45, 0.2, 0.45, 1.45, 0.45])
    times, entry, strata = np.array([2.0, 3, 4, 1, 2]), np.array([0, 0, 2.0, 0, 0]), np.array([0, 0, 0, 3, 3])
    found = cumulative_hazard(times, np.array([1, 1, 0, 1, 0], bool), entry, strata)
    np.testing.assert_allclose(found, [0.5, 1, 0.5, 0.5, 0.5])


def test_draws_have_the_predictive_distribution_and_copy_no_row():
    rng, missing = np.random.default_rng(0), np.arange(24) >= 14
    y = rng.normal(size=24)
    x = 3 + y + rng.normal(size=24)
    drawn = np.array([d[0] for d in Equations([Variable(x, missing)], y[None]).imputations(6000, rng)])
    fit = sm.OLS(x[~missing], sm.add_constant(y[~missing])).fit()
    expected = fit.get_prediction(sm.add_constant(y[missing]))
    np.testing.assert_allclose(drawn.mean(axis=0), expected.predicted_mean, atol=0.08)
    # Student's t on 12 degrees of freedom.
    np.testing.assert_allclose(drawn.var(axis=0), expected.se_obs**2 * 12 / 10, rtol=0.1)
    assert not np.isin(drawn, x).any()


def test_a_category_with_a_rare_and_a_separated_level_is_drawn_in_its_shares():
    rng = np.random.default_rng(1)
    y = rng.normal(size=4000)
    levels = np.where(y > 1.5, 3, rng.choice(3, 4000, p=[0.6, 0.39, 0.01])).astype(float)
    missing = rng.random(4000) < 0.5
    equations = Equations([Variable(levels, missing, is_category=True)], y[None])
    drawn = np.array([d[0] for d in equations.imputations(40, rng)])
    shares, true = (np.bincount(v.astype(int).ravel()) / v.size for v in (drawn, levels[missing]))
    np.testing.assert_allclose(shares, true, rtol=0.15)
    assert (drawn[:, y[missing] > 2] == 3).mean() > 0.9


@pytest.mark.parametrize("family", ["gaussian", "poisson", "cox"])
def test_imputing_removes_the_bias_that_dropping_is_warned_of(family):
    data = federation(family, rows=12_000, sites=1)
    dropped = fedinfer.analyze(job_for(family), sites=data)
    result = imputed(job_for(family), data, imputations=5)
    assert "missing_depends_on_outcome" in codes(dropped)
    assert not {"missing_depends_on_outcome", "many_rows_dropped"} & set(codes(result))
    assert (result.sites[0].n, result.sites[0].dropped) == (12_000, 0)
    assert figures(result)[-1, 0] == pytest.approx(0.5, abs=3 * figures(result)[-1, 1])
    if family == "gaussian":
        assert figures(dropped)[-1, 0] < 0.5 - 5 * figures(dropped)[-1, 1]
    assert result.provenance.rounds <= dropped.provenance.rounds + 2


def test_an_interaction_with_a_flag_is_not_distorted():
    result = imputed(
        job_for("gaussian", "interaction"),
        federation(rows=40_000, sites=1, kind="interaction"),
        imputations=5,
    )
    estimate, error = figures(result)[-1]
    assert estimate == pytest.approx(0.5, abs=2.5 * error)


def test_gaps_that_depend_on_a_covariate_alone_are_not_warned_of():
    data = federation(rows=3000, gaps="covariate")
    assert "missing_depends_on_outcome" not in codes(fedinfer.analyze(job_for("gaussian"), sites=data))


def test_sites_whose_gaps_lean_opposite_ways_are_warned_of():
    data = federation(rows=1000, sites=2)
    data["s1"]["y"] *= -1
    assert "missing_depends_on_outcome" in codes(fedinfer.analyze(job_for("gaussian"), sites=data))


@pytest.mark.parametrize("family", ["gaussian", "cox"])
def test_only_the_seed_changes_the_answer(family):
    data, job = federation(family, rows=150, sites=2, kind="mixed"), job_for(family, "mixed")
    job["imputations"] = 5
    first = figures(imputed(job, data))
    shuffled = {name: data[name].sample(frac=1, random_state=3).iloc[:, ::-1] for name in reversed(data)}
    np.testing.assert_allclose(figures(imputed(job, shuffled)), first, rtol=1e-6)
    scaled = figures(imputed(job, {name: rows.assign(x=1e4 * rows.x) for name, rows in data.items()}))
    scaled[-4] *= 1e4
    np.testing.assert_allclose(scaled, first, rtol=1e-6)
    assert np.abs(figures(imputed(job, data, seed=2)) - first).max() > 1e-3


@pytest.mark.parametrize("method", ["pooled", "meta", "rifl"])
def test_without_gaps_it_is_the_plain_fit(method):
    data = {name: rows.dropna() for name, rows in federation("binomial").items()}
    job = job_for("binomial", method=method) | {"seed": 1, "variance": "robust"}
    plain, result = fedinfer.analyze(job, sites=data), imputed(job, data)
    for found, expected in zip(result.estimates, plain.estimates, strict=True):
        assert (found.lower, found.upper) == pytest.approx((expected.lower, expected.upper), rel=1e-8)
    assert set(result.details["imputation"]["missing_information"].values()) == {0}
    assert "imputation" not in plain.details


def test_a_missing_outcome_and_an_unagreed_level_stay_out():
    rows = federation(sites=1, kind="mixed")["s0"]
    rows.loc[rows.index[rows.x.isna()][:12], "grade"] = "only here"
    rows.loc[rows.index[rows.x.notna()][:5], "y"] = np.nan
    result = imputed(job_for("gaussian", "mixed"), {"s0": rows}, imputations=5)
    assert (result.sites[0].n, result.sites[0].dropped) == (283, 17)
    assert "rows_not_imputed" in codes(result)


def test_a_cohort_and_a_computed_term_are_those_of_the_edited_file():
    data, job = federation(), job_for("gaussian") | {"formula": "y ~ x"}
    result = imputed(job | {"formula": "y ~ I(x / 10)"}, data, where=["a == 1"])
    edited = imputed(job, {name: rows[rows.a == 1].assign(x=rows.x / 10) for name, rows in data.items()})
    np.testing.assert_allclose(figures(result), figures(edited), rtol=1e-6)


def test_a_value_beyond_all_breaks_is_no_gap():
    rows = federation(sites=1)["s0"]
    result = imputed(job_for("gaussian") | {"formula": "y ~ cut(x, c(-1, 0, 1))"}, {"s0": rows})
    assert result.sites[0].dropped == (rows.x.abs() > 1).sum()
    assert result.details["imputation"]["rows"] == {"s0": rows.x.isna().sum()}


def test_strata_entry_times_and_splines_work_under_the_policy():
    data = {name: rows.assign(start=rows.time / 4) for name, rows in federation("cox", 400, sites=2).items()}
    job = job_for("cox") | {"formula": "Surv(start, time, y) ~ ns(x, 2) + strata(a)", "imputations": 5}
    result = Guarded(data).run(job | {"missing": "impute"})
    assert sum(site.n for site in result.sites) >= 780
    assert "imputation_approximate" in codes(result)


def test_a_column_that_one_site_lacks_altogether_is_named():
    data = federation()
    data["s2"]["x"] = np.nan
    result = imputed(job_for("gaussian"), data)
    (message,) = [w.message for w in result.warnings if w.code == "column_not_imputable"]
    assert "'x' at 's2'" in message
    assert list(result.details["imputation"]["rows"]) == ["s0", "s1"]
    assert "Missing information" in str(result)


def test_it_is_named_under_where_too():
    data = {name: rows.assign(half=rows.index % 2) for name, rows in federation().items()}
    data["s2"]["x"] = np.nan
    result = Guarded(data).run(job_for("gaussian") | {"missing": "impute", "where": ["half == 0"]})
    assert (result.sites[2].status, result.sites[2].code) == ("excluded", "empty_column")
    assert "column_not_imputable" in codes(result)


def test_few_imputations_of_much_missing_information_are_warned_of():
    rng = np.random.default_rng(2)
    x = rng.normal(size=600)
    rows = pd.DataFrame({"x": np.where(rng.random(600) < expit(2), np.nan, x), "y": x + rng.normal(size=600)})
    job = {"method": "pooled", "family": "gaussian", "formula": "y ~ x"}
    assert "imputations_too_few" in codes(imputed(job, {"s": rows}, imputations=5))
    assert "imputations_too_few" not in codes(imputed(job, {"s": rows}, imputations=60))


def test_a_live_study_imputes_too():
    data = federation()
    result = imputed(job_for("gaussian"), data, externals=[{"site": "s2"}])
    np.testing.assert_allclose(
        figures(result)[1:], figures(imputed(job_for("gaussian"), data))[1:], atol=0.01
    )


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"imputations": 1}, "greater than or equal to 5"),
        ({"missing": "drop", "imputations": 30}, "unless `missing` is 'impute'"),
        ({"method": "meta", "family": "quantile"}, "the family 'quantile'"),
        ({"method": "rifl", "penalty": "lasso"}, "a `penalty`"),
        ({"algorithm": "surrogate"}, "Use 'newton'"),
        ({"cluster": "a"}, "with `cluster`"),
        ({"weights": "a"}, "with `weights`"),
    ],
)
def test_what_cannot_be_imputed_is_refused(fields, cause):
    with pytest.raises(fedinfer.SpecError, match=cause):
        imputed(job_for("gaussian"), federation(rows=30), **fields)
