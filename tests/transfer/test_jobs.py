import json

import numpy as np
import pytest

import fedinfer
from compute.transfer import sampler
from tests.consortia import by_site, consortium, hospital, numbers_of, site_of, warnings_of

QUANTILE = {"method": "transfer", "loss": "quantile", "formula": "y ~ x + z", "target": "s0", "seed": 1}
AUC = QUANTILE | {"loss": "auc", "formula": "y ~ x + z + exposure"}
RAND = QUANTILE | {"formula": "lnmeddol ~ logc + xage + female + disea", "target": "site3"}


@pytest.mark.parametrize("penalty", ["lasso", "group_lasso"])
@pytest.mark.parametrize("job", [QUANTILE, AUC], ids=["quantile", "auc"])
def test_like_sources_are_borrowed_from_and_the_unlike_one_is_not(job, penalty):
    result = fedinfer.analyze(job | {"penalty": penalty}, consortium(rows=600))
    scales, x = result.details.get("scales"), result.to_frame().set_index("term").loc["x"]
    truth = 0.5 / np.hypot(0.5 * scales["x"], 0.3 * scales["z"]) if scales else 0.5
    assert abs(x.estimate - truth) < 3 * x.se < 0.1
    assert (site_of(result, "s4").code, result.details["shares"]["s4"]) == ("dissimilar", 0)
    assert sum(result.details["shares"].values()) == pytest.approx(1)
    assert all(0.1 < result.details["shares"][f"s{k}"] < 0.45 for k in range(4))
    assert 2 < result.details["precision_gain"]["z"] < 8
    assert result.details["chains"]["effective_size"] >= 400
    assert "precision gain" in str(result)
    json.dumps(result.to_dict(), allow_nan=False)


@pytest.mark.slow
@pytest.mark.parametrize("factor", [1000, 0.001])
@pytest.mark.parametrize("job", [QUANTILE, QUANTILE | {"tau": 0.9}, AUC], ids=["median", "0.9", "auc"])
def test_units_row_order_and_site_order_change_nothing(job, factor):
    sites = consortium()
    changed = {
        name: rows.assign(y=rows.y * factor, z=rows.z / factor + 5 / factor).sample(frac=1, random_state=0)
        for name, rows in reversed(sites.items())
    }
    before, after = fedinfer.analyze(job, sites), fedinfer.analyze(job, changed)
    units = np.array([[1], [factor]]) * (factor if job["loss"] == "quantile" else 1)
    for comparison in (None, *before.comparisons):
        found, expected = (numbers_of(result, comparison).loc[["x", "z"]] for result in (after, before))
        np.testing.assert_allclose(found, expected * units, rtol=1e-6)


def test_outcomes_may_differ_in_type_between_sites():
    sites = consortium((0.5,) * 3, rows=800)
    sites["s1"]["y"], sites["s2"]["y"] = sites["s1"].sick.astype(bool), sites["s2"].visits
    result = fedinfer.analyze(AUC | {"formula": "y ~ x + z"}, sites)
    assert [site.status for site in result.sites] == ["used"] * 3
    unit = [row["estimate"] for row in result.details["unit_norm"]]
    assert np.linalg.norm(unit) == pytest.approx(1)
    assert unit == pytest.approx([0.857, -0.514], abs=0.08)
    assert np.linalg.norm(numbers_of(result).estimate * sites["s0"][["x", "z"]].std(ddof=0)) == pytest.approx(
        1
    )


def test_a_worded_outcome_is_ordered_by_levels():
    job, sites = AUC | {"formula": "sick ~ x + z"}, consortium((0.5, 0.5))
    worded = {name: rows.assign(sick=rows.sick.map({0: "well", 1: "ill"})) for name, rows in sites.items()}
    assert (
        fedinfer.analyze(job | {"levels": {"sick": ["well", "ill"]}}, worded).estimates
        == fedinfer.analyze(job, sites).estimates
    )


def test_a_huge_source_gives_its_own_precision_after_further_rounds():
    result = fedinfer.analyze(QUANTILE | {"tau": 0.9}, {"s0": hospital(0, 400), "big": hospital(1, 40_000)})
    x = result.estimates[1]
    assert x.se == pytest.approx(1.709 * 1.018 / 200, rel=0.15)
    assert abs(x.estimate - 0.5) < 3 * x.se
    assert result.provenance.rounds > 3
    assert "rests_on_sources" in warnings_of(result)


def test_large_sources_that_each_fit_the_target_but_not_each_other_are_warned_of():
    sites = {"s0": hospital(0, 150), "up": hospital(1, 20_000, 0.55), "down": hospital(2, 20_000, 0.45)}
    assert "sources_disagree" in warnings_of(fedinfer.analyze(QUANTILE, sites))


@pytest.mark.parametrize("effects", [(0.5,), (0.5, -0.5)])
def test_with_no_usable_source_the_answer_is_the_targets_own(effects):
    result = fedinfer.analyze(QUANTILE, consortium(effects))
    assert result.estimates == result.comparisons["target_only"]
    assert "no_usable_source" in warnings_of(result)


@pytest.mark.parametrize(
    ("job", "change", "code"),
    [
        (QUANTILE, lambda rows: rows.assign(z=1.0), "no_variation"),
        (QUANTILE, lambda rows: rows.head(6), "extreme_quantile"),
        (QUANTILE, lambda rows: rows.assign(y=rows.y + 100), "flat_objective"),
        (QUANTILE, lambda rows: rows.assign(y=rows.y.round()), "tied_quantile"),
        (AUC, lambda rows: rows.assign(y=0), "constant_outcome"),
        (AUC, lambda rows: rows.assign(y=1.0 * (rows.index < 3)), "rare_outcome"),
    ],
)
def test_a_source_that_cannot_help_is_left_out_with_its_reason(job, change, code):
    sites = consortium((0.5,) * 3)
    sites["s1"] = change(sites["s1"])
    assert site_of(fedinfer.analyze(job, sites), "s1").code == code


@pytest.mark.parametrize(
    ("job", "change", "message"),
    [
        (AUC, lambda rows: rows.assign(y=1), "'s0'.*the same in every row"),
        (QUANTILE | {"tau": 0.995}, lambda rows: rows, "'s0'.*beyond the quantile"),
        (QUANTILE, lambda rows: rows.assign(z=rows.x), "'s0'.*'x' and 'z'"),
        (QUANTILE, lambda rows: rows.assign(z=np.nan), "'s0'.*'z' is missing"),
        (QUANTILE | {"target": "s00"}, lambda rows: rows, "Did you mean 's0'"),
        (AUC | {"formula": "sick ~ exposure + I(x**2) + I(z**2)"}, lambda rows: rows, "about equally well"),
        (AUC | {"formula": "y ~ x"}, lambda rows: rows, "needs two"),
        (AUC | {"formula": "y ~ x + offset(z)"}, lambda rows: rows, "no offset"),
        (AUC | {"tau": 0.5}, lambda rows: rows, "`tau` belongs"),
    ],
)
def test_a_target_or_job_that_cannot_work_is_an_error(job, change, message):
    with pytest.raises(fedinfer.FedinferError, match=message):
        fedinfer.analyze(job, {"s0": change(hospital(0)), "s1": hospital(1)})


@pytest.mark.parametrize(
    ("job", "code"),
    [
        (QUANTILE | {"formula": "visits ~ x + z"}, "objective_not_smooth"),
        (QUANTILE | {"tau": 0.96}, "small_site"),
    ],
)
def test_a_doubtful_target_is_warned_of(job, code):
    assert code in warnings_of(fedinfer.analyze(job, consortium((0.5,))))


def test_covariates_with_few_values_never_give_a_confident_auc():
    try:
        result = fedinfer.analyze(AUC | {"formula": "y ~ sick + group"}, consortium((0.5,)))
    except fedinfer.AnalysisError:
        return
    assert "objective_not_smooth" in warnings_of(result)


def test_chains_that_are_cut_short_are_warned_of(monkeypatch):
    monkeypatch.setattr(sampler, "_MOST_STEPS", 10)
    assert fedinfer.analyze(QUANTILE, consortium()).warnings[0].code == "chain_not_mixed"


def test_messages_do_not_grow_with_the_rows():
    small, large = (
        fedinfer.analyze(QUANTILE, consortium((0.5, 0.5), rows)).provenance for rows in (300, 10_000)
    )
    assert large.bytes / large.rounds < 1.2 * small.bytes / small.rounds


def test_the_targets_own_median_fit_matches_r(real, reference):
    found = fedinfer.analyze(RAND, by_site(real("randhie"))).to_frame("target_only")
    estimates, errors = (
        np.array(list(reference["randhie_site3_median"][k].values())) for k in ("estimate", "se")
    )
    assert (abs(found.estimate - estimates) < errors / 2).all()
    assert (abs(found.se / errors - 1) < 0.25).all()


def test_a_mass_of_zero_costs_at_the_quantile_is_refused(real):
    job = RAND | {"formula": "meddol ~ logc + xage + female + disea", "tau": 0.1}
    with pytest.raises(fedinfer.AnalysisError, match="tied at the quantile"):
        fedinfer.analyze(job, by_site(real("randhie")))


def test_auc_runs_for_the_veterans_hospital(real):
    job = AUC | {"formula": "disease ~ age + thalach + exang + oldpeak", "target": "va"}
    result = fedinfer.analyze(job, by_site(real("heart")))
    assert "weak_signal" in warnings_of(result)
    found = numbers_of(result)
    assert found.loc["thalach"].upper < 0 < min(found.loc["exang"].lower, found.loc["oldpeak"].lower)
