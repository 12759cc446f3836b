"""What operators say about their datasets, and the warnings that follow from it."""

import json

import pytest
from typer.testing import CliRunner

import fedinfer
from fedinfer._cli.app import app
from protocol.service.api import DatasetOffer, Offer, Poll
from site_agent.rows.datasets import open_datasets
from site_agent.settings.agent_file import load_config
from site_agent.state.ledger import Ledger
from tests.consortia import consortium
from tests.design.miscoded import coding_warnings

pytestmark = pytest.mark.parametrize("database", ["sqlite"], indirect=True)

JOB = {"method": "describe", "dataset": "d", "columns": ["x", "y"]}
CONFIG = """
coordinator = "https://localhost"
[datasets.whole]
path = "rows.csv"
dictionary = {{ X = {{ label = "Glucose", unit = "{unit}" }}, z = {{ unit = "{other}" }}, hiv = "HIV" }}
[cohorts.d]
dataset = "whole"
description = "Adults"
share_definition = {shared}
where = {where}
"""
ADULTS = "{ age = { min = 18 }, ward = ['B', 'a'] }"


def offer(folder, where=ADULTS, unit="mmol/L", other="kg", shared="true"):
    path = folder / "agent.toml"
    path.write_text(CONFIG.format(where=where, unit=unit, other=other, shared=shared))
    about = load_config(path).shared_about("d", ["x", "y", "z"])
    return Offer(datasets={"d": DatasetOffer(columns=["x", "y", "z"], policy={}, **about)})


def run(service, agents, job=JOB):
    analysis = service.client().submit(job)
    for agent in agents:
        agent.answer()
    return coding_warnings(analysis.wait()), analysis.bundle()


def test_only_what_the_operator_chose_is_shared(database, tmp_path):
    text = offer(tmp_path, shared="false").model_dump_json()
    assert "Glucose" in text
    assert not any(secret in text.lower() for secret in ("hiv", "ward", "18"))


def test_a_definition_names_no_patient(database, tmp_path):
    where = "{ MRN = [4711, 4712], age = { min = 18 } }\npolicy = { identifiers = ['mrn'] }"
    assert list(offer(tmp_path, where).datasets["d"].where) == [
        "age is at least 18",
        "patients are chosen by an identifier",
    ]


def test_the_operator_hears_of_an_entry_for_no_column(database, tmp_path):
    offer(tmp_path)
    (tmp_path / "rows.csv").write_text("x,z,hiv_\n1,2,3\n")
    (remark,) = open_datasets(load_config(tmp_path / "agent.toml"), Ledger(None))["whole"].inspect().remarks
    assert "'hiv', which is no allowed column. Did you mean 'hiv_'?" in remark


def test_sites_that_agree_in_other_words_get_no_warning(service, tmp_path):
    agents = service.agents(consortium([0, 0, 0]))
    agents[0].link.offer(offer(tmp_path))
    agents[1].link.offer(offer(tmp_path, "{ Ward = ['A', 'b'], age = { min = 18.0 } }", "mmol / l", "lb"))
    agents[2].link.offer(offer(tmp_path, "{ age = { min = 65 } }", shared="false"))
    assert run(service, agents, JOB | {"cautions": ["The analyst's own."]})[0] == []


def test_definitions_units_and_a_missing_dataset_are_warned_of_and_verify(service, tmp_path):
    *agents, other = service.agents(consortium([0, 0, 0]))
    other.link.poll(Poll(version="test", datasets=["D1"], wait=0))
    agents[0].link.offer(offer(tmp_path))
    agents[1].link.offer(offer(tmp_path, "{ age = { min = 65 } }", "mg/dL"))
    (lacking, cohorts, units), bundle = run(service, agents)
    assert "'s2' (which offers 'D1')" in lacking
    assert "age is at least 18 and ward is a or b at 's0'; age is at least 65 at 's1'" in cohorts
    assert "'x' different units: mmol/L at 's0'; mg/dL at 's1'" in units
    assert coding_warnings(fedinfer.verify(json.loads(json.dumps(bundle)))) == [lacking, cohorts, units]
    assert run(service, agents, JOB | {"sites": ["s0", "s1"]})[0] == [cohorts, units]

    shown = CliRunner().invoke(app, ["sites", "--url", service.url, "--token", service.token()]).stdout
    for phrase in ("Dataset d\nAdults", "age is at least 65 (s1)", "Glucose  mmol/L (s0); mg/dL (s1)"):
        assert phrase in shown
