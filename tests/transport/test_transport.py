import json

import numpy as np
import pytest

import fedinfer
from compute.normal import NormalEstimate
from compute.regression.sample import Sample
from compute.transport import estimate
from compute.transport.rows.cross_fitting import Aim, cross_fit
from compute.transport.rows.smooth import with_splines
from tests.consortia import by_site, numbers_of, population, warnings_of

MEAN = {"method": "transport", "formula": "y ~ x + w + g", "primary": "p", "seed": 1, "repeats": 1}
EFFECT = MEAN | {"treatment": "a", "population": "external"}
PRIMARY, EXTERNAL = population(0, 900), population(1, 2000, shift=0.5)[["x", "w", "g"]]
SITES = {"p": PRIMARY, "e": EXTERNAL}
TERMS = EXTERNAL.assign(**{"g[T.b]": EXTERNAL.g == "b"}).drop(columns="g").astype(float)
TABLE = {"name": "paper", "n": 2000, "means": TERMS.mean().to_dict(), "sd": {"x": TERMS.x.std()}}


@pytest.mark.slow
@pytest.mark.parametrize("treatment", [None, "a"])
@pytest.mark.parametrize(("whose", "shift"), [("external", 0.5), ("combined", 0.5 * 2000 / 2900)])
def test_each_estimator_finds_its_populations_truth_where_the_primary_rows_do_not(treatment, whose, shift):
    sites = {"p": PRIMARY if treatment else PRIMARY.assign(y=PRIMARY.y0), "e": EXTERNAL}
    result = fedinfer.analyze(MEAN | {"treatment": treatment, "population": whose, "repeats": 3}, sites)
    row, alone = result.estimates[0], result.comparisons["primary_only"][0]
    truth = 1 + 2 * shift if treatment else 0.4 + shift
    assert row.term == ("ate" if treatment else "mean")
    assert abs(row.estimate - truth) < 3 * row.se < 0.35
    assert abs(alone.estimate - truth) > 3 * alone.se
    for arm in result.details["arms"].values():
        assert abs(arm["balance"]["x"]["after"]) < abs(arm["balance"]["x"]["before"]) / 2
    assert result.warnings == []
    assert "effective size" in str(result)
    json.dumps(result.to_dict(), allow_nan=False)


def test_the_sums_are_those_of_equation_3_6_row_by_row():
    x, external = PRIMARY[["x", "w"]].to_numpy(float), EXTERNAL[["x", "w"]].to_numpy(float)
    y = PRIMARY.y0.to_numpy()
    fit = cross_fit(Sample(x, y), Aim(2000, external.mean(axis=0), True, True), np.random.default_rng(0))
    (arm,), scores = fit.arms, fit.score[0] + external @ fit.score[1:]
    terms = np.append(arm.predictions + 2900 * arm.weights * (y - arm.predictions), scores)
    found = estimate.for_everyone(fit.primary, estimate.Moments(2000, scores.mean(), scores.var()))
    assert (found.estimate, found.se) == pytest.approx((terms.mean(), terms.std() / 2900**0.5), rel=1e-3)
    # The sites differ by a normal shift of 0.5 in x, so the odds against being primary rise as exp(x / 2).
    assert np.polyfit(x[:, 0], np.log(2900 * arm.weights - 1), 1)[0] == pytest.approx(0.5, abs=0.12)


def test_repeats_take_the_median_and_add_their_spread():
    found = estimate.median_of_repeats([NormalEstimate(value, 3.0) for value in (1.0, 5.0, 100.0)])
    assert (found.estimate, found.se) == (5, 5)


def test_a_spline_is_straight_beyond_its_outer_knots():
    basis = with_splines(np.array([[-9.0], [-3], [3], [4], [5]]), [0])
    assert not basis[:2, 1:].any()
    np.testing.assert_allclose(np.diff(basis[2:], 2, axis=0), 0, atol=1e-12)


@pytest.mark.slow
def test_typed_summaries_and_split_sources_give_the_live_sites_answer():
    live = numbers_of(fedinfer.analyze(EFFECT, SITES))
    typed = TABLE | {"sd": None, "covariance": TERMS.cov().to_numpy().tolist()}
    np.testing.assert_allclose(
        numbers_of(fedinfer.analyze(EFFECT | {"externals": [typed]}, {"p": PRIMARY})), live
    )
    ordered = EXTERNAL.sort_values("x")
    halves = {"p": PRIMARY, "low": ordered[:500], "high": ordered[500:]}
    np.testing.assert_allclose(numbers_of(fedinfer.analyze(EFFECT, halves)), live, rtol=1e-4)


def test_standard_deviations_alone_give_the_same_estimate_and_a_wider_interval():
    job = MEAN | {"formula": "y0 ~ x + w + g", "population": "external"}
    bound, exact = fedinfer.analyze(job | {"externals": [TABLE]}, SITES), fedinfer.analyze(job, SITES)
    assert bound.estimates[0].estimate == pytest.approx(exact.estimates[0].estimate)
    assert 1.02 < bound.estimates[0].se / exact.estimates[0].se < 1.3
    assert (bound.details["variance_is_bound"], exact.details["variance_is_bound"]) == (True, False)


def test_under_random_selection_covariates_and_a_spline_each_add_precision():
    sites = {"p": PRIMARY.assign(y=PRIMARY.y0 + 2 * PRIMARY.x**2), "e": population(2, 9000)[["x", "w", "g"]]}
    linear, smooth = (
        fedinfer.analyze(MEAN | {"selection": "random", "smooth": s}, sites) for s in ([], ["x"])
    )
    assert smooth.estimates[0].se < linear.estimates[0].se / 2
    assert linear.estimates[0].se < linear.comparisons["primary_only"][0].se
    assert abs(smooth.estimates[0].estimate - 2.4) < 3 * smooth.estimates[0].se
    assert "selection_not_random" in warnings_of(fedinfer.analyze(MEAN | {"selection": "random"}, SITES))


@pytest.mark.slow
def test_units_and_row_order_change_nothing():
    changed = {"p": PRIMARY.assign(y=PRIMARY.y * 1000), "e": EXTERNAL}
    changed = {name: rows.assign(x=rows.x / 1000 + 3).iloc[::-1] for name, rows in changed.items()}
    before, after = (numbers_of(fedinfer.analyze(EFFECT, sites)) for sites in (SITES, changed))
    np.testing.assert_allclose(after, 1000 * before, rtol=1e-5)


@pytest.mark.slow
def test_a_huge_external_count_needs_no_rows_and_changes_only_the_variance():
    huge, usual = (fedinfer.analyze(EFFECT | {"externals": [TABLE | {"n": n}]}, SITES) for n in (10**9, 2000))
    assert huge.estimates[0].estimate == pytest.approx(usual.estimates[0].estimate, abs=0.01)
    assert huge.estimates[0].se < usual.estimates[0].se


def test_extreme_weights_are_warned_of():
    result = fedinfer.analyze(
        MEAN | {"population": "external"}, {"p": PRIMARY, "e": EXTERNAL.assign(x=EXTERNAL.x + 1.2)}
    )
    assert "extreme_weights" in warnings_of(result)


@pytest.mark.parametrize(
    ("sites", "message"),
    [
        ({"e": EXTERNAL.assign(x=EXTERNAL.x + 9)}, "'p'.*'x'.*no overlap"),
        ({"e": EXTERNAL.assign(g=EXTERNAL.g.replace("b", "c"))}, r"no overlap.*'g\[c\]'"),
        (
            {"p": PRIMARY.assign(w=PRIMARY.x + PRIMARY.w / 10), "e": EXTERNAL.assign(w=EXTERNAL.x - 2)},
            "no overlap",
        ),
        ({"p": PRIMARY.assign(a=1)}, "'a' is '1' in every row of 'p'"),
        ({"p": PRIMARY.assign(a=PRIMARY.index < 5)}, "'p'.*treatment arm"),
        ({"p": PRIMARY.assign(a=PRIMARY.index % 3)}, "'p'.*'a' is not binary"),
        ({"e": EXTERNAL.drop(columns="w")}, "'e'.*no column 'w'"),
        ({"e": EXTERNAL.assign(w=np.nan)}, "needs an external site.*'w' is missing"),
    ],
)
def test_rows_that_cannot_work_name_the_cause(sites, message):
    with pytest.raises(fedinfer.FedinferError, match=message):
        fedinfer.analyze(EFFECT, SITES | sites)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"means": {"x": 0.5, "w": 0.4}}, r"'paper' gives no mean for 'g\[T.b\]'"),
        ({"means": TABLE["means"] | {"w": 40}}, "'w' must be a proportion"),
        ({"sd": {"x": -1}}, "'x' a negative variance"),
        ({"sd": {"w": 0.5}}, "no standard deviation for 'x'"),
        ({"sd": None, "covariance": np.diag([1, -1, 1]).tolist()}, "'w' a negative variance"),
        ({"sd": None, "covariance": [[1, 2, 0], [2, 1, 0], [0, 0, 1]]}, "cannot be true"),
        ({"sd": None, "covariance": [[1]]}, "3 by 3"),
    ],
)
def test_summaries_that_cannot_be_true_name_the_covariate(change, message):
    with pytest.raises(fedinfer.SpecError, match=message):
        fedinfer.analyze(EFFECT | {"externals": [TABLE | change]}, SITES)


def test_a_column_that_one_site_withholds_is_used_by_none():
    rare = EXTERNAL.assign(w=1.0 * (EXTERNAL.index == 0))
    result = fedinfer.analyze(MEAN, {"p": PRIMARY, "e": rare}, policy={})
    assert list(result.details["arms"]["all"]["balance"]) == ["x", "g[T.b]"]
    assert "columns_withheld" in warnings_of(result)


@pytest.mark.slow
def test_aspirins_effect_is_carried_from_the_uk_to_italy_live_or_typed_in(real):
    countries, covariates = by_site(real("ist")), ["age", "male", "sbp", "delay_h"]
    job = EFFECT | {
        "formula": "dead_or_dep6m ~ " + " + ".join(covariates),
        "treatment": "aspirin",
        "primary": "UK",
    }
    italy = countries["ITAL"][covariates]
    typed = {
        "name": "Italy",
        "n": len(italy),
        "means": italy.mean().to_dict(),
        "covariance": italy.cov().to_numpy().tolist(),
    }
    live = fedinfer.analyze(job | {"externals": [{"site": "ITAL"}]}, countries)
    np.testing.assert_allclose(
        numbers_of(fedinfer.analyze(job | {"externals": [typed]}, countries)), numbers_of(live)
    )
    assert -0.06 < live.estimates[0].lower < live.estimates[0].upper < 0.04


def test_a_column_that_singles_out_a_row_within_an_arm_is_withheld():
    rows = PRIMARY.assign(w=PRIMARY.w * (1 - PRIMARY.a))
    rows.loc[rows.a.idxmax(), "w"] = 1
    result = fedinfer.analyze(EFFECT, SITES | {"p": rows}, policy=fedinfer.Policy())
    assert "columns_withheld" in warnings_of(result)
    assert list(result.details["arms"]["treated"]["balance"]) == ["x", "g[T.b]"]
