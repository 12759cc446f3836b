"""P-values, covariances, contrasts, joint tests, predictions and margins. inference.R gives R's figures."""

import json
from pathlib import Path

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import fedinfer
from tests.consortia import by_site, consortium, hospital
from tests.guarded import Guarded
from tests.secure.groups import pooled, stacked, tiny_sites

R = json.loads(Path(__file__).with_name("inference.json").read_text())
STROKE = "dead_or_dep6m ~ aspirin * conscious + age + male"


def like_r(name):
    return pytest.approx(R[name], rel=1e-6, abs=1e-9)


def margin_figures(result, column, part):
    rows = result.details["margins"][column][part]
    return [row[key] for key in ("estimate", "se") for row in rows]


@pytest.fixture(scope="module")
def stroke(real):
    job = {"method": "pooled", "family": "binomial", "formula": STROKE, "margins": ["aspirin", "conscious"]}
    return fedinfer.analyze(job, by_site(real("ist")))


def test_p_values_the_covariance_and_joint_tests_are_rs(stroke):
    assert stroke.to_frame().set_index("term").p_value[["aspirin", "male"]].tolist() == pytest.approx(
        R["p_values"], rel=1e-5
    )
    block = stroke.covariance().loc[["aspirin", "age"], ["Intercept", "male"]]
    assert block.to_numpy().ravel("F").tolist() == pytest.approx(R["covariance"], rel=1e-6)
    joint = stroke.details["wald_tests"]["conscious"]
    assert ([joint["statistic"]], joint["df"]) == (like_r("wald_conscious"), 2)
    assert stroke.wald_test("conscious") == pytest.approx(tuple(joint.values()))
    test = stroke.wald_test(["aspirin", "aspirin:conscious"])
    assert ([test.statistic], test.df) == (like_r("wald_aspirin"), 3)
    assert test.p_value == pytest.approx(stats.chi2.sf(R["wald_aspirin"][0], 3))


@pytest.mark.parametrize("part", ["means", "differences", "ratios"])
@pytest.mark.parametrize("column", ["aspirin", "conscious"])
def test_standardised_risks_are_rs(stroke, column, part):
    assert margin_figures(stroke, column, part) == like_r(f"{column}.{part}")


def test_predictions_are_rs(stroke, real):
    rows = real("ist").iloc[:5]
    assert stroke.predict(rows).tolist() == like_r("predicted")
    job = {"method": "pooled", "family": "cox", "formula": "Surv(time, event) ~ aspirin + conscious + age"}
    cox = fedinfer.analyze(job | {"margins": ["conscious"]}, by_site(real("ist")))
    assert cox.predict(rows).tolist() == like_r("predicted_cox")
    assert [cox.wald_test("conscious").statistic] == like_r("wald_cox")
    ratios = [row["estimate"] for row in cox.details["margins"]["conscious"]["ratios"]]
    assert ratios == pytest.approx(np.exp([row.estimate for row in cox.estimates[1:3]]))


def test_with_site_intercepts_a_count_is_standardised_and_predicted_as_in_r(real):
    rows = real("randhie")
    job = {
        "method": "pooled",
        "family": "poisson",
        "formula": "mdvis ~ female * xage",
        "site_intercepts": True,
    }
    result = fedinfer.analyze(job | {"margins": ["female"]}, by_site(rows))
    for part in ("means", "differences", "ratios"):
        assert margin_figures(result, "female", part) == like_r(f"female.{part}")
    assert result.predict(rows[rows.site == "site2"].iloc[:5], site="site2").tolist() == like_r(
        "predicted_visits"
    )
    with pytest.raises(fedinfer.SpecError, match=r"name one with `site`\. The result has 'site1'"):
        result.predict(rows)


def test_a_splines_curve_and_band_are_rs(real):
    spline = "ns(age, knots = c(60, 72, 80), Boundary.knots = c(40, 90))"
    job = {"method": "pooled", "family": "binomial", "formula": f"dead_or_dep6m ~ {spline} + male"}
    result = fedinfer.analyze(job | {"margins": ["age"]}, by_site(real("ist")))
    margin = result.details["margins"]["age"]
    points = [point for point in margin["curve"] if point["value"] in (50, 60, 80, 90)]
    errors = [(point["upper"] - point["lower"]) / (2 * stats.norm.ppf(0.975)) for point in points]
    assert (margin["reference"], [point["estimate"] for point in points] + errors) == (72, like_r("curve"))
    assert [test["statistic"] for test in result.details["wald_tests"].values()] == like_r("wald_spline")
    assert "Effect of age, against 72" in str(result)
    assert "<polygon" in (page := result.to_html())
    assert "describe a curve" in page
    assert "[1] is " not in page


def test_a_contrast_is_statsmodels_and_comes_after_the_terms():
    frames = consortium((0.5,) * 3)
    result = fedinfer.analyze(
        pooled(right="x + group", contrasts={"c - b": {"group[T.c]": 1, "group[T.b]": -1}}), frames
    )
    test = smf.ols("y ~ group + x", stacked(frames)).fit(use_t=False).t_test([0, -1, 1, 0])
    row = result.estimates[-1]
    assert (row.term, result.comparisons["internal_only"][-1]) == ("c - b", row)
    assert [row.estimate, row.se, row.p_value] == pytest.approx(
        [test.effect[0], test.sd[0, 0], float(test.pvalue)]
    )


def test_a_column_whose_name_begins_like_the_intercepts_is_a_term_as_any_other():
    frames = {
        name: rows.assign(Interception=rows.group.eq("a").map({True: "p", False: "q"}))
        for name, rows in consortium((0.5,) * 3).items()
    }
    rows = fedinfer.analyze(
        pooled(right="Interception", contrasts={"twice": {"Interception": 2}}), frames
    ).estimates
    assert rows[-1].estimate == pytest.approx(2 * rows[1].estimate)


def test_published_studies_alone_have_contrasts_and_a_covariance():
    studies = [{"name": name, "coefficients": {"a": 1, "b": 3}, "se": {"a": 1, "b": 2}} for name in "pq"]
    job = {
        "method": "pooled",
        "family": "gaussian",
        "externals": studies,
        "contrasts": {"gap": {"b": 1, "a": -1}},
    }
    result = fedinfer.analyze(job)
    assert (result.estimates[-1].estimate, result.estimates[-1].se) == pytest.approx((2, 2.5**0.5))
    assert result.covariance().to_numpy() == pytest.approx(np.diag([0.5, 2]))


def test_margins_follow_the_units_and_ignore_the_order_of_sites():
    frames, job = consortium((0.5,) * 3), pooled(right="sick * x + I(x^2)", margins=["sick", "x"])
    before = fedinfer.analyze(job, frames)
    after = fedinfer.analyze(
        job, {f"t{9 - k}": f.assign(x=f.x * 100, y=f.y / 10) for k, f in enumerate(frames.values())}
    )
    assert margin_figures(after, "sick", "means") == pytest.approx(
        np.divide(margin_figures(before, "sick", "means"), 10)
    )
    curves = [
        np.array([list(point.values()) for point in r.details["margins"]["x"]["curve"]])
        for r in (before, after)
    ]
    assert curves[1] == pytest.approx(curves[0] * [100, 0.1, 0.1, 0.1])


def test_a_site_with_no_events_still_counts_in_a_standardised_risk():
    frames = consortium((0.5,) * 2) | {"well": hospital(7).assign(sick=0)}
    result = fedinfer.analyze(pooled("binomial", "died", site_intercepts=True, margins=["died"]), frames)
    own = [
        result.predict(rows.assign(died=0), site=name).sum()
        for name, rows in frames.items()
        if name != "well"
    ]
    assert margin_figures(result, "died", "means")[0] == pytest.approx(sum(own) / 900)


def test_weights_standardise_as_repeated_rows_do_and_clusters_widen_the_interval():
    frames = {
        name: f.assign(w=1 + f.index % 3, patient=f.index) for name, f in consortium((0.5,) * 2).items()
    }
    repeated = {name: f.loc[f.index.repeat(f.w)] for name, f in frames.items()}
    job = pooled("binomial", "x + died", margins=["died"])
    weighted = margin_figures(fedinfer.analyze(job | {"weights": "w"}, frames), "died", "means")
    clustered = margin_figures(fedinfer.analyze(job | {"cluster": "patient"}, repeated), "died", "means")
    plain = margin_figures(fedinfer.analyze(job, repeated), "died", "means")
    assert weighted[:2] == pytest.approx(plain[:2])
    assert clustered == pytest.approx(weighted, rel=0.005)
    assert clustered[2] > 1.4 * plain[2]


@pytest.mark.parametrize(
    "fields",
    [
        {"formula": "sick ~ ns(x, 3) + I(z > 0) + group", "where": ["exposure > 1"]},
        {
            "formula": "sick ~ big + poly(x, 2)",
            "derive": {"big": "z > 0"},
            "cluster": "id",
            "weights": "exposure",
        },
        {"formula": "sick ~ x + z", "missing": "impute"},
        {"family": "cox", "formula": "Surv(time, died) ~ x + z + strata(group)"},
    ],
)
def test_new_rows_need_only_the_covariates(fields):
    frames = {
        name: f.assign(id=f.index // 2, z=f.z.mask(f.index < 30))
        for name, f in consortium((0.5,) * 2).items()
    }
    result = fedinfer.analyze(pooled("binomial", "x") | fields, frames)
    rows = hospital(9)
    assert result.predict(rows[["x", "z", "group"]]).tolist() == pytest.approx(
        result.predict(rows.assign(id=1)).tolist()
    )
    assert result.predict(rows).corr(rows.x) > 0.6


def test_a_derived_flag_has_risks_and_a_column_inside_an_expression_a_curve():
    job = pooled("binomial", "big + x + I(x > 1)", derive={"big": "z > 0"}, margins=["big", "I(x > 1)", "x"])
    result = fedinfer.analyze(job, consortium((0.5,) * 2))
    beta, margins = {row.term: row.estimate for row in result.estimates}, result.details["margins"]
    assert [[row["term"] for row in margins[name]["means"]] for name in ("big", "I(x > 1)")] == [
        ["0", "1"]
    ] * 2
    last = margins["x"]["curve"][-1]
    assert last["estimate"] == pytest.approx(
        beta["x"] * (last["value"] - margins["x"]["reference"]) + beta["I(x > 1)"]
    )


def test_protected_sites_give_the_plain_margins():
    frames, job = tiny_sites(8, 9), pooled("binomial", "x + died", margins=["died"])
    secure, plain = (fedinfer.analyze(job, frames, policy=p) for p in ({"secure_sum": "always"}, None))
    for part in ("means", "differences", "ratios"):
        assert margin_figures(secure, "died", part) == pytest.approx(
            margin_figures(plain, "died", part), rel=1e-3
        )
    with pytest.raises(fedinfer.SpecError, match="Protected sites keep their own intercepts"):
        fedinfer.analyze(job | {"site_intercepts": True}, frames, policy={"secure_sum": "always"})


def test_each_point_of_a_margin_is_guarded_and_charged():
    sites = Guarded({"h": hospital(0)}, max_summaries=11)
    sites.run(pooled("binomial", "x + group", margins=["group"]))
    request = {"method": "pooled", "dataset": "d", "task": sites.exchanges[-1].task}
    request["task"]["points"] = [[0, 0, 0, 0], [0, 40, 0, 0]]
    assert sites.send("h", request)["code"] == "max_steepness"
    request["task"]["points"] = [[k / 10, 0, 0, 0] for k in range(4)]
    assert sites.send("h", request)["code"] == "max_summaries"


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"margins": ["grup"]}, "no covariate of the model. Did you mean 'group'"),
        ({"formula": "y ~ x + sick:z", "margins": ["sick"]}, "Name the term|needs each term"),
        ({"formula": "y ~ I(x * z)", "margins": ["x"]}, "depends on other columns"),
        ({"formula": "y ~ 0 + sick", "margins": ["sick"]}, "needs a model with an intercept"),
        ({"contrasts": {"c": {"group": 1}}}, "Name one"),
        ({"contrasts": {"x": {"x": 2}}}, "has the name of a term"),
        ({"contrasts": {"c": {"x": 0}}}, "needs a weight that is not zero"),
    ],
)
def test_a_request_that_has_no_answer_says_why(fields, message):
    with pytest.raises(fedinfer.SpecError, match=message):
        fedinfer.analyze(pooled(right="x + group") | fields, consortium((0.5,) * 2))


def test_metas_p_value_agrees_with_its_interval():
    job = pooled() | {"method": "meta"}
    row = fedinfer.analyze(job, consortium()).estimates[0]
    assert fedinfer.analyze(job | {"alpha": row.p_value}, consortium()).estimates[0].lower == pytest.approx(
        0, abs=1e-9
    )
