"""`pooled` tests its assumptions: that the sites agree, and that its variance is right."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.genmod.families import Binomial

import fedinfer
from coordinator.replay.comparison import same_requests
from fedinfer._cli.template import job_template
from tests.consortia import consortium, hospital, warnings_of

ALIKE = (0.5,) * 5


def pooled(formula, family, sites, policy=None, **fields):
    job = {"method": "pooled", "family": family, "formula": formula, **fields}
    return fedinfer.analyze(job, sites, policy=policy)


def own_figures(result, term):
    return pd.DataFrame(result.details["heterogeneity"][term]["site_estimates"]).T


def sicker_sites_treat_more():
    rng, pairs = np.random.default_rng(0), {"a": (0.1, 0.3), "b": (0.12, 0.4), "c": (0.3, 0.7)}
    return {
        name: pd.DataFrame(rng.binomial(1, pair, (600, 2)), columns=["sick", "treated"])
        for name, pair in pairs.items()
    }


@pytest.mark.parametrize("algorithm", ["newton", "surrogate"])
def test_the_test_of_baselines_is_raos(algorithm):
    sites = sicker_sites_treat_more()
    result = pooled("sick ~ treated", "binomial", sites, algorithm=algorithm)
    rows = pd.concat(sites, names=["site"]).reset_index("site")
    fit = smf.glm("sick ~ treated", rows.reset_index(), family=Binomial()).fit(tol=1e-12)
    larger = smf.glm("sick ~ treated + site", rows.reset_index(), family=Binomial())
    null = fit.params.reindex(larger.exog_names, fill_value=0).to_numpy()
    statistic = larger.score(null) @ np.linalg.solve(-larger.hessian(null), larger.score(null))
    found = result.details["heterogeneity"]["Intercept"]
    assert (found["statistic"], found["p_value"]) == pytest.approx(
        (statistic, np.exp(-statistic / 2)), rel=1e-4
    )
    assert (found["df"], found["i_squared"]) == pytest.approx((2, 1 - 2 / statistic))
    message = warnings_of(result)["sites_differ"]
    assert "'Intercept' (most at 'c'" in message
    assert "`site_intercepts`" in message


@pytest.mark.parametrize(
    ("formula", "fields"), [("sick ~ treated", {"site_intercepts": True}), ("sick ~ treated + ward", {})]
)
def test_baselines_that_the_model_allows_for_are_no_fault(formula, fields):
    sites = {name: rows.assign(ward=name) for name, rows in sicker_sites_treat_more().items()}
    result = pooled(formula, "binomial", sites, **fields)
    assert list(result.details["heterogeneity"]) == ["treated"]
    assert not result.warnings


def test_a_linear_models_site_estimates_are_the_sites_own_fits():
    sites = consortium()
    result = pooled("y ~ x + z", "gaussian", sites)
    whole = smf.ols("y ~ x + z", pd.concat(sites, ignore_index=True)).fit()
    for name, rows in sites.items():
        fit = smf.ols("y ~ x + z", rows).fit()
        sandwich = np.sqrt(fit.model.pinv_wexog[1] ** 2 @ (rows.y - whole.predict(rows)) ** 2)
        expected = [fit.params.x, max(fit.bse.x, sandwich)]
        assert own_figures(result, "x").loc[name].tolist() == pytest.approx(expected)
    own = own_figures(result, "x")
    q = (((own.estimate - np.average(own.estimate, weights=own.se**-2)) / own.se) ** 2).sum()
    assert result.details["heterogeneity"]["x"]["statistic"] == pytest.approx(q)


def test_a_logistic_sites_estimate_is_one_newton_step_from_the_pooled_fit():
    sites = consortium()
    result = pooled("sick ~ x + z", "binomial", sites)
    start, model = result.to_frame().estimate.to_numpy(), smf.logit("sick ~ x + z", sites["s4"])
    covariance = np.linalg.inv(-model.hessian(start))
    expected = [(start + covariance @ model.score(start))[1], (covariance[1, 1] * (1 + 3 / 300)) ** 0.5]
    assert own_figures(result, "x").loc["s4"].tolist() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("policy", [None, {}, {"max_exact_points": 0}])
@pytest.mark.parametrize(
    ("outcome", "family"),
    [("y", "gaussian"), ("sick", "binomial"), ("visits", "poisson"), ("Surv(time, died)", "cox")],
)
def test_the_warning_names_the_site_the_term_and_the_remedy(outcome, family, policy):
    differing, alike = (
        pooled(f"{outcome} ~ x + z", family, sites, policy, site_intercepts=True)
        for sites in (consortium(), consortium(ALIKE))
    )
    message = warnings_of(differing)["sites_differ"]
    assert "effect of 'x' (most at 's4'" in message
    assert "`meta`" in message
    assert "sites_differ" not in warnings_of(alike)
    assert "Agreement between the sites" in str(differing)


def test_units_and_orders_change_no_test():
    changed = {
        name: rows.assign(x=rows.x / 1000 + 5, y=rows.y * 1e6).iloc[::-1]
        for name, rows in reversed(consortium().items())
    }
    before, after = (pooled("y ~ x + group", "gaussian", sites) for sites in (consortium(), changed))
    np.testing.assert_allclose(own_figures(after, "x"), own_figures(before, "x") * 1e9, rtol=1e-6)
    for term, test in before.details["heterogeneity"].items():
        assert after.details["heterogeneity"][term]["statistic"] == pytest.approx(test["statistic"])
    assert after.warnings == before.warnings


@pytest.mark.parametrize(("outcome", "family"), [("sick", "binomial"), ("Surv(time, died)", "cox")])
def test_a_site_is_compared_only_on_what_it_can_estimate(outcome, family):
    sites = consortium(ALIKE)
    sites |= {
        "s0": sites["s0"].head(2),
        "s1": sites["s1"].query("group != 'a'"),
        "s2": sites["s2"].assign(x=3),
    }
    result = pooled(f"{outcome} ~ x + group", family, sites)
    assert list(own_figures(result, "x").index) == ["s1", "s3", "s4"]
    assert list(own_figures(result, "group[T.b]").index) == ["s2", "s3", "s4"]


def test_two_sites_are_both_named_and_one_is_not_tested():
    assert "most at 's0' and 's1'" in str(pooled("y ~ x", "gaussian", consortium((0.5, -0.5))))
    assert pooled("y ~ x", "gaussian", consortium((0.5,))).details["heterogeneity"] == {}


def test_a_wrong_external_study_is_not_blamed_on_the_sites():
    study = {"name": "paper", "coefficients": {"x": 3}, "se": [0.01]}
    alone, joined = (pooled("sick ~ x", "binomial", consortium(ALIKE), externals=e) for e in ([], [study]))
    np.testing.assert_allclose(own_figures(joined, "x"), own_figures(alone, "x"), rtol=1e-5)
    assert list(warnings_of(joined)) == ["external_conflict"]


@pytest.mark.parametrize("policy", [None, {"max_exact_points": 0}])
@pytest.mark.parametrize("algorithm", ["newton", "surrogate"])
def test_unequal_variances_are_found(algorithm, policy):
    sites = {
        name: rows.assign(flag=rows.exposure > 1.8, y=rows.y * np.where(rows.exposure > 1.8, 2.5, 1))
        for name, rows in consortium((0.5,) * 3).items()
    }
    result = pooled("y ~ flag", "gaussian", sites, policy, algorithm=algorithm)
    fit = smf.ols("y ~ flag", pd.concat(sites, ignore_index=True)).fit()
    message = warnings_of(result)["model_variance_doubtful"]
    assert "'robust'" in message
    assert policy or f"({fit.HC0_se.iloc[1] / fit.bse.iloc[1]:.1f} times)" in message
    assert algorithm == "surrogate" or result.provenance.rounds == 3
    assert not pooled("y ~ flag", "gaussian", sites, policy, variance="robust").warnings


@pytest.mark.parametrize(
    ("rows", "formula", "variance", "named"),
    [
        (20, "y ~ x", "robust", "'x'"),
        (300, "y ~ x + rare", "robust", "of 'rare' rests"),
        (300, "y ~ x + kind", "robust", "of 'kind[T.b]' and 'kind[T.c]' rests"),
        (12, "y ~ x", "model", "10 degrees of freedom"),
        (100, "y ~ x", "robust", None),
        (300, "y ~ x + rare", "model", None),
    ],
)
def test_a_variance_from_few_rows_is_flagged(rows, formula, variance, named):
    frame = hospital(0, rows).assign(rare=lambda f: (f.index % 40 == 0) * 1)
    frame["kind"] = np.where(frame.rare, "a", np.where(frame.z > 0, "b", "c"))
    result = pooled(
        formula, "gaussian", {"a": frame[: rows // 2], "b": frame[rows // 2 :]}, variance=variance
    )
    message = warnings_of(result).get("variance_uncertain")
    assert named in message if named else message is None


def test_only_a_linear_fits_stored_task_may_lack_the_sandwich():
    def replays(family, stored, replayed):
        return same_requests(
            *({"a": json.dumps({"task": {"family": family, **t}})} for t in (stored, replayed))
        )

    asked = {"score_outer": True}
    assert replays("gaussian", {}, asked)
    assert not replays("gaussian", asked, {})
    assert not replays("gaussian", {}, asked | {"hessian": True})
    assert not replays("poisson", {}, asked)


def test_a_new_job_file_gives_each_site_its_baseline():
    assert tomllib.loads(job_template("pooled"))["site_intercepts"] is True
