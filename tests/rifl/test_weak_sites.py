"""A site that cannot estimate something is left out or used in part, and the result says so."""

import numpy as np
import pytest

import fedinfer
from tests.consortia import consortium, rifl_job, site_of, warnings_of


def analyze_with(change, formula="sick ~ x + z + group", family="binomial", **fields):
    sites = consortium()
    sites["s0"] = change(sites["s0"])
    return fedinfer.analyze(rifl_job(formula, family, **fields), sites)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda rows: rows.assign(z=np.nan), "'z' is missing in every row"),
        (lambda rows: rows.assign(sick=0), "no events"),
        (lambda rows: rows.assign(sick=(rows.x > 0).astype(int)), "separation"),
        (lambda rows: rows.head(9), "fewer than the 15 complete rows"),
        (lambda rows: rows.head(0), "missing in every row"),
        (lambda rows: rows.assign(sick=(rows.index < 2).astype(int)), "fewer than 3 events"),
    ],
)
def test_a_site_is_excluded_with_its_reason_and_the_new_majority(change, reason):
    result = analyze_with(change)
    assert site_of(result, "s0").status == "excluded"
    assert reason in site_of(result, "s0").reason
    assert reason in warnings_of(result)["sites_left_out"]
    assert "3 of 4 sites instead of 3 of 5" in warnings_of(result)["majority_changed"]


@pytest.mark.parametrize(
    ("change", "reason", "voters"),
    [
        (lambda rows: rows.assign(z=3.0), "'z' (it is constant there)", [5, 4, 5, 5]),
        (lambda rows: rows.assign(z=2 * rows.x), "'x' and 'z' (it is collinear", [4, 4, 5, 5]),
        (lambda rows: rows[rows.group != "c"], "the level 'c' is absent", [5, 5, 5, 4]),
        (lambda rows: rows[rows.group != "a"], "the level 'a' is absent", [5, 5, 4, 4]),
        (
            lambda rows: rows.assign(sick=rows.sick | (rows.group == "b")),
            "'group[T.b]' (separation",
            [5, 5, 4, 5],
        ),
    ],
)
def test_a_site_is_used_for_what_it_can_estimate(change, reason, voters):
    result = analyze_with(change)
    assert site_of(result, "s0").status == "used"
    assert reason in warnings_of(result)["site_used_in_part"]
    assert [vote["voters"] for vote in result.details["terms"].values()] == voters


def test_a_site_that_can_estimate_nothing_asked_for_is_excluded():
    assert site_of(analyze_with(lambda rows: rows.assign(z=3.0), terms=["z"]), "s0").status == "excluded"


def test_a_cox_site_with_no_events_is_excluded():
    result = analyze_with(lambda rows: rows.assign(died=0), "Surv(time, died) ~ x", "cox")
    assert "no events" in site_of(result, "s0").reason


def test_a_term_that_too_few_sites_have_is_null():
    result = analyze_with(lambda rows: rows.assign(group=rows.group.replace("c", "d")))
    assert result.to_dict()["estimates"][-1] == dict.fromkeys(
        ["estimate", "se", "lower", "upper", "p_value"]
    ) | {"term": "group[T.d]"}
    assert "group[T.d]" in warnings_of(result)["term_not_estimable"]
    assert "not estimable" in str(result)


def test_missing_rows_are_dropped_and_counted():
    result = analyze_with(lambda rows: rows.assign(z=rows.z.mask(rows.index < 100), y=np.nan))
    assert (site_of(result, "s0").n, site_of(result, "s0").dropped) == (200, 100)
    assert "100 of 300 at 's0' (most for 'z')" in warnings_of(result)["many_rows_dropped"]


def test_a_small_site_is_warned_of():
    assert "'s0'" in warnings_of(analyze_with(lambda rows: rows.head(40)))["small_site"]


def test_too_few_sites_is_an_error_that_gives_the_reasons():
    sites = consortium((0.5,) * 3)
    sites["s0"]["z"] = np.nan
    with pytest.raises(fedinfer.TooFewSitesError, match=r"at least 3 sites.*'s0'.*'z' is missing"):
        fedinfer.analyze(rifl_job(), sites)


def test_a_sandwich_error_that_rests_on_one_row_does_not_collapse():
    def error(variance):
        result = analyze_with(
            lambda rows: rows.assign(z=1.0 * (rows.index == 0)), "y ~ x + z", "gaussian", variance=variance
        )
        return result.details["terms"]["z"]["site_estimates"]["s0"]["se"]

    assert error("robust") == pytest.approx(error("model"), rel=0.1)


def test_survival_times_need_no_censoring():
    sites = {name: rows.assign(died=1) for name, rows in consortium().items()}
    result = fedinfer.analyze(rifl_job("Surv(time, died) ~ x", "cox"), sites)
    assert result.details["design"]["event"] == {"column": "died", "value": "1"}


def test_a_site_whose_only_level_is_no_still_takes_part():
    sites = {n: rows.assign(group=rows.group.replace("c", "no")) for n, rows in consortium().items()}
    sites["s0"]["group"] = "no"
    result = fedinfer.analyze(rifl_job("y ~ x + group"), sites)
    assert {term: vote["voters"] for term, vote in result.details["terms"].items()} == {
        "x": 5,
        "group[T.b]": 4,
        "group[T.a]": 4,
    }
