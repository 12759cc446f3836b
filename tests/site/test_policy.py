"""An agent's rules, from its TOML file to its answers, without the network."""

import json
from contextlib import ExitStack, closing

import numpy as np
import pytest

import fedinfer
from protocol.formula.parser import parse_formula
from protocol.methods.design import DescribeDesign, ListColumns, Model
from protocol.methods.registry import Request
from protocol.service.api import Assignment
from site_agent.guards.history.old_sketches import row_hashes, rows_apart, sketch_of
from site_agent.guards.permission.admission import Admission, Heading
from site_agent.guards.permission.versions import Versions
from site_agent.rows.answering import Site
from site_agent.rows.datasets import open_datasets
from site_agent.rows.reading.formats.frames import table_from_frame
from site_agent.settings.agent_file import load_config
from site_agent.state.ledger import Ledger
from site_agent.worker_messages import Job
from tests.consortia import consortium, hospital, site_of


def request(formula="y ~ x", dataset="d", method="rifl"):
    task = (
        DescribeDesign(model=Model(formula=parse_formula(formula), outcome="continuous"))
        if formula
        else ListColumns()
    )
    return Request(method=method, dataset=dataset, task=task).text()


class Agent:
    def __init__(self, path, cleanup):
        self.config = load_config(path)
        ledger = cleanup.enter_context(closing(Ledger(self.config.state_dir)))
        self.datasets = open_datasets(self.config, ledger)
        self.site, self.gate = Site(self.datasets, Versions(ledger)), Admission(self.config, ledger)

    def answer(self, analysis="a", **fields):
        return self.site.answer(Job(analysis, request(**fields)))

    def ask(self, analysis="a", **fields):
        return json.loads(self.answer(analysis, **fields).reply)

    def admit(self, analysis="a", analyst="ana", **fields):
        assignment = Assignment(
            id="0", analysis=analysis, analyst=analyst, round=1, request=request(**fields)
        )
        return self.gate.admit(assignment, Heading.of(assignment), "s")


@pytest.fixture
def save(tmp_path):
    return lambda rows: rows.to_csv(tmp_path / "rows.csv", index=False)


@pytest.fixture
def agent(tmp_path, save):
    """Each call is a restart of one agent, with more settings."""
    save(hospital(0))
    with ExitStack() as cleanup:

        def restart(settings=""):
            path = tmp_path / "agent.toml"
            path.write_text(f'coordinator = "https://c"\n[datasets]\nd = "rows.csv"\n{settings}')
            return Agent(path, cleanup)

        yield restart


def test_only_listed_analysts_and_methods_pass(agent):
    site = agent('[policy]\nanalysts = ["ana"]\nmethods = ["rifl"]')
    assert site.admit().heading.method == "rifl"
    assert [site.admit(analyst="bob"), site.admit(method="pooled"), site.admit(dataset="e")] == [
        "analysts",
        "methods",
        "unknown_dataset",
    ]


def test_an_analysis_keeps_its_account_across_a_restart(agent):
    settings = "[policy]\nmax_rounds = 2\nmax_seconds = 10\nmax_draws = 100"
    first = agent(settings)
    first.admit()
    first.gate.charge("a", 30, 4.0)
    second = agent(settings)
    left = second.admit()
    assert (left.draws, left.seconds, second.admit()) == (70, 6.0, "max_rounds")
    second.admit("b")
    second.gate.charge("b", 0, 10.0)
    assert second.admit("b") == "max_seconds"


def test_a_column_that_is_not_allowed_looks_like_one_that_is_not_there(agent):
    site = agent('[policy]\ncolumns = ["X", "y"]')
    assert site.ask()["rows"] == 300
    assert site.ask(formula=None)["names"] == ["x", "y"]
    for name in ("visits", "visit"):
        assert site.ask(formula=f"y ~ {name}") == {"kind": "failure", "code": "columns", "columns": [name]}


def test_analyze_applies_the_lists_that_need_no_agent():
    job = {"method": "pooled", "family": "gaussian", "formula": "y ~ x", "dataset": "d"}
    for rule in ({"methods": ["rifl"]}, {"columns": ["y"]}, {"datasets": ["e"]}):
        with pytest.raises(fedinfer.TooFewSitesError, match=f"rule `{next(iter(rule))}`"):
            fedinfer.analyze(job, consortium(), policy=rule)


def test_a_cohort_is_the_rows_that_meet_every_condition_under_its_own_rules(agent):
    site, rows = (
        agent(
            '[cohorts.some]\ndataset = "d"\n'
            'where = {z = {min = 0, max = 1}, group = ["A", "b"], sick = true}\n'
            'policy = {columns = ["x", "y"]}\n[policy]\nmin_cell = 5\ndatasets = ["some"]'
        ),
        hospital(0),
    )
    kept = rows[rows.z.between(0, 1) & (rows.group != "c") & (rows.sick == 1)]
    facts = site.ask(dataset="some")
    assert (facts["rows"], facts["response"]["mean"]) == (len(kept), pytest.approx(kept.y.mean()))
    assert (site.config.policies["some"].min_cell, site.ask(dataset="some", formula="y ~ z")["code"]) == (
        5,
        "columns",
    )
    assert site.ask()["code"] == site.admit() == "unknown_dataset"


def test_a_cohorts_fault_names_its_column_to_the_operator_alone(agent):
    site = agent('[cohorts.c]\ndataset = "d"\nwhere = {hiv = 1}')
    assert site.ask(dataset="c") == {"kind": "failure", "code": "unreadable_data"}
    assert "no column 'hiv'" in site.datasets["c"].inspect().error


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ('[policy]\nmethods = ["rilf"]', "Did you mean 'rifl'"),
        ('[policy]\ndatasets = ["e"]', "not defined"),
        ('[cohorts.d]\ndataset = "d"\nwhere = {x = 1}', "more than once"),
        ('[cohorts.c]\ndataset = "e"\nwhere = {x = 1}', "is not in"),
        ('[cohorts.c]\ndataset = "d"\nwhere = {x = {mni = 1}}', "Did you mean 'min'"),
    ],
)
def test_a_slip_in_the_policy_stops_the_agent(agent, settings, cause):
    with pytest.raises(fedinfer.ConfigError, match=cause):
        agent(settings)


def test_a_changed_file_is_read_again_but_never_mixed_into_a_running_analysis(agent, save, tmp_path):
    site = agent()
    assert site.ask()["rows"] == 300
    assert site.datasets["d"].current() is site.datasets["d"].current()
    save(hospital(0, rows=120))
    assert site.ask()["code"] == agent().ask()["code"] == "data_changed"
    # The rows that were analysed are gone, so a few of the new ones hide any difference from those.
    assert site.ask("b")["rows"] == 120 - site.ask("b")["suppression"]["rows"] == 114
    (tmp_path / "rows.csv").unlink()
    assert site.ask("c") == {"kind": "failure", "code": "unreadable_data"}


CHANGES = {
    "a missing value": lambda rows, k: rows.assign(z=rows.z.mask(rows.index < k)),
    "a shuffled file without some": lambda rows, k: rows.iloc[k:, ::-1].sample(frac=1, random_state=0),
}


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
@pytest.mark.parametrize(("fewer", "near"), [(0, None), (1, "first"), (2, "first"), (40, None)])
def test_rows_that_nearly_repeat_an_earlier_analysis_are_noticed(agent, save, change, fewer, near):
    assert agent().answer("first").near is None
    save(change(hospital(0), fewer))
    if near:
        assert (
            agent('[policy]\nnear_duplicates = "refuse"').ask("second", formula="y ~ x + z")["code"]
            == "near_duplicates"
        )
    answer = agent().answer("third", formula="y ~ x + z")
    assert (answer.code, answer.near) == (None, near)


def test_a_cohort_that_nearly_repeats_its_dataset_is_refused(agent):
    second_lowest = np.sort(hospital(0).z)[1] - 1e-9
    site = agent(
        f'[cohorts.c]\ndataset = "d"\nwhere = {{z = {{min = {second_lowest}}}}}\n'
        '[policy]\nnear_duplicates = "refuse"'
    )
    assert [site.ask("a").get("code"), site.ask("b", dataset="c").get("code")] == [None, "near_duplicates"]
    assert site.ask("c")["rows"] == 300


def test_cohorts_and_another_name_for_the_file_share_one_memory(agent):
    site = agent(
        'e = "rows.csv"\n[cohorts.high]\ndataset = "d"\nwhere = {z = {min = 0}}\n'
        '[cohorts.low]\ndataset = "d"\nwhere = {z = {max = 0}}\n[policy]\nmax_transforms = 1'
    )
    assert "suppression" not in site.ask("a", dataset="high", formula="y ~ log(time)")
    assert "suppression" not in site.ask("b", dataset="low", formula="y ~ log(time)")
    assert {site.ask(name, dataset=name, formula="y ~ sqrt(time)")["code"] for name in "de"} == {
        "max_transforms"
    }


def test_a_sketch_never_overcounts_and_is_nearly_always_exact():
    rng, hashes = np.random.default_rng(0), row_hashes(table_from_frame(hospital(0, 2000)))
    gaps = []
    for _ in range(300):
        first = rng.random(2000) < 0.5
        second, flipped = first.copy(), rng.choice(2000, rng.integers(0, 8), replace=False)
        second[flipped] ^= True
        gaps.append(len(flipped) - rows_apart(sketch_of(hashes[first]), sketch_of(hashes[second])))
    assert min(gaps) == 0
    assert np.mean(gaps) < 0.01


def test_a_transported_estimate_says_when_its_population_lost_a_site():
    job, sites = {"method": "transport", "formula": "y ~ x", "primary": "s0"}, consortium()
    result = fedinfer.analyze(job, sites | {"s4": sites["s4"].head(5)}, policy={})
    assert (site_of(result, "s4").status, result.warnings[0].code) == ("refused", "population_changed")
