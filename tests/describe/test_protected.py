"""`describe` at sites with secure sums."""

import json

import numpy as np
import pandas as pd
import pytest

import fedinfer
from coordinator.report.pages import page
from fedinfer._demo.federation import LocalFederation
from protocol.formula.parser import parse_formula
from protocol.methods.describe import DescribeOneColumn
from protocol.methods.design import ListColumns, Model
from protocol.methods.tasks import Task
from tests.consortia import hospital, site_of
from tests.describe.test_describe import assert_like_pandas
from tests.secure.groups import GROUP, pooled, protected, tiny_sites
from tests.servers.processes import name_peers, start

JOB = {"method": "describe", "columns": ["x", "group", "sick"]}


def kinds_from(sites, name):
    return {exchange.reply["kind"] for exchange in sites.exchanges if exchange.site == name}


@pytest.mark.parametrize("by", [None, pytest.param("died", marks=pytest.mark.slow)])
def test_sites_that_are_too_small_alone_are_described_as_one(by):
    frames = tiny_sites(10, 9)
    sites, rows = protected(frames), pd.concat(frames.values())
    result = sites.run(JOB | {"by": by})
    assert [(site.name, site.n, site.members) for site in result.sites] == [(GROUP, 90, list(frames))]
    for name, column in result.details["columns"].items():
        assert (list(column["by_site"]), column["in_total"]) == ([GROUP], list(frames))
        assert_like_pandas(column["overall"], rows[name], 0.3)
        if by:
            assert_like_pandas(column["by_group"]["1"], rows[name][rows.died == 1], 0.4)
    assert result.details["columns"]["x"]["overall"]["quartiles"]
    assert GROUP in page([result])
    assert sites.exchanges[0].reply == {"kind": "column_summaries", "deferred": JOB["columns"]}
    assert kinds_from(sites, "s01") == {"column_summaries", "standing", "review_share"}
    assert not any(e.reply.get("reply") for e in sites.exchanges)


def test_beside_a_site_that_answers_alone_and_one_without_secure_sums():
    frames = tiny_sites(4, 9) | {"large": hospital(20), "plain": hospital(21)}
    frames["large"]["x"] += 1
    sites = protected(frames)
    sites.load("plain", frames["plain"], secure_sum="never")
    result = sites.run(JOB)
    column = result.details["columns"]["x"]
    assert {site.name: site.n for site in result.sites} == {"large": 300, "plain": 300, GROUP: 36}
    assert_like_pandas(column["overall"], pd.concat(frames.values()).x, 0.1)
    assert_like_pandas(column["by_site"]["large"], frames["large"].x, 0.15)


def test_a_site_that_could_cover_for_smaller_ones_does_not_answer_alone():
    sites = protected(tiny_sites(3, 40))
    assert site_of(sites.run(JOB | {"columns": ["x"]}), GROUP).n == 120
    assert sites.run({"method": "meta", "family": "gaussian", "formula": "y ~ x"}).sites[0].n == 40


def test_sites_that_always_sum_never_answer_alone():
    sites = protected({name: hospital(k) for k, name in enumerate("ab")}, secure_sum="always")
    with pytest.raises(fedinfer.TooFewSitesError, match="min_peers"):
        sites.run(JOB)
    assert "mean" not in json.dumps([exchange.reply for exchange in sites.exchanges])


def test_the_blocks_of_a_total_rest_on_every_sites_secret():
    def blocks(frames):
        return protected(frames).run(JOB | {"columns": ["x"]}).details["columns"]["x"]["overall"]["quartiles"]

    frames = tiny_sites(4, 15)
    assert blocks(frames) == blocks(frames) != blocks(frames | {"s03": frames["s03"].assign(z=1.5)})


def test_a_lone_level_and_an_outlier_stay_out_of_the_total():
    frames = tiny_sites(8, 9)
    frames["s03"].loc[0, ["group", "x"]] = "SECRET", 1e4
    result = protected(frames).run(JOB)
    columns = result.details["columns"]
    assert "secret" not in result.model_dump_json().lower()
    assert columns["x"]["overall"]["sd"] < 2
    assert all(columns[name]["overall"]["suppressed"] >= 3 for name in ("x", "group"))


@pytest.mark.slow
def test_one_missing_value_does_not_show_beside_a_model():
    frames = tiny_sites(8, 9)
    frames["s03"].loc[0, "z"] = np.nan
    sites = protected(frames)
    described = sites.run(JOB).details["columns"]["x"]["overall"]["n"]
    assert described == 72
    assert 60 <= site_of(sites.run(pooled()), GROUP).n <= described - 3


def test_a_site_that_lacks_a_column_stays_on_the_roster():
    frames = tiny_sites(6, 9)
    frames["s02"] = frames["s02"].drop(columns="exposure")
    sites = protected(frames)
    columns = sites.run(JOB | {"columns": ["x", "exposure"]}).details["columns"]
    assert columns["exposure"]["absent"]["s02"]["code"] == "unknown_column"
    # With exactly 45 rows, a model with and one without the column would differ by that site alone.
    assert (columns["x"]["overall"]["n"], columns["exposure"]["overall"]["n"] in range(39, 43)) == (54, True)
    assert site_of(sites.run(pooled()), GROUP).n == 54


def test_words_and_numbers_in_one_column_stop_only_that_column():
    frames = tiny_sites(4, 9)
    frames["s01"]["group"] = [1, 2, 3] * 3
    result = protected(frames).run(JOB)
    assert result.details["columns"]["x"]["overall"]["n"] == 36
    assert any("'group'" in w.message and w.code == "coding_differs" for w in result.warnings)


def test_a_task_with_no_model_is_refused_unless_it_declares_that_it_reads_no_row(monkeypatch):
    sites = protected(tiny_sites(3, 40))
    assert sites.ask("s01", ListColumns(), "pooled")["kind"] == "column_names"
    monkeypatch.setattr(ListColumns, "reads_rows", Task.reads_rows)
    assert sites.ask("s01", ListColumns(), "pooled")["code"] == "protected"


def test_the_task_takes_no_other_model():
    model = Model(formula=parse_formula("y ~ log(x) - 1"), outcome="continuous", covariates_only=True)
    with pytest.raises(ValueError, match="one column"):
        DescribeOneColumn(model=model)


@pytest.mark.slow
def test_through_real_agents(tmp_path):
    frames = tiny_sites(3, 9)
    with LocalFederation(tmp_path) as federation:
        start(federation, frames, settings=name_peers(federation, frames))
        with fedinfer.Client(federation.url, federation.token) as client:
            analysis = client.submit(JOB | {"columns": ["x", "group"]})
            result, bundle = analysis.wait(120), analysis.bundle()
    assert fedinfer.verify(bundle) == result
    assert_like_pandas(result.details["columns"]["x"]["by_site"][GROUP], pd.concat(frames.values()).x, 0.7)
