"""`survival` against R, against a literal Kaplan–Meier, and on awkward data."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fedinfer
from tests.consortia import by_site, consortium, numbers_of, site_of, warnings_of
from tests.secure.groups import GROUP, protected, tiny_sites

R = json.loads(Path(__file__).with_name("reference.json").read_text())
JOB = {"method": "survival", "formula": "Surv(time, died) ~ group", "times": [0.25, 0.5, 1.5]}


def stroke_job(group, days):
    return {"method": "survival", "formula": f"Surv(time, event) ~ {group}", "times": list(range(days + 1))}


@pytest.mark.parametrize("group", [name for name in R if name != "days"])
def test_the_stroke_trials_curves_and_test_are_rs(real, group):
    result, expected = fedinfer.analyze(stroke_job(group, R["days"][-1]), by_site(real("ist"))), R[group]
    groups, daily = result.details["groups"].values(), result.to_frame().set_index("term")
    rows = daily.loc[[f"S({day})[{name}]" for name in result.details["groups"] for day in R["days"]]]
    for ours, theirs in {"estimate": "survival", "se": "se", "lower": "lower", "upper": "upper"}.items():
        np.testing.assert_allclose(rows[ours], expected[theirs], atol=1e-8)
    np.testing.assert_allclose(daily[["estimate", "lower", "upper"]].sum(), expected["daily_sums"], atol=1e-6)
    assert [own["at_risk"][day] for own in groups for day in R["days"]] == expected["at_risk"]
    assert [own["events"] for own in groups] == expected["events"]
    assert [own["restricted_mean"]["estimate"] for own in groups] == pytest.approx(expected["mean"], abs=1e-6)
    assert [own["restricted_mean"]["se"] for own in groups] == pytest.approx(expected["mean_se"], abs=1e-6)
    medians = [own["median"][end] for own in groups for end in ("estimate", "lower", "upper")]
    assert medians == pytest.approx([t if t and t <= R["days"][-1] else None for t in expected["median"]])
    assert result.details["log_rank"]["statistic"] == pytest.approx(expected["log_rank"][0], abs=1e-6)


def test_a_few_times_give_what_the_daily_grid_does(real):
    result = fedinfer.analyze(stroke_job("aspirin", 0) | {"times": [180, 14]}, by_site(real("ist")))
    expected = [
        R["aspirin"]["survival"][k * len(R["days"]) + R["days"].index(day)]
        for k in (0, 1)
        for day in (14, 180)
    ]
    assert list(numbers_of(result).estimate.items())[1] == ("S(180)[aspirin=0]", pytest.approx(expected[1]))
    np.testing.assert_allclose(numbers_of(result).estimate, expected, atol=1e-8)


@pytest.mark.parametrize("group", ["1", "aspirin"])
def test_the_default_policy_moves_the_stroke_trials_curve_little(real, group):
    exact, blurred = (
        fedinfer.analyze(stroke_job(group, 180), by_site(real("ist")), policy=p) for p in (None, {})
    )
    assert 0 < (numbers_of(exact) - numbers_of(blurred)).estimate.abs().max() < 0.005
    assert (exact.details["blurred"], blurred.details["blurred"]) == (False, True)


def literal(rows, time):
    share = 1.0
    for moment in np.unique(rows.time[(rows.died == 1) & (rows.time <= time)]):
        share *= 1 - ((rows.time == moment) & (rows.died == 1)).sum() / (rows.time >= moment).sum()
    return share


def test_times_that_are_not_whole_lose_next_to_nothing_to_the_grid():
    frames = consortium()
    rows = pd.concat(frames.values())
    expected = [literal(own, time) for _, own in rows.groupby("group") for time in JOB["times"]]
    np.testing.assert_allclose(numbers_of(fedinfer.analyze(JOB, frames)).estimate, expected, atol=3e-4)


def test_units_and_the_order_of_rows_and_sites_change_nothing_else():
    frames = consortium()
    other = {f"{9 - k}": rows.assign(time=rows.time * 365.25)[::-1] for k, rows in enumerate(frames.values())}
    first = fedinfer.analyze(JOB, frames)
    second = fedinfer.analyze(JOB | {"times": [365.25 * time for time in JOB["times"]]}, other)
    np.testing.assert_allclose(numbers_of(first), numbers_of(second), rtol=1e-9)
    assert first.details["log_rank"] == pytest.approx(second.details["log_rank"])
    for key in ("median", "restricted_mean"):
        before, after = (result.details["groups"]["group=a"][key] for result in (first, second))
        assert after["lower"] == pytest.approx(365.25 * before["lower"])


@pytest.mark.parametrize("policy", [None, {}])
def test_a_site_without_a_group_or_without_events_still_counts(policy):
    frames = consortium()
    frames["s0"], frames["s1"] = frames["s0"].query("group != 'a'"), frames["s1"].assign(died=0)
    result, rows = fedinfer.analyze(JOB, frames, policy=policy), pd.concat(frames.values())
    assert result.details["groups"]["group=a"]["rows"] == (rows.group == "a").sum()
    assert (result.details["events"]["s1"], result.details["log_rank"]["df"]) == (0, 2)
    expected = literal(rows[rows.group == "a"], 0.5)
    row = result.estimates[1]
    assert row.estimate == pytest.approx(expected, abs=2 * row.se if policy == {} else 3e-4)


def test_a_group_without_events_gets_an_interval_that_has_a_width():
    frames = {
        "h": pd.DataFrame(
            {"time": [5.0] * 30 + [1, 2, 3, 5], "died": [0] * 30 + [1] * 4, "group": ["a"] * 30 + ["b"] * 4}
        )
    }
    result = fedinfer.analyze(JOB | {"times": [2, 5]}, frames)
    assert numbers_of(result).loc["S(5)[group=a]"].tolist() == pytest.approx([1, 0.025 ** (1 / 30), 1])
    assert (result.estimates[-1].estimate, result.estimates[-1].upper) == (0, None)
    a, b = (result.details["groups"][f"group={name}"] for name in "ab")
    assert [a["restricted_mean"][end] for end in ("lower", "upper")] == pytest.approx(
        [5 * 0.025 ** (1 / 30), 5]
    )
    gap, own = b["restricted_mean_difference"], b["restricted_mean"]
    assert gap["lower"] == pytest.approx(own["lower"] - 5)
    assert gap["upper"] > own["upper"] - 5 + 0.05
    # R takes the middle of a stretch at exactly a half.
    assert result.details["groups"]["group=b"]["median"]["estimate"] == pytest.approx(2.5, abs=0.01)
    assert "'group=b' at 2" in warnings_of(result)["small_sample"]


def test_times_beyond_the_follow_up_have_no_estimate():
    frames = {
        name: rows.assign(died=rows.died * (rows.time < 1), time=rows.time.clip(upper=1))
        for name, rows in consortium().items()
    }
    for policy in (None, {}):
        result = fedinfer.analyze(JOB | {"times": [0.5, 1, 2, 1e6]}, frames, policy=policy)
        assert [row.estimate is None for row in result.estimates] == [False, False, True, True] * 3
        assert "'group=a' from 2" in warnings_of(result)["beyond_follow_up"]
        assert (result.details["restricted_to"], result.details["groups"]["group=a"]["at_risk"][2]) == (1, 0)
    with pytest.raises(fedinfer.AnalysisError, match="follow-up ends long before 365"):
        fedinfer.analyze(JOB | {"times": [365]}, frames)


def test_groups_that_never_meet_at_a_site_are_not_compared():
    frames = {name: rows.assign(group=name) for name, rows in consortium((0.5, 0.5)).items()}
    result = fedinfer.analyze(JOB, frames)
    assert result.details["log_rank"] is None
    assert "groups_not_compared" in warnings_of(result)


def test_without_times_round_ones_are_chosen_and_a_condition_can_be_the_group(real):
    job = {"method": "survival", "formula": "Surv(time, event) ~ old", "derive": {"old": "age > 75"}}
    result = fedinfer.analyze(job, by_site(real("ist")), policy={})
    assert (result.details["times"], list(result.details["groups"])) == (
        [50, 100, 150, 200],
        ["old=0", "old=1"],
    )
    assert "Log-rank test" in str(result)
    assert sum(line.get_linewidth() > 1 for line in result.plot().axes[0].lines) == 2


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"formula": "died ~ group"}, r"need Surv\(time, event\)"),
        ({"formula": "Surv(z, time, died) ~ group"}, "at risk from zero"),
        ({"formula": "Surv(time, died) ~ group + strata(sick)"}, "Name the groups plainly"),
        ({"formula": "Surv(time, died) ~ log(x)"}, "cannot define groups"),
        ({"formula": "Surv(time, died) ~ I(round(10 * x))"}, r"groups, and a job may have 20.*cut\("),
        ({"formula": "Surv(time, died) ~ ward"}, "no column 'ward'"),
        ({"where": "died == 0"}, "'died' is '0' in every row"),
        ({"times": [0]}, "above zero"),
        ({"times": [-1, 5]}, "greater than or equal to 0"),
        ({"times": [1, 1 + 1e-12]}, "too close"),
    ],
)
def test_a_bad_job_names_its_cause(change, cause):
    with pytest.raises(fedinfer.FedinferError, match=cause):
        fedinfer.analyze(JOB | change, consortium((0.5, 0.5)))


def test_sites_too_small_to_answer_give_one_curve_in_a_secure_sum():
    frames, job = tiny_sites(12, 9), JOB | {"formula": "Surv(time, died) ~ sick"}
    result = protected(frames).run(job)
    exact = fedinfer.analyze(job, frames)
    assert site_of(result, GROUP).n == 108
    assert ((result.to_frame().estimate - exact.to_frame().estimate).abs() < 2 * result.to_frame().se).all()
    # Without the blur, the total is that of the sites' own tables, and the test is within sites.
    plain = protected(frames, min_cell=1).run(job)
    np.testing.assert_allclose(numbers_of(plain), numbers_of(exact), atol=0.02)
    assert plain.details["log_rank"] == pytest.approx(exact.details["log_rank"], rel=1e-6)


@pytest.mark.parametrize("policy", [{}, {"secure_sum": "always"}], ids=["alone", "in a secure sum"])
def test_times_that_fall_on_visits_stay_on_them(policy):
    frames = {
        name: rows.assign(time=np.ceil(3 * rows.time).clip(upper=4) / 3, died=rows.died * (rows.time < 4 / 3))
        for name, rows in consortium().items()
    }
    job = JOB | {"times": [k / 6 for k in range(1, 9)]}
    exact, blurred = (fedinfer.analyze(job, frames, policy=own).to_frame() for own in (None, policy))
    shares = blurred.estimate.to_numpy().reshape(3, 8)
    np.testing.assert_array_equal(shares[:, 1:-1:2], shares[:, 2::2])
    assert ((blurred.estimate - exact.estimate).abs() <= 2 * blurred.se).all()


def test_a_median_that_the_grid_cannot_place_is_warned_of():
    assert "coarse_grid" not in warnings_of(fedinfer.analyze(JOB, consortium()))
    assert (
        "'group=a'" in warnings_of(fedinfer.analyze(JOB | {"times": [0.1, 40]}, consortium()))["coarse_grid"]
    )


def test_no_event_is_blurred_past_the_end_of_follow_up():
    rng = np.random.default_rng(0)
    frames = {
        site: pd.DataFrame({"time": [*rng.integers(1, 366, 6), *[365] * 30], "died": [1] * 6 + [0] * 30})
        for site in range(30)
    }
    job = {"method": "survival", "formula": "Surv(time, died) ~ 1", "times": [365]}
    result = fedinfer.analyze(job, frames, policy={})
    assert result.details["blurred"]
    (row,) = result.estimates
    assert row.estimate == pytest.approx(30 / 36)
    power = np.exp(1.959964 * row.se / (row.estimate * -np.log(row.estimate)))
    assert row.lower == pytest.approx(row.estimate**power)


def test_before_the_first_block_an_interval_allows_for_the_events_in_it():
    rows = pd.DataFrame({"time": [50, 100, 150, 200, 250, 300, *[365] * 94], "died": [1] * 6 + [0] * 94})
    job = {"method": "survival", "formula": "Surv(time, died) ~ 1", "times": [0, 365]}
    first, _ = fedinfer.analyze(job, {"h": rows}, policy={}).estimates
    assert (first.estimate, first.lower) == pytest.approx((1, 0.025 ** (6 / 100)))
