"""Who may use the state folder, whose its files are, and what is cleared from it."""

import os
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

import fedinfer
from site_agent.network.identity import adopt, load_identity
from site_agent.state import upkeep
from site_agent.state.audit import AuditLog
from site_agent.state.files import replacing
from site_agent.state.ledger import Ledger
from site_agent.state.occupancy import sole_agent
from site_agent.state.status import Status, write_status

SERVICE = 54321
RELEASED = Path(__file__).parents[1] / "service" / "released"
as_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can act for another user")


def test_one_agent_has_a_folder_until_it_leaves(tmp_path):
    with sole_agent(tmp_path), pytest.raises(fedinfer.ConfigError, match="Stop it first"):
        sole_agent(tmp_path).__enter__()
    with sole_agent(tmp_path):
        pass


def test_an_agent_of_a_release_without_the_lock_is_noticed(tmp_path):
    script = f"kept = open({str(tmp_path / 'ledger.db')!r}, 'w'); print(flush=True); input()"
    words = [sys.executable, "-c", script, "agent", "run"]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as old:
        old.stdout.readline()
        with pytest.raises(fedinfer.ConfigError, match=f"process {old.pid}"):
            sole_agent(tmp_path).__enter__()
        with sole_agent(tmp_path / "other"):
            old.communicate(b"\n")


@as_root
def test_all_that_root_makes_in_the_services_folder_is_the_services(tmp_path):
    os.chown(tmp_path, SERVICE, SERVICE)
    state = tmp_path / "new" / "state"
    with sole_agent(state), closing(Ledger(state)):
        adopt(state, load_identity(state), "north")
        AuditLog(state).record({"event": "task"})
        AuditLog(state).rotate("test")
        write_status(state, Status(running=True))
        upkeep.trim_faults(state)
        owners = {path.name: (path.stat().st_uid, path.stat().st_gid) for path in tmp_path.rglob("*")}
    assert {"ledger.db-wal", "ledger.db-shm", "agent.lock", "identity.json", "faults.log"} <= owners.keys()
    assert set(owners.values()) == {(SERVICE, SERVICE)}


@as_root
@pytest.mark.parametrize("link", [Path.symlink_to, Path.hardlink_to])
@pytest.mark.parametrize("name", ["audit.jsonl", "audit.head", "ledger.db", "agent.lock", "faults.log"])
def test_root_neither_writes_through_a_link_nor_gives_its_target_away(tmp_path, name, link):
    (state := tmp_path / "state").mkdir()
    os.chown(state, SERVICE, SERVICE)
    (target := tmp_path / "roots").write_text("kept")
    link(state / name, target)

    def use():
        with sole_agent(state), closing(Ledger(state)):
            AuditLog(state).record({"event": "task"})
            upkeep.trim_faults(state)

    with pytest.raises(fedinfer.ConfigError, match="is a link"):
        use()
    assert (target.read_text(), target.stat().st_uid) == ("kept", 0)


@as_root
def test_a_link_that_appears_later_is_not_followed(tmp_path):
    (state := tmp_path / "state").mkdir()
    os.chown(state, SERVICE, SERVICE)
    (target := tmp_path / "roots").write_text("kept")
    log = AuditLog(state)
    (state / "audit.jsonl").unlink()
    (state / "audit.jsonl").symlink_to(target)
    with pytest.raises(fedinfer.ConfigError):
        log.record({"event": "task"})
    assert target.read_text() == "kept"


def test_the_log_of_faults_keeps_its_newest_lines_while_a_worker_writes(tmp_path, monkeypatch):
    monkeypatch.setattr(upkeep, "_FAULTS_BYTES", 8)
    with (tmp_path / "faults.log").open("ab", buffering=0) as worker:
        for line in (b"one\n", b"two\n", b"six\n", b"ten\n"):
            worker.write(line)
            upkeep.trim_faults(tmp_path)
    assert [(tmp_path / name).read_text() for name in ("faults.log.1", "faults.log")] == [
        "two\nsix\n",
        "ten\n",
    ]


def test_only_what_has_long_been_unfinished_is_removed(tmp_path):
    with replacing(tmp_path / "whole"):
        (unfinished,) = tmp_path.iterdir()
        upkeep.remove_unfinished(tmp_path)
    unfinished.touch()
    for path in tmp_path.iterdir():
        os.utime(path, (0, 0))
    upkeep.remove_unfinished(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["whole"]


@pytest.mark.parametrize("sample", ["0.2.0/s0", "0.5.0", "0.6.0/agent"])
def test_only_an_idle_analysis_own_rows_are_forgotten(tmp_path, sample):
    with closing(sqlite3.connect(tmp_path / "ledger.db")) as old:
        old.executescript((RELEASED / sample / "ledger.sql").read_text())

    def contents(age):
        with ledger.transaction() as store:
            store.execute("UPDATE activity SET last_task = strftime('%s', 'now') - ?", [age * 24 * 3600])
        upkeep.forget_finished(ledger)
        with ledger.transaction() as store:
            tables = [
                name for (name,) in store.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
            ]
            return {name: store.execute(f"SELECT * FROM {name}").fetchall() for name in tables}

    with closing(Ledger(tmp_path)) as ledger:
        young, old = contents(89), contents(91)
    assert len(young["usage"]) == len(young["activity"]) > len(old["usage"]) == len(young["held"])
    assert len(old["versions"]) == len(young["held"])
    assert {name for name in young if young[name] != old[name]} <= {"usage", "versions", "grants", "activity"}
