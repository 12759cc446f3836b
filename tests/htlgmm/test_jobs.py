import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit

import fedinfer
from tests.consortia import by_site, hospital, site_of, warnings_of

JOB = {
    "method": "htlgmm",
    "family": "binomial",
    "formula": "sick ~ x + z + group + exposure",
    "main": "m",
    "seed": 1,
}
LIVE = JOB | {"externals": [{"site": "e", "terms": ["x", "group"]}]}
MAIN, LARGE = hospital(0, 400), hospital(1, 4000)[["sick", "y", "x", "group", "time"]]


def test_the_unpenalised_fit_matches_the_authors_package(real, peers):
    peer = peers["htlgmm_randhie"]
    external = {"name": "others"} | {
        key: peer["external"][key] for key in ("coefficients", "covariance", "n")
    }
    job = JOB | {"formula": peer["formula"], "main": "site3", "penalty": "none", "externals": [external]}
    result = fedinfer.analyze(job, by_site(real("randhie")))
    assert {row.term: row.estimate for row in result.estimates} == pytest.approx(peer["estimate"], abs=1e-6)
    assert {row.term: row.se for row in result.estimates} == pytest.approx(peer["se"], rel=0.05)
    assert [site.name for site in result.sites] == ["site3"]


def test_a_live_site_needs_only_its_own_columns_and_counts_as_its_published_fit():
    job = JOB | {"penalty": "none", "externals": [{"site": "e", "terms": ["x", "group"], "design": ["time"]}]}
    live = fedinfer.analyze(job, {"m": MAIN, "e": LARGE})
    fit = smf.logit("sick ~ x + group + time", LARGE).fit(disp=False, cov_type="HC0")
    terms = fit.params.index.drop("time")
    typed = {
        "name": "e",
        "coefficients": fit.params[terms].to_dict(),
        "covariance": fit.cov_params().loc[terms, terms].to_numpy().tolist(),
    }
    pd.testing.assert_frame_equal(
        live.to_frame(), fedinfer.analyze(job | {"externals": [typed]}, {"m": MAIN}).to_frame(), rtol=1e-5
    )
    assert live.estimates[1].se < 0.6 * live.comparisons["main_only"][1].se


@pytest.mark.parametrize("penalty", ["lasso", "adaptive_lasso", "ridge", "elastic_net"])
def test_each_penalty_borrows_from_several_studies(penalty):
    externals = [*LIVE["externals"], {"name": "paper", "ratios": {"z": [0.75, 0.68, 0.83]}}]
    result = fedinfer.analyze(JOB | {"penalty": penalty, "externals": externals}, {"m": MAIN, "e": LARGE})
    assert [row.estimate for row in result.estimates[1:3]] == pytest.approx([0.5, -0.3], abs=0.12)
    assert list(result.details["externals"]) == ["e", "paper"]
    assert (
        ("post_selection" in warnings_of(result))
        is ("lasso" in penalty)
        is (result.estimates[1].se is not None)
    )
    assert 0.55 < result.details["validation"]["combined"] < 0.75
    assert "Cross-validated AUC" in str(result)
    json.dumps(result.to_dict(), allow_nan=False)


def test_a_study_with_other_coefficients_is_warned_of():
    result = fedinfer.analyze(LIVE, {"m": MAIN, "e": LARGE.assign(x=-LARGE.x)})
    assert "'e'" in warnings_of(result)["not_transportable"]
    assert "not_transportable" not in warnings_of(fedinfer.analyze(LIVE, {"m": MAIN, "e": LARGE}))


def test_without_its_external_site_the_fit_is_the_main_sites_own():
    result = fedinfer.analyze(LIVE, {"m": MAIN, "e": LARGE.head(8)}, policy={})
    assert site_of(result, "e").status == "refused"
    assert "no_usable_source" in warnings_of(result)
    assert result.estimates == result.comparisons["main_only"]


def test_predict_scores_new_rows_also_after_a_round_trip():
    fitted = fedinfer.analyze(LIVE | {"formula": "sick ~ x + group + log(exposure)"}, {"m": MAIN, "e": LARGE})
    result, beta = (
        fedinfer.Result.from_dict(json.loads(json.dumps(fitted.to_dict()))),
        fitted.to_frame().estimate,
    )
    rows = pd.DataFrame(
        {"X": [1.0, np.nan, -2], "group": ["B ", "a", "a"], "exposure": [2.0, 1, 1]}, index=[7, 8, 9]
    )
    expected = expit([beta @ [1, 1, 1, 0, np.log(2)], np.nan, beta @ [1, -2, 0, 0, 0]])
    pd.testing.assert_series_equal(result.predict(rows), pd.Series(expected, [7, 8, 9], name="sick"))
    for bad, message in [(rows.assign(group="d"), "without 'd'"), (rows.drop(columns="X"), "no column 'x'")]:
        with pytest.raises(fedinfer.DataError, match=message):
            result.predict(bad)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"externals": [{"name": "p", "coefficients": {"x": 1, "bmi": 1}, "se": [1, 1]}]},
            "'p'.*'bmi'.*no such term",
        ),
        ({"externals": [{"site": "e", "terms": ["time"]}]}, "'time'.*no such term"),
        ({"externals": [{"site": "e"}]}, "Site 'e': there is no column 'z'"),
        (
            {"externals": [{"name": "p", "coefficients": {"x": 1}, "se": [1]}], "design": ["x"]},
            "not in `design`",
        ),
        ({"externals": [{"site": "m"}]}, "more than once"),
        ({"externals": []}, "externals"),
        ({"formula": "sick ~ x - 1"}, "needs an intercept"),
    ],
)
def test_a_bad_job_names_its_cause(change, message):
    with pytest.raises(fedinfer.FedinferError, match=message):
        fedinfer.analyze(LIVE | change, {"m": MAIN, "e": LARGE})
