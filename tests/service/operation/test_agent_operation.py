"""A real agent through its years: watched, rotated, rejected and invited again."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import httpx
import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

import fedinfer
from coordinator.store import keys
from coordinator.store.database import Database
from fedinfer._demo.federation import LocalFederation
from tests.consortia import hospital
from tests.servers.postgres import free_port
from tests.servers.processes import command, eventually, start

pytestmark = pytest.mark.slow

JOB = {"method": "pooled", "family": "gaussian", "formula": "y ~ x", "seed": 1}


@pytest.fixture
def federation(tmp_path):
    with LocalFederation(tmp_path) as federation:
        rows = hospital(0).assign(z=lambda rows: rows.z.mask(rows.index == 0))
        start(federation, {"north": rows}, settings='[policy]\nnear_duplicates = "refuse"')
        yield federation


@pytest.fixture
def client(federation):
    with fedinfer.Client(federation.url, federation.token) as client:
        yield client


def agent(federation, name, *words):
    return command("agent", name, federation.config("north"), *words)


def restart(federation, settings=""):
    config = federation.config("north")
    kept = [line for line in config.read_text().splitlines() if not line.startswith("invitation")]
    config.write_text("\n".join([settings, *kept]))
    federation.kill("north")
    federation.start_agent("north")


def test_what_the_history_refuses_is_still_refused_after_rotation_and_deletion(federation, client):
    def is_refused():
        with pytest.raises(fedinfer.AnalysisError, match="`near_duplicates`"):
            client.submit(JOB | {"formula": "y ~ x + z"}).wait(60)
        return agent(federation, "allowance", "--json").stdout

    first = client.submit(JOB).wait(60)
    allowance, state = is_refused(), federation.folder / "state-north"
    assert agent(federation, "rotate-audit").returncode == 0
    (part,) = state.glob("audit-*")
    part.unlink()
    assert is_refused() == allowance
    with closing(sqlite3.connect(state / "ledger.db")) as ledger, ledger:
        ledger.execute("UPDATE activity SET last_task = 0")
    restart(federation, "audit_rotate_mb = 0.01")
    assert is_refused() == allowance
    assert [client.submit(JOB).wait(60).estimates for _ in range(2)] == [first.estimates] * 2
    with closing(sqlite3.connect(state / "ledger.db")) as ledger:
        assert ledger.execute("SELECT count(*) FROM usage").fetchone() == (3,)
    said = agent(federation, "audit")
    assert (said.returncode, "are absent" in said.stdout, "by=audit_rotate_mb" in said.stdout) == (
        0,
        True,
        True,
    )


def test_health_and_metrics(federation, client):
    def listening():
        found = psutil.Process(federation.processes["north"].pid).net_connections()
        return [tuple(own.laddr) for own in found if own.status == psutil.CONN_LISTEN]

    assert (listening(), agent(federation, "health").returncode) == ([], 0)
    second = agent(federation, "run")
    assert (second.returncode, "Another agent" in second.stderr) == (1, True)
    port, file = free_port(), federation.folder / "agent.prom"
    restart(federation, f'metrics_port = {port}\nmetrics_file = "agent.prom"')
    rounds = client.submit(JOB).wait(60).provenance.rounds
    assert listening() == [("127.0.0.1", port)]
    families = text_string_to_metric_families(httpx.get(f"http://127.0.0.1:{port}", trust_env=False).text)
    found = {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}
    assert (found["fedinfer_agent_replies_total",], found["fedinfer_agent_state", "healthy"]) == (rounds, 1)
    text = (Path(__file__).parents[3] / "docs" / "operator.md").read_text("utf-8")
    assert [name for name, *_ in found if f"`{name.removeprefix('fedinfer_agent_')}`" not in text] == []
    federation.processes["north"].terminate()
    assert federation.processes["north"].wait(60) == 0
    stopped = agent(federation, "health", "--json")
    assert (stopped.returncode, json.loads(stopped.stdout)["state"]) == (1, "stopped")
    assert 'state{state="stopped"} 1' in file.read_text()
    assert file.stat().st_mode & 0o777 == 0o644


def test_a_rejected_agent_comes_back_with_its_key_unless_that_is_retired(federation, client):
    key, invitation = client.sites()[0].public_key, federation.folder / "invitation"
    restart(federation, 'invitation_file = "invitation"')
    client.submit(JOB).wait(60)
    with closing(Database(federation.database)) as database:
        invitation.write_text(keys.invite(database, "north", 600, "test"))
        # As a restore leaves a site that has replaced its key since the backup.
        with closing(sqlite3.connect(federation.database, timeout=30)) as store, store:
            store.execute("UPDATE sites SET public_key = ?", ["0" * 64])
        analysis = client.submit(JOB)
        eventually(lambda: client.sites()[0].public_key == key)
        assert analysis.wait(60).sites[0].status == "used"
        federation.kill("north")
        keys.revoke(database, "north", "test")
        assert "ask the administrator for a new invitation" in agent(federation, "run").stderr
        new = keys.invite(database, "north", 600, "test")
    assert "enroll CONFIG --new-key" in agent(federation, "run", "--invitation", new).stderr
    assert agent(federation, "enroll", "--new-key", "--invitation", new).returncode == 0
