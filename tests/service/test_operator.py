"""The operator's commands, beside a running agent."""

import json

import pytest
from typer.testing import CliRunner

import fedinfer
from fedinfer._cli.app import app
from fedinfer._demo.federation import LocalFederation
from tests.consortia import hospital
from tests.servers.processes import audit_of, eventually, start

pytestmark = pytest.mark.slow

JOB = {"method": "pooled", "family": "gaussian", "formula": "y ~ x", "seed": 1}
SETTINGS = """
each = {path = "north.csv", policy = {approval = "message"}}
once = {path = "north.csv", policy = {approval = "analysis"}}
"""


@pytest.fixture(scope="module")
def federation(tmp_path_factory):
    rows = hospital(0).assign(z=lambda rows: rows.z.mask(rows.index == 0))
    with LocalFederation(tmp_path_factory.mktemp("operator")) as federation:
        start(federation, {"north": rows}, settings=SETTINGS)
        yield federation


@pytest.fixture
def client(federation):
    with fedinfer.Client(federation.url, federation.token) as client:
        yield client


def run(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).stdout


@pytest.fixture
def agent(federation):
    return lambda name, *words: run("agent", name, federation.config("north"), *words)


def pending(agent):
    return json.loads(agent("pending", "--json"))


def test_check_reads_and_connects_and_sends_nothing(federation, agent, client, tmp_path):
    before, output = audit_of(federation, "north"), agent("check")
    assert "Dataset 'each' has 300 rows" in output
    assert f"knows this agent as 'north', with the key {client.sites()[0].public_key}" in output
    assert audit_of(federation, "north") == before
    (tmp_path / "bad.toml").write_text(f'coordinator = "{federation.url}"\n[datasets]\nd = "absent.csv"')
    with pytest.raises(fedinfer.ConfigError, match="the dataset 'd' and the connection"):
        run("agent", "check", tmp_path / "bad.toml")


def test_analysts_see_the_policy_and_the_columns_that_are_shared(client):
    offer = client.sites()[0].offer
    assert (offer["d"].columns, offer["once"].columns) == (list(hospital(0)), None)
    assert (offer["d"].policy["min_cell"], offer["each"].policy["approval"]) == (3, "message")


def test_each_message_waits_and_is_sent_exactly_as_shown_even_after_a_restart(federation, agent, client):
    analysis, shown = client.submit(JOB | {"dataset": "each"}), []
    eventually(lambda: (progress := analysis.status().progress) and progress.approving)
    federation.kill("north")
    federation.start_agent("north")
    while eventually(lambda: pending(agent) or analysis.status().state != "running") and (
        held := pending(agent)
    ):
        assert held[0]["assignment"]["round"] == len(shown) + 1 == analysis.status().progress.round
        assert analysis.status().progress.answered == []
        assert f"This would be sent: {held[0]['reply']}\n" in agent("pending")
        shown.append(held[0]["reply"])
        agent("approve", held[0]["id"])
    assert [exchange["reply"] for exchange in analysis.bundle()["exchanges"]] == shown
    assert agent("audit", "--analysis", analysis.id).count("decision=approved by=console") == len(shown) > 1


def test_one_approval_releases_one_analysis(agent, client):
    approved = client.submit(JOB | {"dataset": "once"})
    agent("approve", eventually(lambda: pending(agent))[0]["id"])
    assert approved.wait(60).provenance.rounds > 1
    rejected = client.submit(JOB | {"dataset": "once"})
    agent("reject", eventually(lambda: pending(agent))[0]["id"])
    with pytest.raises(fedinfer.TooFewSitesError, match="did not approve the reply"):
        rejected.wait(60)
    assert "design_facts" not in agent("audit", "--analysis", rejected.id, "--json")


def test_an_approval_does_not_stretch_to_columns_that_were_not_shown(agent, client):
    analysis = client.submit(JOB | {"dataset": "once", "formula": "y ~ . - z"})
    agent("approve", eventually(lambda: pending(agent))[0]["id"])
    (held,) = eventually(lambda: pending(agent))
    assert (held["assignment"]["round"], "visits" in held["columns"]) == (2, True)
    analysis.cancel()
    eventually(lambda: not pending(agent))
    with pytest.raises(fedinfer.NotFoundError, match="withdrawn"):
        agent("approve", held["id"])


def test_a_held_reply_is_not_sent_once_the_policy_forbids_it(federation, agent, client):
    analysis, config = client.submit(JOB | {"dataset": "each"}), federation.config("north")
    held = eventually(lambda: pending(agent))[0]
    federation.kill("north")
    agent("approve", held["id"])
    config.write_text(
        config.read_text().replace('approval = "message"', 'approval = "message", min_rows = 999')
    )
    federation.start_agent("north")
    agent("approve", eventually(lambda: pending(agent))[0]["id"])
    with pytest.raises(fedinfer.TooFewSitesError, match="`min_rows`"):
        analysis.wait(60)
    assert "decision=declined code=min_rows" in agent("audit", "--analysis", analysis.id)


def test_the_operator_is_told_of_nearly_repeated_rows(federation, agent, client):
    client.submit(JOB | {"dataset": "d"}).wait(60)
    second = client.submit(JOB | {"dataset": "d", "formula": "y ~ x + z"})
    second.wait(60)
    assert " near=" in agent("audit", "--analysis", second.id)
    assert "WARNING Rows were left out, to hide a difference" in federation.log("north").read_text()


def test_a_running_agent_takes_up_a_rotated_key(agent, client):
    old = client.sites()[0].public_key
    key = agent("rotate-key").split()[-1].rstrip(".")
    analysis = client.submit(JOB | {"dataset": "d"})
    assert analysis.wait(60) == fedinfer.verify(analysis.bundle(), keys={"north": key})
    assert key != old
    assert "entries are intact" in agent("audit")


def test_the_administrators_commands(federation):
    database = ("--database", federation.database)
    run("coordinator", "token", "vic", *database)
    assert "revoked" not in run("coordinator", "tokens", *database)
    assert "revoked" in run("coordinator", "revoke-token", "vic", *database)
    run("coordinator", "invite", "south", *database)
    run("coordinator", "revoke-site", "south", *database)
    events = json.loads(run("coordinator", "audit", "--json", "--limit", 4, *database))
    assert [event["action"] for event in events] == [
        "token_created",
        "token_revoked",
        "site_invited",
        "site_revoked",
    ]


def test_an_agent_that_cannot_write_its_audit_log_sends_nothing_and_stops(tmp_path):
    with LocalFederation(tmp_path, ["--site-timeout", "2"]) as federation:
        start(federation, {"north": hospital(0)})
        log = tmp_path / "state-north" / "audit.jsonl"
        log.unlink()
        log.mkdir()
        with (
            fedinfer.Client(federation.url, federation.token) as client,
            pytest.raises(fedinfer.TooFewSitesError, match="did not answer"),
        ):
            client.submit(JOB).wait(60)
        assert federation.processes["north"].wait(60) == 1
        assert "Cannot write to the folder" in federation.log("north").read_text()
