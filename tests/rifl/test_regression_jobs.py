import json

import numpy as np
import pytest
import statsmodels.formula.api as smf

import fedinfer
from tests.consortia import by_site, consortium, hospital, numbers_of, rifl_job, site_of, warnings_of

FORMULAS = {
    "gaussian": "y ~ x + z + group",
    "binomial": "sick ~ x + z + group",
    "poisson": "visits ~ x + z + group + offset(log(exposure))",
    "cox": "Surv(time, died) ~ x + z + group",
    "quantile": "y ~ x + z + group",
}
HEART = "disease ~ age + thalach + exang + oldpeak"


def own_fit(result, site, field):
    return {term: vote["site_estimates"][site][field] for term, vote in result.details["terms"].items()}


@pytest.mark.parametrize("family", FORMULAS)
def test_each_family_finds_the_prevailing_value_and_the_outlier(family):
    result = fedinfer.analyze(rifl_job(FORMULAS[family], family), consortium(rows=600))
    x = numbers_of(result).loc["x"]
    assert 0.2 < x.lower < 0.5 < x.upper < 0.8
    assert numbers_of(result, "fixed_effect").loc["x"].upper < 0.5
    assert result.details["terms"]["x"]["generalizability"]["s4"] == 0
    assert result.details["terms"]["x"]["max_clique"] == ["s0", "s1", "s2", "s3"]
    assert [row.term for row in result.estimates] == ["x", "z", "group[T.b]", "group[T.c]"]
    json.dumps(result.to_dict(), allow_nan=False)


@pytest.mark.slow
@pytest.mark.parametrize("family", FORMULAS)
def test_units_row_order_and_site_order_change_nothing(family):
    job, sites = rifl_job(FORMULAS[family], family), consortium((0.5, 0.5, 0.5, 0.3, 0.2))
    changed = {
        name: rows.assign(z=rows.z * 1000, x=rows.x / 1000 + 7, y=rows.y * 50).sample(frac=1, random_state=0)
        for name, rows in reversed(sites.items())
    }
    before, after = fedinfer.analyze(job, sites), fedinfer.analyze(job, changed)
    units = np.array([[1000], [1e-3], [1], [1]]) * (50 if family in ("gaussian", "quantile") else 1)
    for comparison in (None, *before.comparisons):
        np.testing.assert_allclose(
            numbers_of(after, comparison), numbers_of(before, comparison) * units, rtol=1e-6
        )


def test_a_terms_interval_does_not_depend_on_what_else_is_asked():
    whole = fedinfer.analyze(rifl_job(), consortium())
    assert fedinfer.analyze(rifl_job(terms=["z"]), consortium()).estimates == whole.estimates[1:]


def test_a_seed_is_drawn_recorded_and_repeats_the_result():
    first = fedinfer.analyze(rifl_job(seed=None), consortium())
    assert fedinfer.analyze(first.provenance.spec, consortium()) == first


def test_a_site_that_differs_in_another_coefficient_is_kept_out_by_the_global_test():
    sites = consortium((0.5,) * 5)
    sites["s4"]["y"] += 2 * sites["s4"].z
    assert fedinfer.analyze(rifl_job(), sites).details["terms"]["x"]["generalizability"]["s4"] == 0


def test_sites_may_differ_in_their_intercept():
    sites = consortium((0.5,) * 5)
    before = fedinfer.analyze(rifl_job(), sites)
    sites["s4"]["y"] += 100
    np.testing.assert_allclose(numbers_of(fedinfer.analyze(rifl_job(), sites)), numbers_of(before))


def test_a_contrast_has_statsmodels_standard_error():
    job = rifl_job("y ~ x + z + group", terms=[], contrasts={"b - c": {"group[T.b]": 1, "group[T.c]": -1}})
    result = fedinfer.analyze(job, consortium())
    test = smf.ols("y ~ x + z + group", hospital(0)).fit().t_test("group[T.b] - group[T.c]")
    assert own_fit(result, "s0", "estimate") == pytest.approx({"b - c": test.effect.item()})
    assert own_fit(result, "s0", "se") == pytest.approx({"b - c": test.sd.item()})


def test_a_stricter_rule_gives_a_shorter_interval_and_doubts_itself_when_false():
    sites = consortium((0.5,) * 9 + (-0.5,))
    half, most, every = (fedinfer.analyze(rifl_job(terms=["x"], majority=m), sites) for m in (0.5, 0.8, 0.95))
    assert [r.details["terms"]["x"]["majority_size"] for r in (half, most, every)] == [6, 9, 10]
    assert (
        half.estimates[0].lower < most.estimates[0].lower < most.estimates[0].upper < half.estimates[0].upper
    )
    assert "majority_doubtful" not in warnings_of(most)
    assert every.warnings[0].code == "majority_doubtful"


def test_the_joint_region_holds_the_truth_in_the_datas_units():
    sites = {name: rows.assign(z=rows.z * 100) for name, rows in consortium().items()}
    joint = fedinfer.analyze(rifl_job("y ~ x + z + group", joint=["x", "z"]), sites).details["joint"]

    def inside(point):
        gaps = [(np.subtract(point, piece["center"]), piece) for piece in joint["ellipsoids"]]
        return any(
            g @ np.linalg.solve(piece["covariance"], g) <= piece["radius_squared"] for g, piece in gaps
        )

    assert inside([0.5, -0.003])
    assert not inside([0.5, -0.006])
    assert not joint["contains_zero"]
    assert joint["generalizability"]["s4"] == 0
    assert joint["bounds"]["z"][0] < -0.003 < joint["bounds"]["z"][1] < 0


def test_an_intercept_alone_gives_the_prevailing_mean():
    result = fedinfer.analyze(rifl_job("z ~ 1"), consortium())
    assert result.estimates[0].term == "Intercept"
    assert result.estimates[0].lower < 0 < result.estimates[0].upper


def test_overdispersion_is_allowed_for_by_default_and_warned_of_otherwise(real):
    job = rifl_job("mdvis ~ logc + xage + female + disea + offset(log(time))", "poisson")
    sites = by_site(real("randhie"))
    assert "model_variance_doubtful" not in warnings_of(fedinfer.analyze(job, sites))
    assert "model_variance_doubtful" in warnings_of(fedinfer.analyze(job | {"variance": "model"}, sites))


@pytest.mark.parametrize(("variance", "key"), [("model", "se"), ("robust", "se_hc0")])
def test_clevelands_fit_matches_r(real, reference, variance, key):
    job = rifl_job(
        HEART, "binomial", variance=variance, terms=["Intercept", "age", "thalach", "exang", "oldpeak"]
    )
    result, expected = fedinfer.analyze(job, by_site(real("heart"))), reference["heart_cleveland_logistic"]
    for field, values in [("estimate", expected["estimate"]), ("se", expected[key])]:
        assert list(own_fit(result, "cleveland", field).values()) == pytest.approx(
            list(values.values()), rel=1e-6
        )
    assert sum(site.n + site.dropped for site in result.sites) == 920
    assert sum(site.n for site in result.sites) == reference["heart_pooled_logistic"]["n"]


def test_a_median_fit_matches_r(real, reference):
    job = rifl_job("lnmeddol ~ logc + xage + female + disea", "quantile")
    found = own_fit(fedinfer.analyze(job, by_site(real("randhie"))), "site3", "estimate")
    assert found == pytest.approx(
        {t: reference["randhie_site3_median"]["estimate"][t] for t in found}, rel=1e-6
    )


@pytest.mark.parametrize(("term", "cause"), [("sex", "separation"), ("chol", "constant")])
def test_switzerland_votes_on_what_it_can_estimate(real, term, cause):
    result = fedinfer.analyze(rifl_job(f"{HEART} + {term}", "binomial"), by_site(real("heart")))
    message = warnings_of(result)["site_used_in_part"]
    assert all(part in message for part in ("switzerland", term, cause, "2 of 3", "3 of 4"))
    assert cause in site_of(result, "switzerland").reason
    assert [vote["voters"] for vote in result.details["terms"].values()] == [4, 4, 4, 4, 3]


@pytest.mark.slow
@pytest.mark.parametrize(("outcome", "family"), [("dead_or_dep6m", "binomial"), ("Surv(time, event)", "cox")])
def test_the_stroke_trials_countries_run(real, outcome, family):
    job = rifl_job(f"{outcome} ~ aspirin + age + male + sbp + conscious", family, terms=["aspirin", "age"])
    result = fedinfer.analyze(job, by_site(real("ist")))
    assert len(result.sites) == 36
    assert all(site.reason for site in result.sites if site.status != "used")
    assert sum(site.status == "used" for site in result.sites) >= 25
    ours, papers = (numbers_of(result, name).loc["age"] for name in (None, "resampling"))
    assert 0.03 < papers.lower < papers.upper < 0.08
    assert 0 < ours.lower < papers.estimate < ours.upper
    assert "majority_changed" in warnings_of(result)
    assert "coverage_doubtful" not in warnings_of(result)
