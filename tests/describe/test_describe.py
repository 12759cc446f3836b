"""`describe` against pandas on the stacked rows, and what it says of sites that differ."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fedinfer
from compute.describe.comparison import difference_of_shares
from compute.describe.grid import grid_for, points_of
from coordinator.report.pages import page
from tests.consortia import by_site, numbers_of, warnings_of
from tests.design.miscoded import SLIPS, coding_warnings, consortium
from tests.guarded import Guarded

QUARTILES = [0.25, 0.5, 0.75]


def frames(slip=None):
    return consortium(np.random.default_rng(5), slip)


def with_gaps():
    return {name: rows.assign(crp=rows.crp.mask(rows.index < 40)) for name, rows in frames().items()}


def describe(sites, policy=None, **fields):
    return fedinfer.analyze({"method": "describe", "seed": 1} | fields, sites, policy=policy)


def assert_like_pandas(figures, values, within=0.05):
    assert (figures["n"], figures["missing"]) == (values.count(), values.isna().sum())
    if figures["mean"] is None:
        assert {x: n for x, n in figures["counts"].items() if n} == values.value_counts().to_dict()
    else:
        assert [figures["mean"], figures["sd"]] == pytest.approx([values.mean(), values.std()], rel=1e-10)
    if figures["quartiles"]:
        assert figures["quartiles"] == pytest.approx(values.quantile(QUARTILES), abs=within * values.std())


@pytest.mark.parametrize(("policy", "within"), [(None, 0.05), ({}, 0.2)])
def test_overall_by_site_and_by_group(policy, within):
    sites = with_gaps()
    result, stacked = describe(sites, policy, by="male"), pd.concat(sites.values())
    assert list(result.details["columns"]) == list(stacked.columns.drop("male"))
    assert (result.provenance.rounds, result.warnings) == (1, [])
    for name, column in result.details["columns"].items():
        assert (column["overall"]["quartiles"] is None) == (column["kind"] != "number")
        assert_like_pandas(column["overall"], stacked[name], within / 2)
        for site, rows in sites.items():
            assert_like_pandas(column["by_site"][site], rows[name], within)
        for group, rows in stacked.groupby("male"):
            assert_like_pandas(column["by_group"][str(group)], rows[name], within)


def test_intervals_differences_and_the_histogram():
    result, rows = describe(frames(), by="dead", alpha=0.1), pd.concat(frames().values())
    found, columns = numbers_of(result), result.details["columns"]
    assert found.loc["age"][1:].tolist() == pytest.approx(
        stats.ttest_1samp(rows.age, 0).confidence_interval(0.9)
    )
    for term, count in {"male": rows.male.sum(), "triage[red]": (rows.triage == "red").sum()}.items():
        wilson = stats.binomtest(count, len(rows)).proportion_ci(0.9, "wilson")
        assert found.loc[term].tolist() == pytest.approx([count / len(rows), *wilson])
    age, male = rows.groupby("dead").age, rows.groupby("dead").male.mean()
    assert [columns[name]["standardised_difference"] for name in ("age", "male")] == pytest.approx(
        [np.ptp(age.mean()) / age.var().mean() ** 0.5, np.ptp(male) / (male * (1 - male)).mean() ** 0.5]
    )
    edges = [-np.inf, *columns["age"]["bin_edges"][1:-1], np.inf]
    assert columns["age"]["overall"]["histogram"] == pytest.approx(
        np.histogram(rows.age, edges)[0] / 1200, abs=2e-3
    )


def test_the_difference_of_several_levels_is_yang_and_daltons():
    first, second = np.array([0.5, 0.3, 0.2]), np.array([0.3, 0.3, 0.4])
    covariance = sum(np.diag(p[1:]) - np.outer(p[1:], p[1:]) for p in (first, second)) / 2
    gap = (first - second)[1:]
    assert difference_of_shares(first, second) == pytest.approx(
        (gap @ np.linalg.solve(covariance, gap)) ** 0.5
    )


@pytest.mark.parametrize("scale", [1e-9, 1, 7.3, 1e12])
@pytest.mark.parametrize("offset", [0, -50, 1e6])
def test_any_units(scale, offset):
    values = pd.Series(scale * (offset + np.random.default_rng(1).lognormal(0, 1.2, 500)))
    result = describe({"a": pd.DataFrame({"v": values[:200]}), "b": pd.DataFrame({"v": values[200:]})})
    assert_like_pandas(result.details["columns"]["v"]["overall"], values)
    points = points_of(grid := grid_for(values.mean(), values.std()))
    assert points.size == grid.size
    assert (np.diff(points) > 0).all()


def test_the_order_of_rows_and_sites_changes_nothing():
    shuffled = {name: rows.sample(frac=1, random_state=1) for name, rows in reversed(frames().items())}
    first, second = (describe(sites, {}).details["columns"]["glucose"] for sites in (frames(), shuffled))
    assert first["overall"]["quartiles"] == pytest.approx(second["overall"]["quartiles"])


def test_partitioned_rows_give_the_same(tmp_path):
    rows = with_gaps()["a"].sort_values("triage")
    for start in range(0, 300, 100):
        rows[start : start + 100].to_parquet(tmp_path / f"{start}.parquet", index=False)
    job = {"method": "describe", "by": "triage"}
    parts, whole = (Guarded({"a": data}).run(job).details["columns"] for data in (tmp_path, rows))
    for name, column in parts.items():
        for key in ("n", "missing", "counts", "mean", "sd", "quartiles"):
            assert column["by_group"]["red"][key] == pytest.approx(whole[name]["by_group"]["red"][key])


@pytest.mark.parametrize("slip", [slip for slip in SLIPS if slip != "reversed outcome"])
def test_slips_in_the_coding(slip):
    column = SLIPS[slip][0]
    result = describe(
        frames(slip),
        columns=[column],
        levels={"triage": ["green", "orange", "red"]} if column == "triage" else {},
    )
    (message,) = coding_warnings(result)
    assert "'c'" in message


def test_a_code_that_every_site_uses():
    sites = {name: SLIPS["999 in 30 ages"][1](rows) for name, rows in frames().items()}
    (message,) = coding_warnings(describe(sites, {}, columns=["age"]))
    assert "'age' is about 999" in message


def test_columns_that_a_site_lacks_has_empty_or_has_as_text():
    sites = frames()
    sites["a"] = sites["a"].drop(columns=["crp", "male"]).rename(columns={"age": "AGE"})
    sites["b"] = sites["b"].assign(
        crp=np.nan, weight=sites["b"].triage, smoker=1 * (sites["b"].smoker == "yes")
    )
    result = describe(sites, by="male")
    columns = result.details["columns"]
    assert {site: why["code"] for site, why in columns["crp"]["absent"].items()} == {
        "a": "unknown_column",
        "b": "empty_column",
    }
    assert (columns["crp"]["overall"]["n"], columns["crp"]["overall"]["missing"]) == (600, 300)
    assert (columns["AGE"]["overall"]["n"], columns["AGE"]["ungrouped"]) == (1200, ["a"])
    assert sum(columns["smoker"]["overall"]["counts"][level] for level in ("no", "yes")) == 1200
    assert "'weight' is text at 'b'" in warnings_of(result)["coding_differs"]
    assert "'crp' at 'a'" in warnings_of(result)["columns_not_shared"]
    assert "no such column" in page([result])
    assert "Table 1" in str(result)


def test_the_tables_show_what_a_policy_hides():
    sites = frames()
    sites["a"] = sites["a"].assign(crp=sites["a"].crp.mask(sites["a"].index >= 5))
    sites["b"] = sites["b"].assign(age=sites["b"].age.mask(sites["b"].index == 0))
    sites["c"] = sites["c"].drop(columns="male")
    result = describe(sites, {}, columns=["age", "crp"], by="male")
    sparse = result.details["columns"]["crp"]["by_site"]["a"]
    assert (sparse["missing"], sparse["suppressed"], sparse["missing_share"]) == (291, 9, pytest.approx(0.97))
    lines = [line.split() for line in str(result).splitlines()]
    hidden = str(result.details["columns"]["age"]["overall"]["suppressed"])
    assert next(line for line in lines if line[:2] == ["age,", "mean"])[-2:] == [hidden, "300"]
    assert ["age,", "left", "out", "0", hidden, "0", "0"] in lines


def test_levels_make_codes_a_category_in_that_order():
    result = describe(
        frames(), columns=["male", "triage"], by="male", levels={"male": [1, 0], "triage": ["red"]}
    )
    assert [row.term for row in result.estimates][:3] == ["male[1]", "male[0]", "triage[red]"]
    assert list(result.details["groups"]) == ["1", "0"]


def test_dates_and_codes_with_leading_zeros(tmp_path):
    (tmp_path / "a.csv").write_text("seen,icd\n" + "2024-03-31,0389\n2024-04-01,389\n" * 10)
    result = describe({"a": tmp_path / "a.csv"}, levels={"icd": ["0389"]})
    assert result.details["columns"]["seen"]["absent"]["a"]["reason"] == "it holds dates"
    assert [row.estimate for row in result.estimates] == [None, 0.5, 0.5]
    assert not result.warnings


def test_one_row_and_a_constant():
    result = describe({"a": pd.DataFrame({"v": [2.5], "w": ["<b>"]}), "b": pd.DataFrame({"v": [2.5] * 9})})
    assert (result.estimates[0].estimate, result.estimates[0].se) == (2.5, 0)
    assert "<b>" not in page([result])


@pytest.mark.parametrize(
    ("fields", "error", "phrase"),
    [
        ({"columns": ["agee"]}, fedinfer.DataError, "No site has the column 'agee'. Did you mean 'age'"),
        ({"columns": ["age", "Age"]}, fedinfer.SpecError, "more than once"),
        ({"by": "weight"}, fedinfer.DataError, "too many levels.*another `by`"),
        ({"by": "smokr"}, fedinfer.DataError, "did you mean 'smoker'"),
        ({"levels": {"triag": ["red"]}}, fedinfer.SpecError, "Did you mean 'triage'"),
    ],
)
def test_mistakes(fields, error, phrase):
    with pytest.raises(error, match=phrase):
        describe(frames(), **fields)


@pytest.mark.slow
def test_the_stroke_trial(real):
    rows = real("ist")
    result = describe(by_site(rows), by="aspirin")
    assert len(result.details["columns"]) == 30
    for name, column in result.details["columns"].items():
        assert_like_pandas(column["overall"], rows[name])
        assert_like_pandas(column["by_site"]["UK"], rows[name][rows.site == "UK"])
        assert_like_pandas(column["by_group"]["1"], rows[name][rows.aspirin == 1])
    assert not coding_warnings(result)
    for policy in (None, {}):
        assert not coding_warnings(describe(by_site(real("randhie")), policy))


@pytest.mark.parametrize("without", ["", "hungarian"])
def test_the_swiss_cholesterol(real, without):
    swiss, veterans = coding_warnings(describe(by_site(real("heart").query("site != @without")), {}))
    assert "'chol' is 0 in every row at 'switzerland'" in swiss
    assert "'va'" in veterans
