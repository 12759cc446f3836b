"""Studies that lack some kind of patient, and what a result says of its borrowing."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import fedinfer
from protocol.failures import Failure
from protocol.methods.registry import reply_text
from tests.consortia import numbers_of, site_of, warnings_of
from tests.guarded import Guarded

TERMS = ["band", "male", "z", "male:z", "band:z"]
JOB = {"method": "htlgmm", "family": "gaussian", "main": "m", "penalty": "none", "seed": 1}
LIVE = JOB | {"formula": " + ".join(["y ~ w", *TERMS]), "externals": [{"site": "e", "terms": TERMS}]}
PLAIN = JOB | {"formula": "y ~ band + z + w"}


def patients(seed, rows):
    rng = np.random.default_rng(seed)
    band, male, z = rng.choice(["a", "b", "c"], rows), rng.binomial(1, 0.5, rows), rng.normal(1, 1, rows)
    w = 0.5 * z + rng.normal(size=rows)
    y = (band == "b") * (1 + z) + 3 * (band == "c") + male * (2 - z) + z + w / 2 + rng.normal(size=rows)
    return pd.DataFrame({"band": band, "male": male, "z": z, "w": w, "y": y})


MAIN, LARGE = patients(0, 600), patients(1, 12_000).drop(columns="w")
LACKING = ["band != 'c'", "band != 'a'", "band == 'b'", "male == 1", "male == 0", "male == 1 and band != 'a'"]


def published(figures, **fields):
    return {"externals": [{"name": "p", "coefficients": figures, "se": [0.03] * len(figures)}], **fields}


@pytest.mark.parametrize("sexes", [(0, 1), (1, 2), ("female", "male")], ids=str)
@pytest.mark.parametrize("kept", LACKING)
def test_a_study_that_lacks_some_patients_agrees_with_the_main_site_and_helps(kept, sexes):
    sites = {"m": MAIN, "e": LARGE.query(kept)}
    sites = {name: rows.assign(male=rows.male.map(dict(enumerate(sexes)))) for name, rows in sites.items()}
    result = fedinfer.analyze(LIVE, sites)
    assert warnings_of(result) == {}
    assert (site_of(result, "e").status, site_of(result, "e").code) == ("used", "terms_lost")
    assert result.details["externals"]["e"]["p_value"] > 0.01
    for row, alone in zip(result.estimates, result.comparisons["main_only"], strict=True):
        assert abs(row.estimate - alone.estimate) < 3 * alone.se
    assert max(term["share"] for term in result.details["borrowing"].values()) > 0.05


@pytest.mark.parametrize("kept", LACKING[:2])
def test_the_main_sites_own_reduced_fit_passes_the_test_exactly(kept):
    """With the slopes by band, the rows of the bands that the study lacks have no bearing on the others."""
    job = JOB | {
        "formula": "y ~ band * z + w",
        "externals": [{"site": "e", "terms": ["band", "z", "band:z"]}],
    }
    result = fedinfer.analyze(job, {"m": MAIN, "e": MAIN.query(kept)})
    assert result.details["externals"]["e"] == pytest.approx(
        {"statistic": 0, "df": 3, "p_value": 1}, abs=1e-9
    )


def test_a_study_that_codes_an_interaction_in_full_is_matched():
    job = JOB | {"formula": "y ~ band * z + w", "externals": [{"site": "e", "terms": ["band", "band:z"]}]}
    test = fedinfer.analyze(job, {"m": MAIN, "e": MAIN}).details["externals"]["e"]
    assert test["statistic"] == pytest.approx(0, abs=1e-9)


def test_a_level_that_the_policy_removes_counts_as_lacking():
    rare = pd.concat([LARGE.query("band != 'a'"), LARGE.query("band == 'a'").head(2)])
    result = fedinfer.analyze(LIVE, {"m": MAIN, "e": rare}, policy={})
    assert list(warnings_of(result)) == ["patients_suppressed"]
    assert "'band[T.b]'" in site_of(result, "e").reason


def test_published_figures_that_skip_a_level_are_adjusted_for_it():
    figures = smf.ols("y ~ band + z", MAIN).fit().params[["band[T.b]", "z"]].to_dict()
    result = fedinfer.analyze(PLAIN | published(figures), {"m": MAIN})
    assert result.details["externals"]["p"]["statistic"] == pytest.approx(0, abs=1e-9)
    assert "'band[T.c]'" in warnings_of(result)["study_lacks_level"]


def test_a_study_in_which_two_terms_are_copies_is_left_out():
    job = PLAIN | {"externals": [{"site": "e", "terms": ["z", "w"]}]}
    result = fedinfer.analyze(job, {"m": MAIN, "e": LARGE.assign(w=LARGE.z)})
    assert "is collinear with other terms" in site_of(result, "e").reason
    assert result.estimates == result.comparisons["main_only"]


def test_a_study_that_has_none_of_the_levels_is_an_error():
    with pytest.raises(fedinfer.SpecError, match="'a' for 'band'"):
        fedinfer.analyze(LIVE, {"m": MAIN, "e": LARGE.assign(band="band " + LARGE.band)})


class Older(Guarded):
    """Agents that know none of the fields of release 0.3."""

    def _answer(self, name, analysis, request, analyst):
        if '"adjusted"' in request:
            return reply_text(Failure(code="unsupported_task"))
        reply = json.loads(super()._answer(name, analysis, request, analyst))
        reply.pop("movements", None)
        reply.get("validation", {}).pop("shortfall", None)
        return json.dumps(reply)


def test_an_older_main_site_runs_the_job_and_is_named():
    whole = Older({"m": MAIN, "e": LARGE}).run(LIVE)
    assert whole.details["borrowing"]["z"]["share"] > 0.3
    assert whole.details["borrowing"]["z"]["least_bias"] is None
    assert "'m' upgrades" in warnings_of(whole)["upgrade_needed"]
    lacking = Older({"m": MAIN, "e": LARGE.query("male == 1")}).run(LIVE)
    assert lacking.estimates == lacking.comparisons["main_only"]
    assert "'m' must upgrade" in warnings_of(lacking)["upgrade_needed"]


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_the_least_bias_is_the_margin_over_how_fast_the_estimate_moves(family):
    rows = MAIN.assign(y=1 * (MAIN.y > 4)) if family == "binomial" else MAIN
    fit = (smf.logit if family == "binomial" else smf.ols)("y ~ band + z", rows).fit(disp=False)
    figures = fit.params.drop("Intercept").to_dict()

    def run(**steps):
        moved = {term: value + steps.get(term, 0) for term, value in figures.items()}
        return fedinfer.analyze(PLAIN | published(moved, family=family), {"m": rows})

    result = run()
    before, found = numbers_of(result), result.details["borrowing"]
    slopes = pd.DataFrame({t: (numbers_of(run(**{t: 1e-3})) - before).estimate / 1e-3 for t in figures})
    assert found["z"]["least_bias"] == pytest.approx(before.lower.z / slopes.z.z, rel=0.05)
    expected = before.lower.z / (0.03 * slopes.loc["z"].abs().sum())
    assert found["z"]["least_bias_in_se"] == pytest.approx(expected, rel=0.05)
    assert found["w"]["least_bias"] is None
    assert "least bias" in str(result)


def test_units_change_the_least_bias_by_those_units_alone():
    sites = {"m": MAIN, "e": LARGE.query("male == 1")}
    scaled = {name: rows.assign(z=rows.z * 1000, male=rows.male / 50) for name, rows in sites.items()}
    before, after = (fedinfer.analyze(LIVE, each).details["borrowing"]["z"] for each in (sites, scaled))
    assert after == pytest.approx(before | {"least_bias": before["least_bias"] / 1000}, rel=0.011)


def test_a_lower_score_is_warned_of_only_beyond_chance():
    slope = smf.ols("y ~ z", MAIN).fit()
    near, far = (
        fedinfer.analyze(PLAIN | published({"z": slope.params.z + gap * slope.bse.z}), {"m": MAIN})
        for gap in (2.5, 15)
    )
    assert near.details["validation"]["combined"] < near.details["validation"]["main_only"]
    assert "borrowing_did_not_help" not in warnings_of(near)
    assert "`main_only`" in warnings_of(far)["borrowing_did_not_help"]
