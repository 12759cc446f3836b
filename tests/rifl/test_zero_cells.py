"""A level with no events, or with no rows, costs no site."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit
from statsmodels.duration.hazard_regression import PHReg

import fedinfer
from compute.regression.firth import fit_firth
from compute.regression.fit import fit_model
from compute.regression.sample import Sample
from compute.rifl.rows.treatment_effect import density_ratio
from tests.consortia import consortium, hospital, numbers_of, population, rifl_job, site_of, warnings_of
from tests.rifl.test_treatment_effect import JOB


def own_estimate(result, term, site):
    return list(result.details["terms"][term]["site_estimates"][site].values())


def with_level(rows, count=12, level="rare"):
    return rows.assign(g=np.where(np.arange(len(rows)) < count, level, rows.g))


def sources(change):
    found = {f"s{k}": with_level(population(k, 600), 40) for k in range(3)}
    return found | {"s0": change(found["s0"]), "t": with_level(population(9, 2000), 40)}


@pytest.mark.parametrize("level", ["a", "c"])
def test_a_cox_site_with_no_event_in_a_level_votes_with_its_other_rows(level):
    sites = consortium((0.5,) * 3)
    rows = sites["s0"] = sites["s0"].assign(died=lambda rows: rows.died * (rows.group != level))
    result = fedinfer.analyze(rifl_job("Surv(time, died) ~ x + group", "cox", terms=["x"]), sites)
    rest = rows[rows.group != level]
    peer = PHReg(rest.time, np.column_stack([rest.x, rest.group == "b"]), rest.died, ties="efron").fit()
    assert own_estimate(result, "x", "s0") == pytest.approx([peer.params[0], peer.bse[0]], rel=1e-6)


def test_a_group_that_dies_before_all_others_is_a_stratum():
    rows = hospital(0)
    early = (rows.group == "a").to_numpy()
    time, event = np.ceil(10 * rows.time.to_numpy()) + 1000 * ~early, rows.died.to_numpy(bool)
    time[early & ~event] = np.minimum(time[early & ~event], 500)
    sample = Sample(np.column_stack([rows.x, early]), time, event=event)
    fit = fit_model("cox", sample)
    peer = PHReg(time, rows[["x"]].to_numpy(), event, strata=early, ties="efron").fit()
    assert fit.lost == {1: "separation"}
    assert [fit.coefficients[0], fit.model_covariance[0, 0] ** 0.5] == pytest.approx(
        [*peer.params, *peer.bse]
    )
    far = fit_model("cox", replace(sample, x=sample.x[:, :1], offset=40.0 * early))
    assert fit.robust_covariance[0, 0] == pytest.approx(far.robust_covariance[0, 0])


def test_firths_fit_of_a_table_adds_a_half_to_each_cell():
    x = np.column_stack([np.ones(110), np.arange(110) < 10])
    fitted = expit(x @ fit_firth(x, 1.0 * (np.arange(110) >= 80)))
    assert fitted[[0, -1]] == pytest.approx([0.5 / 11, 30.5 / 101])


@pytest.mark.parametrize("policy", [None, {}])
def test_a_source_with_no_event_in_a_level_of_one_arm_votes(policy):
    sites = {name: rows.assign(y=1 * (rows.y > 1)) for name, rows in sources(lambda rows: rows).items()}
    spec = JOB | {"family": "binomial", "formula": "y ~ x + g", "resamples": 100}
    before = fedinfer.analyze(spec, sites)
    sites["s0"] = sites["s0"].assign(y=lambda rows: rows.y * ((rows.g != "rare") | (rows.a == 0)))
    after = fedinfer.analyze(spec, sites, policy=policy)
    assert own_estimate(after, "ate", "s0") == pytest.approx(own_estimate(before, "ate", "s0"), abs=0.02)


@pytest.mark.parametrize(
    "change",
    [lambda rows: rows[rows.g != "rare"], lambda rows: rows.assign(a=rows.a | (rows.g == "rare"))],
    ids=["absent", "all treated"],
)
def test_a_source_that_lacks_a_rare_level_takes_it_for_the_reference(change):
    spec, sites = JOB | {"formula": "y ~ x + g", "resamples": 100}, sources(change)
    result = fedinfer.analyze(spec, sites)
    assert "'s0'" in warnings_of(result)["level_extrapolated"]
    merged = {name: rows.replace({"g": {"rare": "a"}}) for name, rows in sites.items()}
    expected = fedinfer.analyze(spec, merged | {"s0": sites["s0"].query("g != 'rare'")})
    assert own_estimate(result, "ate", "s0") == pytest.approx(own_estimate(expected, "ate", "s0"))
    common = sites | {"t": with_level(sites["t"], 600), "s3": sites["s1"]}
    assert site_of(fedinfer.analyze(spec, common), "s0").status == "excluded"


def test_a_level_that_the_policy_suppresses_costs_no_source():
    sites = sources(lambda rows: with_level(rows[rows.g != "rare"], 2))
    result = fedinfer.analyze(JOB | {"formula": "y ~ x + g", "resamples": 100}, sites, policy={})
    assert (site_of(result, "s0").status, site_of(result, "s0").suppressed > 0) == ("used", True)


@pytest.mark.parametrize("policy", [None, {}])
@pytest.mark.parametrize("kept", ["w == 0", "w == 1", "g != 'a'", "g != 'rare'", "g == 'b'"])
def test_a_target_that_lacks_a_level_gets_its_own_effect(kept, policy):
    def rows(seed):
        found = with_level(population(seed, 1500), 300)
        return found.assign(effect=1 + 2 * found.x + found.w + (found.g == "a")).eval("y = y0 + a * effect")

    sites = {f"s{k}": rows(k) for k in range(3)} | {"t": rows(9).query(kept)}
    sites["s0"] = sites["s0"].query(kept)
    result = fedinfer.analyze(JOB | {"formula": "y ~ x + w + g", "resamples": 100}, sites, policy=policy)
    assert result.details["terms"]["ate"]["voters"] == 3
    assert "level_extrapolated" not in warnings_of(result)
    assert numbers_of(result).estimate["ate"] == pytest.approx(sites["t"].effect.mean(), abs=0.15)


def test_the_weights_for_an_absent_level_are_the_limit_of_those_for_a_rare_one():
    rows = population(0, 500)
    x = np.column_stack([np.ones(500), rows.x, rows.w])
    absent, rare = (density_ratio(x, np.array([1, 0.3, share])) for share in (0, 1e-6))
    assert not absent[rows.w == 1].any()
    np.testing.assert_allclose(absent, rare, atol=1e-4)
