"""`validate` against scikit-learn, statsmodels and R, and on awkward models."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import expit
from sklearn.metrics import brier_score_loss, roc_auc_score
from typer.testing import CliRunner

import fedinfer
from fedinfer._cli.app import app
from tests.consortia import by_site, consortium, numbers_of, site_of, warnings_of
from tests.guarded import Guarded
from tests.secure.groups import GROUP, protected, tiny_sites

R = json.loads(Path(__file__).with_name("reference.json").read_text())
STROKE = {"age": 0.04, "male": 0.2, "conscious[T.drowsy]": 1.2, "conscious[T.unconscious]": 2.0}
COEFFICIENTS = {"Intercept": 0.1, "x": 0.6, "z": -0.2, "group[T.b]": 0.4, "group[T.c]": 0.1}
POOLED = {"method": "pooled", "family": "binomial", "formula": "sick ~ x + z + group"}


def job(formula="sick ~ x + z + group", coefficients=COEFFICIENTS, family="binomial", **fields):
    return {
        "method": "validate",
        "model": {"family": family, "formula": formula, "coefficients": coefficients},
    } | fields


def scores(rows):
    return 0.1 + 0.6 * rows.x - 0.2 * rows.z + rows.group.map({"a": 0, "b": 0.4, "c": 0.1})


def at(result, site):
    return pd.DataFrame(result.details["by_site"][site]["estimates"]).set_index("term")


def expected(outcome, score):
    """The four figures, and the standard errors of the last two."""
    outcome, score = np.asarray(outcome), np.asarray(score).round(9)
    slope = sm.GLM(outcome, sm.add_constant(score), sm.families.Binomial()).fit(tol=1e-13)
    level = sm.GLM(outcome, np.ones(score.size), sm.families.Binomial(), offset=score).fit(tol=1e-13)
    figures = roc_auc_score(outcome, score), brier_score_loss(outcome, expit(score))
    return [*figures, slope.params[1], level.params[0]], [slope.bse[1], level.bse[0]]


def test_each_countrys_figures_are_those_of_scikit_learn_and_statsmodels(real):
    trial = real("ist").dropna(subset="dead6m")
    trial["score"] = (
        -4.5
        + 0.04 * trial.age
        + 0.2 * trial.male
        + trial.conscious.map({"alert": 0, "drowsy": 1.2, "unconscious": 2})
    )
    stroke = job("dead6m ~ age + male + conscious", {"Intercept": -4.5, **STROKE})
    result, guarded = (fedinfer.analyze(stroke, by_site(trial), policy=policy) for policy in (None, {}))
    exact = fedinfer.analyze(stroke, by_site(trial), policy={"rounding": 0})
    whole = [site.name for site in guarded.sites if site.status == "used" and not site.suppressed]
    assert len(whole) > 10
    for name, rows in trial.groupby("site").filter(lambda rows: rows.dead6m.sum() > 2).groupby("site"):
        figures, errors = expected(rows.dead6m, rows.score)
        for found in (result, exact) if name in whole else (result,):
            np.testing.assert_allclose(at(found, name).estimate, figures, atol=1e-6)
            np.testing.assert_allclose(at(found, name).se[2:], errors, atol=1e-6)
    overall, _ = expected(trial.dead6m, trial.score)
    np.testing.assert_allclose(numbers_of(result).estimate, overall, atol=1e-4)
    assert numbers_of(guarded).estimate["auc"] == pytest.approx(overall[0], abs=0.002)


def test_the_variance_of_the_auc_is_delongs():
    rows = consortium((0.5,))["s0"].assign(x=lambda rows: rows.x.round(), z=0.0)
    wins = (
        np.sign(np.subtract.outer(*(scores(rows[rows.sick == k]).to_numpy().round(9) for k in (1, 0)))) / 2
        + 0.5
    )
    variance = sum(wins.mean(axis=k).var(ddof=1) / wins.shape[1 - k] for k in (0, 1))
    auc = fedinfer.analyze(job(), {"h": rows}).estimates[0]
    assert (auc.estimate, auc.se) == pytest.approx((wins.mean(), variance**0.5))


def test_a_cox_models_figures_are_rs(real):
    frames = {name: rows for name, rows in by_site(real("ist")).items() if name in R}
    formula = "Surv(time, event) ~ age + male + conscious"
    result = fedinfer.analyze(job(formula, STROKE, "cox"), frames)
    for name in frames:
        np.testing.assert_allclose(
            at(result, name)[["estimate", "se"]].to_numpy().ravel(), R[name], atol=1e-6
        )
    np.testing.assert_allclose(result.to_frame().estimate, R["all"][::2], atol=2e-4)
    np.testing.assert_allclose(result.to_frame().se, R["all"][1::2], rtol=0.02)
    within = fedinfer.analyze(job(f"{formula} + strata(aspirin)", STROKE, "cox"), {"UK": frames["UK"]})
    np.testing.assert_allclose(
        within.to_frame()[["estimate", "se"]].to_numpy().ravel(), R["strata"], atol=1e-6
    )


def test_the_calibration_groups_are_tenths_by_risk():
    frames = consortium(rows=1000)
    rows = pd.concat(frames.values()).assign(risk=lambda rows: expit(scores(rows)))
    tenths = rows.groupby(pd.qcut(rows.risk, 10).to_numpy())[["risk", "sick"]].mean()
    groups = pd.DataFrame(fedinfer.analyze(job(), frames).details["calibration"])
    assert groups.rows.sum() == len(rows)
    np.testing.assert_allclose(groups[["predicted", "observed"]], tenths, atol=0.012)
    assert (groups.upper - groups.lower).between(0.06, 0.1).all()


@pytest.mark.parametrize("family", ["binomial", "cox"])
def test_a_pooled_job_is_fitted_without_each_site_in_turn(family):
    frames = consortium()
    fit = POOLED | (
        {"family": "cox", "formula": "Surv(time, died) ~ x + z + group"} if family == "cox" else {}
    )
    fit |= {"where": ["x > -1"]}
    result = fedinfer.analyze({"method": "validate", "model": fit}, frames)
    for name, own in frames.items():
        others = fedinfer.analyze(fit, {other: rows for other, rows in frames.items() if other != name})
        found = result.details["by_site"][name]["coefficients"]
        assert found == pytest.approx(numbers_of(others).estimate.to_dict(), abs=1e-7)
        alone = fedinfer.analyze({"method": "validate", "model": others, "where": fit["where"]}, {name: own})
        np.testing.assert_allclose(at(result, name).estimate, numbers_of(alone).estimate, atol=1e-6)
        assert "validated_on_own_rows" not in warnings_of(alone)
    assert numbers_of(result).estimate["calibration_slope"] < 0.9
    assert "all the others fit" in str(result)


def test_a_site_that_alone_has_a_level_cannot_be_left_out():
    frames = consortium()
    frames["s0"] = frames["s0"].replace({"group": {"c": "d"}})
    result = fedinfer.analyze({"method": "validate", "model": POOLED}, frames)
    assert site_of(result, "s0").code == "no_fit_without"
    assert "group[T.d]" in site_of(result, "s0").reason
    assert list(result.details["by_site"]) == ["s1", "s2", "s3", "s4"]


def test_a_result_brings_its_knots_derived_variables_levels_and_intercepts():
    frames = consortium()
    fit = POOLED | {
        "formula": "sick ~ ns(x, 3) + group * high + offset(exposure)",
        "derive": {"high": "z > 0"},
    }
    fitted = fedinfer.analyze(fit | {"levels": {"group": ["c"]}, "site_intercepts": True}, frames)
    later = {name: rows[rows.group != "c"] for name, rows in frames.items()} | {"new": frames["s0"]}
    for model in (fitted, fitted.to_dict()):
        result = fedinfer.analyze({"method": "validate", "model": model, "sites": ["s1", "s2", "new"]}, later)
        risks = fitted.predict(later["s1"], site="s1")
        np.testing.assert_allclose(
            at(result, "s1").estimate, expected(later["s1"].sick, np.log(risks / (1 - risks)))[0], atol=1e-6
        )
    assert site_of(result, "new").code == "no_intercept"
    assert "'s1' and 's2'" in warnings_of(result)["validated_on_own_rows"]
    assert fedinfer.analyze(result.provenance.spec, later).estimates == result.estimates


@pytest.mark.parametrize(
    "formula", ["sick ~ group * x", "sick ~ group:x", "sick ~ group + x - 1", "sick ~ C(died) * group"]
)
def test_statsmodels_coefficients_are_taken_as_they_are(formula):
    frames = consortium()
    fit = smf.logit(formula, frames["s0"]).fit(disp=0)
    result = fedinfer.analyze(job(formula, fit.params.to_dict()), frames)
    risks = fit.predict(frames["s1"])
    assert at(result, "s1").estimate["brier"] == pytest.approx(brier_score_loss(frames["s1"].sick, risks))


def test_units_and_the_order_of_rows_and_sites_change_nothing():
    frames = consortium()
    other = {f"{9 - k}": rows.assign(x=1e6 * rows.x + 3e7)[::-1] for k, rows in enumerate(frames.values())}
    moved = job(coefficients=COEFFICIENTS | {"x": 0.6e-6, "Intercept": 0.1 - 18})
    np.testing.assert_allclose(
        numbers_of(fedinfer.analyze(moved, other)), numbers_of(fedinfer.analyze(job(), frames)), atol=1e-6
    )


@pytest.mark.parametrize("policy", [None, {}])
def test_a_site_without_events_or_without_a_level_still_counts(policy):
    frames = consortium()
    frames["s0"], frames["s1"] = frames["s0"].assign(sick=0), frames["s1"].query("group != 'a'")
    result, rows = fedinfer.analyze(job(), frames, policy=policy), pd.concat(frames.values())
    assert at(result, "s0").estimate.isna().tolist() == [True, False, True, True]
    own, slack = roc_auc_score(frames["s1"].sick, scores(frames["s1"])), 0.01 if policy == {} else 1e-4
    assert at(result, "s1").estimate["auc"] == pytest.approx(own, abs=2 * slack)
    assert numbers_of(result).estimate["auc"] == pytest.approx(
        roc_auc_score(rows.sick, scores(rows)), abs=slack
    )
    assert result.to_html().count("<figure") == 7


@pytest.mark.parametrize(
    ("coefficients", "cause"),
    [({"Intercept": 0.2, "x": 0.003}, "nearly the same for all"), ({"Intercept": -40, "x": 1}, "of 0 or 1")],
)
def test_risks_that_the_histogram_cannot_hold_give_no_overall_auc(coefficients, cause):
    result, own = fedinfer.analyze(job("sick ~ x", coefficients), consortium()), consortium()["s0"]
    assert [row.estimate is None for row in result.estimates] == [True, False, True, True]
    assert at(result, "s0").estimate["auc"] == pytest.approx(roc_auc_score(own.sick, own.x))
    assert cause in warnings_of(result)["risks_implausible"]


def test_a_cox_model_that_gives_everyone_one_score_has_no_slope():
    result = fedinfer.analyze(job("Surv(time, died) ~ x", {"x": 0}, "cox"), consortium())
    assert [row.estimate for row in result.estimates] == [pytest.approx(0.5), None]
    assert "'c_index' and 'calibration_slope'" in warnings_of(result)["term_not_estimable"]


def without(name):
    return {term: value for term, value in COEFFICIENTS.items() if term != name}


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (job("sick ~ x + frailty", {"x": 1}), "no column 'frailty'"),
        (job(coefficients=without("z")), "no coefficient for 'z'"),
        (job(coefficients=without("Intercept")), "no coefficient for 'Intercept'"),
        (job(coefficients=without("group[T.c]")), "'a' and 'c' in 'group'.*Only the reference"),
        (job(coefficients=COEFFICIENTS | {"zz": 1}), "coefficient for 'zz'.*Did you mean 'z'"),
        (job(coefficients=COEFFICIENTS | {"Z": 1}), "two coefficients for 'z'"),
        (job(where=["sick == 0"]), "'sick' is '0' in every row"),
        (job("sick ~ ns(x, 3)"), "need all its knots"),
        (job("y ~ x", family="gaussian"), "'binomial' or 'cox'"),
        (job("Surv(z, time, died) ~ x", family="cox"), "one row for each patient"),
        ({"method": "validate", "model": POOLED | {"site_intercepts": True}}, "would have no intercept"),
        ({"method": "validate", "model": POOLED | {"missing": "impute"}}, "cannot impute"),
        ({"method": "validate", "model": POOLED | {"method": "meta"}}, "only a `pooled` job"),
        ({"method": "validate", "model": POOLED | {"where": "x > 0"}, "where": "z > 0"}, "`where` differs"),
        ({"method": "validate", "model": POOLED, "sites": ["s0"]}, "at least 2 sites"),
        ({"method": "validate", "model": "result.json"}, "Only a job file"),
    ],
)
def test_a_bad_model_names_its_cause(bad, cause):
    with pytest.raises(fedinfer.FedinferError, match=cause):
        fedinfer.analyze(bad, consortium((0.5, 0.5)))


def test_a_level_that_the_model_does_not_know_is_an_error_and_one_that_no_site_has_a_warning():
    frames = consortium((0.5, 0.5))
    fewer = {name: rows[rows.group != "c"] for name, rows in frames.items()}
    with pytest.raises(fedinfer.DataError, match="does not know 'c' in 'group'"):
        fedinfer.analyze({"method": "validate", "model": fedinfer.analyze(POOLED, fewer)}, frames)
    assert "No site has 'c'" in warnings_of(fedinfer.analyze(job(), fewer))["level_not_validated"]
    with pytest.raises(fedinfer.SpecError, match="this result cannot score rows"):
        fedinfer.analyze(
            {"method": "validate", "model": fedinfer.analyze(POOLED | {"method": "meta"}, frames)}, frames
        )


def test_a_job_file_can_name_a_results_file(tmp_path):
    frames = consortium((0.5, 0.5))
    fedinfer.analyze(POOLED, {"s0": frames["s0"]}).to_json(tmp_path / "fit.json")
    frames["s1"].assign(site="s1").to_csv(tmp_path / "rows.csv", index=False)
    (tmp_path / "job.toml").write_text('method = "validate"\nmodel = "fit.json"\n')
    output = CliRunner().invoke(
        app, ["run", str(tmp_path / "job.toml"), "--data", str(tmp_path / "rows.csv")]
    )
    assert output.stdout.startswith("validate | binomial | sick ~ x + z + group")


@pytest.mark.parametrize("family", ["binomial", "cox"])
def test_sites_too_small_to_answer_are_validated_as_one_group(family):
    frames, slopes = tiny_sites(12, 9), {"x": 0.6, "z": -0.2}
    model = (
        job("sick ~ x + z", slopes | {"Intercept": 0})
        if family == "binomial"
        else job("Surv(time, died) ~ x + z", slopes, "cox")
    )
    result, exact = protected(frames).run(model), fedinfer.analyze(model, frames).to_frame()
    assert (site_of(result, GROUP).n, result.details["by_site"][GROUP]["blurred"]) == (108, True)
    assert ((result.to_frame().estimate - exact.estimate).abs() < 0.75 * exact.se).all()
    plain = protected(frames, rounding=0).run(model)
    np.testing.assert_allclose(plain.to_frame().estimate, exact.estimate, atol=2e-3)
    with pytest.raises(fedinfer.TooFewSitesError, match="the protected sites count as one"):
        protected(frames).run({"method": "validate", "model": model["model"] | {"coefficients": None}})


def test_a_site_that_forbids_pooled_takes_no_part_in_refitting():
    sites = Guarded(consortium())
    sites.load("s0", consortium()["s0"], methods=("validate",))
    assert site_of(sites.run({"method": "validate", "model": POOLED}), "s0").code == "methods"
    assert site_of(sites.run(job()), "s0").status == "used"
