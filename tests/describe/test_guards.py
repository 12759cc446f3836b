"""Ways to read a patient's value through `describe`, alone or beside other analyses."""

import json
import re

import numpy as np
import pytest

from compute.describe.grid import grid_for, nearest_points, points_of
from protocol.formula.parser import parse_formula
from protocol.methods.describe import DescribeColumns, Grid
from protocol.methods.design import DescribeDesign, Model
from protocol.methods.registry import Request
from protocol.service.api import Assignment
from site_agent.guards.blurring.column_release import secret_blocks
from site_agent.guards.permission.admission import Heading, Pass
from site_agent.guards.permission.approvals import HeldReply
from site_agent.guards.policy import Policy
from site_agent.worker_messages import Answer
from tests.consortia import numbers_of, site_of
from tests.disclosure.ways import most_on_two_rows, patients, rows_used, sums_of
from tests.guarded import Guarded

MODEL = {"method": "pooled", "family": "gaussian", "formula": "lab ~ age + male"}


def summary(sites, column, **fields):
    sites.run({"method": "describe", "columns": [column]} | fields)
    return sites.exchanges[0].reply["columns"][0]


def described_rows(sites, rows, column, by=None):
    """Which rows a `describe` summed over. Its reply must agree."""
    reply, access = summary(sites, column, by=by), sites.rows["h"].single_columns()
    kept = access.column(column, False, by and access.grouping(by, 40).factor).usable.kept
    used = rows[[column, *filter(None, [by])]].notna().all(axis=1).to_numpy() & (
        True if kept is None else kept
    )
    parts = reply.get("numbers") or [{"rows": sum(part["rows"].values())} for part in reply["counts"]]
    assert used.sum() == sum(part["rows"] for part in parts)
    return used


@pytest.mark.parametrize("rows", [12, 40, 300])
def test_the_three_lowest_and_highest_values_are_never_drawn(rows):
    for seed in range(20):
        values = np.random.default_rng(seed).normal(50, 10, rows)
        grid = grid_for(values.mean(), values.std())
        # Points of three rows each are not moved.
        ranked = np.sort(nearest_points(values, grid))[::3].repeat(3)
        ranked[:3], ranked[-3:] = 0, grid.size - 1
        sent = np.flatnonzero(secret_blocks(np.bincount(ranked, minlength=grid.size), 3, seed))
        assert ranked[3] <= sent.min() <= sent.max() <= ranked[-4]


def test_a_guess_at_the_rows_cannot_be_checked_against_the_blocks():
    """The two sites have the same values of the column, and differ in others."""
    sites = [Guarded({"h": patients(seed).assign(lab=patients().lab)}) for seed in (0, 1)]
    first, second = (summary(own, "lab")["numbers"][0] for own in sites)
    assert first["mean"] == pytest.approx(second["mean"])
    assert first["blocks"] != second["blocks"]


def test_a_block_does_not_show_the_group_of_the_only_patient_with_its_value():
    found = []
    for seed in range(200):
        rng, grid = np.random.default_rng(seed), grid_for(0, 1)
        points, hiv = nearest_points(rng.normal(size=100), grid), rng.random(100) < 0.3
        sent = np.flatnonzero(secret_blocks(np.bincount(points[hiv], minlength=grid.size), 3, seed))
        found += [hiv[points == point].item() for point in sent if (points == point).sum() == 1]
    assert np.mean(found) < 0.5


def test_no_number_in_a_reply_is_a_patients():
    rows = patients()[["ward"]].assign(v=np.random.default_rng(0).lognormal(3, 1, 300))
    reply = summary(Guarded({"h": rows}), "v", by="ward")
    sent = [*map(float, re.findall(r"\d+\.\d+", json.dumps(reply))), *points_of(Grid(**reply["grid"]))]
    assert not np.isclose(np.array(sent)[:, None], rows.v.to_numpy(), rtol=1e-7).any()


def test_the_difference_of_two_histograms_does_not_place_the_rows_between_them():
    def errors(release):
        for seed in range(60):
            values = np.random.default_rng(seed).normal(size=303)
            grid = grid_for(0, 1)
            shapes = [
                np.bincount(nearest_points(own, grid), minlength=grid.size) for own in (values, values[3:])
            ]
            below = [np.cumsum(found := release(own)) * own.sum() / sum(found) for own in shapes]
            # The best step from 0 to 3 rows is at their median.
            guess = points_of(grid)[np.argmin(np.cumsum(below[0] - below[1] - 1.5))]
            yield abs(guess - np.median(values[:3]))

    assert np.median([*errors(lambda counts: counts)]) < 0.08
    assert np.median([*errors(lambda counts: secret_blocks(counts, 3, 1))]) > 0.25


def test_asking_again_gives_nothing_new():
    sites = Guarded({"h": patients()})
    assert summary(sites, "lab", seed=1) | {"name": "LAB"} == summary(sites, "LAB", seed=2)


@pytest.mark.parametrize("count", [1, 2])
def test_one_rare_value_looks_like_two_and_its_group_is_not_told(count):
    rows = patients().assign(icu=lambda r: 1 * (r.index < count), cost=lambda r: 731.5 * r.icu)
    sites = Guarded({"h": rows.assign(note=np.where(rows.icu, "SECRET", "none"))})
    for column, level in {"icu": "0", "cost": "0", "note": "none"}.items():
        reply = summary(sites, column, by="ward")
        assert (reply["counts"], reply["suppressed"]) == ([{"rows": {level: 297}}], 3)
    lower, upper = numbers_of(sites.run({"method": "describe", "columns": ["icu"]})).loc["icu"][1:]
    assert lower <= count / 300 < upper


def test_a_rare_level_or_cell_is_left_out():
    rows = patients().assign(ward=lambda r: r.ward.mask(r.index == 0, "SECRET"))
    rows.loc[1:5, ["ward", "male"]] = [["south", 1], *[["south", 0]] * 4]
    sites = Guarded({"h": rows})
    for column, by in (("ward", "male"), ("male", "ward"), ("age", "ward")):
        reply = summary(sites, column, by=by)
        assert "secret" not in json.dumps(sites.exchanges[0].reply).lower()
        assert all(n >= 3 for part in reply.get("counts", ()) for n in part["rows"].values())


def test_a_value_that_dominates_its_group_is_left_out():
    rows = patients().assign(ward=lambda r: r.ward.mask(r.index < 6, "south"))
    rows.loc[:5, "lab"] = [150, 150.1, 150.2, 150.3, 150.4, 230]
    assert not described_rows(Guarded({"h": rows}), rows, "lab", "ward")[5]


def test_the_rows_that_are_left_out_leave_no_value_alone_in_its_group():
    for seed in range(6):
        rows = patients(seed, 60)[["lab"]].assign(ward=lambda r: np.where(r.index < 10, "a", "b"))
        rows.loc[:9, "lab"] = [*[150] * 6, 233.1, 171.7, 120.3, np.nan]
        used = described_rows(Guarded({"h": rows}), rows, "lab", "ward")
        assert used[6:9].sum() in (0, 3) or used[:6].sum() < 2


def test_a_gap_in_by_does_not_tell_whether_that_patient_has_the_rare_value():
    def reply(rare):
        rows = patients().assign(
            hiv=lambda r: 1 * (r.index == rare), male=lambda r: r.male.mask(r.index == 0)
        )
        return summary(Guarded({"h": rows}), "hiv", by="male")

    assert reply(0) == reply(1)


@pytest.mark.parametrize("cases", [12, 17])
def test_whether_a_flag_is_split_does_not_tell_one_patient_from_two(cases):
    def parts(men):
        rows = patients()
        chosen = [*rows.index[rows.male == 1][:men], *rows.index[rows.male == 0][: cases - men]]
        return len(
            summary(Guarded({"h": rows.assign(hiv=1 * rows.index.isin(chosen))}), "hiv", by="male")["counts"]
        )

    assert parts(1) == parts(2)


def test_identifiers_and_barred_columns():
    sites = Guarded({"h": patients()}, identifiers=["mrn"], columns=["mrn", "age"])
    assert list(sites.run({"method": "describe"}).details["columns"]) == ["age"]
    assert [summary(sites, name)["failure"]["code"] for name in ("MRN", "lab")] == ["identifiers", "columns"]


def test_nothing_is_said_of_too_few_values():
    def reply(count, value):
        return summary(Guarded({"h": patients().assign(v=[value] * count + [None] * (300 - count))}), "v")

    assert reply(1, 7.5) == reply(9, "text")


@pytest.mark.parametrize("gaps", [[7], [7, 8, 9]])
@pytest.mark.parametrize("model_first", [False, True])
def test_no_difference_from_a_model_falls_on_a_row_or_two(gaps, model_first):
    def most_exposed(**policy):
        rows = patients().assign(weight=lambda r: r.weight.mask(r.index.isin(gaps)))
        sites, sums = Guarded({"h": rows}, **policy), []
        for is_model in (model_first, not model_first):
            if is_model:
                sites.describe("h", MODEL | {"formula": "lab ~ age + male + weight"})
                sums.append(sums_of(rows, rows_used(sites, rows), ["lab", "age", "male"]))
            else:
                sums += [
                    sums_of(rows, described_rows(sites, rows, name, "male"), [name, "male"])
                    for name in ("age", "lab")
                ]
        return most_on_two_rows(*sums)

    assert most_exposed() < 0.9995 < most_exposed(near_duplicates="allow")


def test_two_groupings_that_differ_in_one_patient():
    def most_exposed(**policy):
        rows = patients().assign(dialysis=lambda r: r.icu ^ (r.index == 7))
        sites = Guarded({"h": rows}, **policy)
        return most_on_two_rows(
            *(sums_of(rows, described_rows(sites, rows, "lab", by), [by]) for by in ("icu", "dialysis"))
        )

    assert most_exposed() < 0.9995 < most_exposed(near_duplicates="allow")


def test_a_site_that_allows_only_describe_answers_no_other_task():
    task = DescribeDesign(model=Model(formula=parse_formula("lab ~ log(age)"), outcome="continuous"))
    assert (
        Guarded({"h": patients()}, methods=["describe"]).ask("h", task, "describe")["code"]
        == "unsupported_task"
    )


def test_approving_one_column_releases_no_other():
    def scope(**fields):
        request = Request(method="describe", dataset="d", task=DescribeColumns(**fields)).text()
        assignment = Assignment(id="1", analysis="a", analyst="ana", round=1, request=request)
        admitted = Pass(Heading.of(assignment), Policy(approval="analysis"), 1, 1, 1)
        return HeldReply.of(assignment, admitted, Answer("")).scope

    assert len({scope(), scope(by="ward"), scope(columns=["age"]), scope(columns=["hiv"])}) == 4


def test_each_new_summary_of_a_column_is_charged_to_it_alone():
    sites = Guarded({"h": patients()}, max_summaries=2)
    replies = [summary(sites, "lab", by=by) for by in ("male", "icu", "male", "ward")]
    assert [reply.get("failure", {}).get("code") for reply in replies] == [None, None, None, "max_summaries"]
    assert all(len(summary(sites, name, by="male")["numbers"]) == 2 for name in ("age", "sbp", "weight"))


def test_a_model_after_it_keeps_its_rows():
    sites = Guarded({"h": patients()})
    sites.run({"method": "describe", "by": "treated"})
    assert site_of(sites.run(MODEL), "h").n == 300


def test_a_wide_table_with_gaps_leaves_sets_of_rows_for_later():
    rng = np.random.default_rng(0)
    gappy = {f"v{k}": np.where(rng.random(300) < 0.3, np.nan, rng.normal(size=300)) for k in range(12)}
    sites = Guarded({"h": patients().assign(**gappy)}, max_row_sets=10)
    columns = sites.run({"method": "describe", "columns": [*gappy, "age"]}).details["columns"]
    assert (columns["v11"]["absent"]["h"]["code"], columns["age"]["overall"]["n"]) == ("max_row_sets", 300)
    assert site_of(sites.run(MODEL | {"formula": "lab ~ v11"}), "h").status == "used"


@pytest.mark.parametrize("gaps", range(1, 12))
def test_a_cohorts_rounded_counts_cost_no_site(gaps):
    rows = patients()
    rows.loc[rows.index[rows.age > 50][:gaps], "weight"] = np.nan
    job = {"method": "describe", "columns": ["age", "weight"], "by": "treated", "where": "age > 50"}
    result = Guarded({"h": rows}).run(job)
    assert result.sites[0].status == "used"
    assert result.estimates[1].estimate == pytest.approx(rows.weight[rows.age > 50].mean(), abs=0.5)
