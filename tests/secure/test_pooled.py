"""Protected sites give the fit on their pooled rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import expit

import fedinfer
from tests.consortia import by_site, hospital, site_of, warnings_of
from tests.secure.groups import GROUP, LEFT, figures, pooled, protected, rows_used, stacked, tiny_sites

FAMILIES = {
    "gaussian": sm.families.Gaussian,
    "binomial": sm.families.Binomial,
    "poisson": sm.families.Poisson,
}


def assert_same(found, expected, **tolerance):
    assert figures(found).to_numpy() == pytest.approx(
        figures(expected).loc[figures(found).index].to_numpy(), **(tolerance or {"abs": 1e-6})
    )


@pytest.mark.parametrize("family", LEFT)
def test_sites_that_are_too_small_alone_give_the_plain_fit(family):
    frames = tiny_sites(6, 9)
    result = fedinfer.analyze(pooled(family), frames, policy={"secure_sum": "when_needed"})
    assert [(site.name, site.n, site.members) for site in result.sites] == [(GROUP, 54, list(frames))]
    assert_same(result, fedinfer.analyze(pooled(family), frames))
    assert "in one secure sum: s00, s01" in str(result)
    assert "54 rows at 6 sites" in result.to_html()


@pytest.mark.slow
@pytest.mark.parametrize("variance", ["model", "robust"])
@pytest.mark.parametrize("site_intercepts", [False, True])
@pytest.mark.parametrize("family", FAMILIES)
def test_forty_sites_of_six_match_statsmodels(family, site_intercepts, variance):
    frames, right = tiny_sites(40, 6), "x + z + group" + " + offset(log(exposure))" * (family == "poisson")
    job = pooled(family, right, site_intercepts=site_intercepts, variance=variance)
    result = fedinfer.analyze(job, frames, policy={"secure_sum": "when_needed"})
    rows, outcome = stacked(frames).reset_index(), LEFT[family]
    if site_intercepts and family != "gaussian":
        # A site with one outcome has an infinite intercept, and adds nothing.
        own = rows.groupby("site")[outcome].transform("mean")
        rows = rows[(own > 0) & ((own < 1) | (family == "poisson"))]
    fit = smf.glm(
        f"{outcome} ~ x + z + group" + " + site" * site_intercepts,
        rows,
        family=FAMILIES[family](),
        offset=np.log(rows.exposure) if family == "poisson" else None,
    ).fit(cov_type="HC0" if variance == "robust" else "nonrobust", tol=1e-13)
    found = figures(result)
    assert site_of(result, GROUP).n == 240
    assert ("Intercept" in found.index) != site_intercepts
    assert found.to_numpy() == pytest.approx(
        np.column_stack([fit.params, fit.bse])[fit.params.index.get_indexer(found.index)], abs=1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize("variance", ["model", "robust"])
def test_forty_sites_of_six_give_the_stratified_cox_fit(variance):
    frames, job = tiny_sites(40, 6), pooled("cox", "x + z + group", variance=variance)
    assert_same(fedinfer.analyze(job, frames, policy={"secure_sum": "always"}), fedinfer.analyze(job, frames))


def test_the_group_joins_large_sites_a_live_study_and_a_published_one():
    frames = tiny_sites(5, 9) | {"large": hospital(20), "live": hospital(21)}
    externals = [{"site": "live"}, {"name": "paper", "coefficients": {"x": 0.5}, "se": {"x": 0.1}}]
    job = pooled("binomial", site_intercepts=True, externals=externals[1:])
    result = protected(frames).run(job)
    assert list(figures(result).index) == ["Intercept[large]", "Intercept[live]", "x", "z"]
    assert_same(result, fedinfer.analyze(job, frames))
    job = pooled("binomial", externals=externals)
    assert_same(protected(frames).run(job), fedinfer.analyze(job, frames))


def test_a_level_that_is_rare_at_every_site_loses_no_patient():
    frames = {
        name: rows.assign(ward=["ICU"] * 2 + ["General"] * 198) for name, rows in tiny_sites(5, 200).items()
    }
    frames["s01"] = frames["s01"].replace("General", "general")
    job = pooled(right="x + ward")
    result = protected(frames).run(job)
    assert (site_of(result, GROUP).n, list(figures(result).index)) == (
        1000,
        ["Intercept", "x", "ward[T.ICU]"],
    )
    assert figures(result).to_numpy() == pytest.approx(figures(fedinfer.analyze(job, frames)).to_numpy())


def test_a_site_that_has_only_no_reads_it_as_a_level_of_the_others():
    frames = {name: rows.assign(pain=["no", "mild", "severe"] * 3) for name, rows in tiny_sites(6, 9).items()}
    frames["s00"] = frames["s00"].assign(pain="no")
    job = pooled(right="x + pain")
    assert_same(protected(frames).run(job), fedinfer.analyze(job, frames))


def test_a_site_that_leaves_out_its_only_third_level_still_reads_a_category():
    frames = {name: rows.assign(smoker=["no", "yes", "yes"] * 3) for name, rows in tiny_sites(6, 9).items()}
    frames["s00"].loc[0, "smoker"] = "ex"
    sites, job = protected(frames), pooled(right="x + smoker")
    result = sites.run(job)
    expected = fedinfer.analyze(job, rows_used(sites, frames, result))
    assert figures(result).to_numpy() == pytest.approx(figures(expected).to_numpy())


def test_text_at_one_site_and_numbers_at_another_is_an_error_that_names_no_site():
    frames = tiny_sites()
    frames["s03"] = frames["s03"].assign(z=["low", "high"] * 4)
    with pytest.raises(fedinfer.DataError, match="'protected sites': the column 'z' is text at some"):
        protected(frames).run(pooled())


def test_units_row_order_and_site_order_change_nothing():
    frames, job = tiny_sites(5, 9), pooled()
    before = figures(protected(frames).run(job))
    changed = {
        f"t{9 - k}": rows.assign(x=rows.x * 1e-6 + 1e-3, y=rows.y * 1e5).iloc[::-1]
        for k, rows in enumerate(frames.values())
    }
    after = figures(protected(changed).run(job))
    assert after.loc[["x", "z"]].to_numpy() == pytest.approx(
        before.loc[["x", "z"]].to_numpy() * [[1e11], [1e5]]
    )


def test_a_partitioned_site_joins_as_one_in_memory_does(tmp_path):
    frames = tiny_sites(3, 60)
    for number, start in enumerate((0, 25)):
        frames["s00"].iloc[start : start + 25 + 10 * number].to_parquet(tmp_path / f"{number}.parquet")
    job = pooled("poisson", "x + group", site_intercepts=True)
    assert_same(protected(frames | {"s00": tmp_path}, "always").run(job), fedinfer.analyze(job, frames))


def test_the_same_job_again_gives_the_same_result():
    frames = tiny_sites(6, 9)
    frames["s00"].loc[0, "group"] = "rare"
    sites, job = protected(frames), pooled(right="x + group")
    first, second = sites.run(job), sites.run(job)
    assert site_of(first, GROUP).n == 53
    assert (first.estimates, first.sites) == (second.estimates, second.sites)


@pytest.mark.parametrize("secure_sum", ["when_needed", "always"])
def test_a_method_that_needs_own_fits_says_that_a_protected_site_cannot_take_part(secure_sum):
    sites = protected(tiny_sites(3, 200) | {"tiny": hospital(9, 6)}, "never")
    sites.load("tiny", hospital(9, 6), secure_sum=secure_sum)
    tiny = site_of(sites.run(pooled() | {"method": "meta"}), "tiny")
    assert (tiny.status, tiny.code, tiny.n, tiny.suppressed) == ("refused", "protected", None, None)
    assert "answers only as part of a total" in tiny.reason


def test_the_surrogate_algorithm_is_no_sum():
    with pytest.raises(fedinfer.AnalysisError, match="cannot take part: solving the surrogate needs each"):
        protected().run(pooled(algorithm="surrogate"))


def test_with_too_few_peers_a_site_answers_as_it_would_without_them():
    frames = tiny_sites(3, 100) | {"tiny": hospital(9, 6)}
    frames["s00"].loc[0, "group"] = "rare"
    job = pooled(right="x + group")
    result, alone = protected(frames).run(job), protected(frames, "never").run(job)
    assert result.estimates == alone.estimates
    assert site_of(result, "tiny").code == "min_peers"
    assert "'s00' and 'tiny' could not form a secure sum" in warnings_of(result)["no_secure_sum"]
    with pytest.raises(fedinfer.TooFewSitesError, match="rule `min_peers`"):
        protected(tiny_sites(2, 100), "always").run(pooled())
    assert site_of(protected(tiny_sites(2, 100), "always", min_peers=1).run(pooled()), GROUP).n == 200


@pytest.mark.slow
def test_sites_that_differ_inside_the_group_are_noticed():
    frames = tiny_sites(12, 40)
    assert "sites_differ" not in warnings_of(protected(frames, "always").run(pooled()))
    shifted = {name: rows.assign(y=rows.y + k % 2) for k, (name, rows) in enumerate(frames.items())}
    result = protected(shifted, "always").run(pooled())
    assert "differ among themselves in their baseline" in warnings_of(result)["sites_differ"]
    assert "sites_differ" not in warnings_of(protected(shifted, "always").run(pooled(site_intercepts=True)))


@pytest.mark.slow
def test_sites_with_one_or_two_events_no_longer_bias_a_risk():
    rng = np.random.default_rng(16)
    frames = {
        f"s{k}": pd.DataFrame({"x": rng.normal(size=100), "sick": rng.binomial(1, 0.02, 100)})
        for k in range(60)
    }
    result = protected(frames).run(pooled("binomial", "1"))
    assert expit(result.estimates[0].estimate) == pytest.approx(stacked(frames).sick.mean())
    assert "selected_on_outcome" not in warnings_of(result)


@pytest.mark.slow
def test_the_stroke_trial_keeps_nearly_all_patients(real):
    frames = by_site(real("ist"))
    sites = protected(frames)
    for right in (
        "aspirin + age + male + sbp + conscious + stroke_type + afib",
        "aspirin * stroke_type + age",
    ):
        job = {"method": "pooled", "family": "binomial", "formula": f"dead_or_dep6m ~ {right}"}
        result, complete = sites.run(job), sum(site.n for site in fedinfer.analyze(job, frames).sites)
        assert sum(site.n for site in result.sites) >= 0.995 * complete
        assert_same(result, fedinfer.analyze(job, rows_used(sites, frames, result)))
