"""How an agent shares out its memory and its workers, and what it says of its health."""

import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest

import fedinfer
from protocol.service.api import Assignment
from site_agent.guards.permission.memory_limit import memory_limit_mb
from site_agent.network import process_family
from site_agent.network.backlog import Backlog
from site_agent.network.vitals import Vitals
from site_agent.state.status import Status, read_status
from tests.servers.processes import eventually, is_gone

MB = 2**20


@pytest.mark.parametrize(
    ("group", "root", "kind", "files", "limit"),
    [
        ("0::/", "/", "cgroup2", {"memory.max": 64 * MB}, 64),
        ("0::/a.slice/b", "/", "cgroup2", {"a.slice/memory.max": 32 * MB, "a.slice/b/memory.max": "max"}, 32),
        ("0::/b", "/", "cgroup2", {"b/memory.max": 64 * MB, "b/memory.high": 48 * MB, "c/memory.max": 1}, 48),
        ("5:cpu:/x\n4:memory:/b", "/", "cgroup", {"b/memory.limit_in_bytes": 16 * MB}, 16),
        ("4:memory:/docker/1f", "/docker/1f", "cgroup", {"memory.limit_in_bytes": 24 * MB}, 24),
        ("4:memory:/", "/", "cgroup", {"memory.limit_in_bytes": 2**63 - 4096}, None),
        ("no such thing", "/", "cgroup2", {}, None),
    ],
)
def test_the_least_limit_of_a_control_group_holds(tmp_path, group, root, kind, files, limit):
    (tmp_path / "cgroup").write_text(group)
    (tmp_path / "mountinfo").write_text(f"36 32 0:33 {root} {tmp_path}/fs rw shared:4 - {kind} {kind} rw\n")
    for name, value in files.items():
        (file := tmp_path / "fs" / name).parent.mkdir(parents=True, exist_ok=True)
        file.write_text(f"{value}\n")
    assert memory_limit_mb(tmp_path) == (limit or psutil.virtual_memory().total / MB)


def test_the_processes_that_a_worker_starts_are_counted_and_ended(monkeypatch):
    monkeypatch.setattr(process_family, "_CENSUS_SECONDS", 0)
    child = f"kept = b'x' * {100 * MB}; print(flush=True); input()"
    parent = f"import subprocess, sys; subprocess.run([sys.executable, '-c', {child!r}])"
    with psutil.Popen([sys.executable, "-c", parent], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as head:
        head.stdout.readline()
        family, (started,) = process_family.Family(head), head.children()
        assert head.memory_info().rss / MB < 100 < family.memory_mb()
        family.kill()
        eventually(lambda: is_gone(started))


def backlog_of(**tasks):
    backlog = Backlog()
    for analyst, count in tasks.items():
        for k in range(count):
            backlog.add(Assignment(id=f"{analyst}{k}", analysis="x", analyst=analyst, round=1, request=""))
    return backlog


def take(backlog):
    with backlog.turn() as task:
        return task.id


def test_analysts_take_turns():
    backlog = backlog_of(a=4, b=2, c=1)
    assert [take(backlog) for _ in range(7)] == ["a0", "b0", "c0", "a1", "b1", "a2", "a3"]


def test_an_analyst_whose_long_task_runs_does_not_get_the_other_worker_too():
    backlog = backlog_of(a=3, b=2)
    with ExitStack() as running:
        assert running.enter_context(backlog.turn()).id == "a0"
        assert backlog.counts() == {"waiting": 4, "running": 1, "ready": 0}
        assert [take(backlog) for _ in range(3)] == ["b0", "b1", "a1"]


@pytest.mark.parametrize(
    ("change", "state", "words"),
    [
        ({}, "healthy", "answered 10 seconds ago"),
        ({"cause": "It answered 502."}, "healthy", ""),
        ({"running": False}, "stopped", "No agent"),
        ({"written_at": 960}, "stuck", "killed, or is frozen"),
        ({"is_stalled": True}, "stuck", "computed nothing"),
        ({"contact_at": None}, "starting", ""),
        ({"contact_at": None, "cause": "It answered 403."}, "cut_off", "403"),
        ({"contact_at": 930, "cause": "It answered 502."}, "cut_off", "70 seconds. It answered 502."),
    ],
)
def test_the_verdict_on_an_agent(change, state, words):
    found = Status(**{"running": True, "written_at": 998, "contact_at": 990} | change).verdict(1000)
    assert (found[0], words in found[1]) == (state, True)


def test_a_task_is_stalled_only_while_it_makes_no_progress(monkeypatch):
    clock, vitals = [0.0], Vitals()
    monkeypatch.setattr("time.monotonic", lambda: clock[0])
    vitals.backlog = backlog_of(a=1)
    with vitals.backlog.turn() as task:
        clock[0] += 301
        assert vitals.status().is_stalled
        vitals.backlog.note_progress(task)
        assert not vitals.status().is_stalled


def test_a_stored_status_opens_and_a_damaged_or_newer_one_is_refused(tmp_path):
    status = read_status(Path(__file__).parents[1] / "service" / "released" / "0.6.0" / "agent")
    assert (status.verdict(status.written_at)[0], status.replies) == ("healthy", 3)
    assert read_status(tmp_path).verdict(0)[0] == "stopped"
    for text, cause in (("{", "damaged"), ('{"format": 2, "running": true}', "newer release")):
        (tmp_path / "status.json").write_text(text)
        with pytest.raises(fedinfer.ConfigError, match=cause):
            read_status(tmp_path)
