"""Pruning deletes old messages, and leaves the rest working."""

from pathlib import Path

import pytest

import fedinfer
from coordinator.store import retention
from tests.consortia import consortium
from tests.service.upkeep.stores import JOB, admin, contents, execute, finish, released_database


@pytest.fixture
def agents(service):
    return service.agents(consortium((0.5, 0.5)))


def age(database, *analyses):
    for analysis in analyses:
        earlier = "submitted_at = submitted_at - 31 * 86400, finished_at = finished_at - 31 * 86400"
        execute(database, f"UPDATE analyses SET {earlier} WHERE id = '{analysis.id}'")


def with_messages(database):
    found = contents(database)
    return {row["analysis"] for row in found["assignments"] + found["rounds"]}


def test_only_old_ended_analyses_lose_their_messages_and_their_results_remain(service, agents, database):
    client, http = service.client(), service.http(service.token())
    old, recent = (finish(client.submit(JOB), agents) for _ in range(2))
    running = client.submit(JOB)
    agents[0].answer()
    age(database, old, running)
    routes = [f"/v1/analyses/{old.id}{route}" for route in ("", "/result", "/csv", "/report")]
    before = [http.get(route).raise_for_status().text for route in routes]
    assert admin(database, "prune", "--older-than", 30, "--dry-run").stdout.split()[0] == old.id
    assert with_messages(database) == {old.id, recent.id, running.id}
    for count in ("1 analysis", "0 analyses"):
        assert count in admin(database, "prune", "--older-than", 30).stdout
    assert with_messages(database) == {recent.id, running.id}
    assert [http.get(route).text for route in routes] == before
    assert http.get(f"/v1/analyses/{old.id}/rounds").json() == []
    with pytest.raises(fedinfer.ConflictError, match=f"deleted the messages of the analysis {old.id}"):
        old.bundle()

    admin(database, "prune", "--older-than", 0, "--whole")
    assert [status.id for status in client.analyses()] == [running.id]
    assert fedinfer.verify(finish(running, agents).bundle()).estimates
    actions = [row["action"] for row in contents(database)["events"] if row["subject"] == old.id]
    assert [a for a in actions if a != "result_read"] == [
        "analysis_submitted",
        "analysis_pruned",
        "analysis_deleted",
    ]


def test_a_study_can_be_spared_and_else_keeps_its_report(service, agents, database):
    client = service.client()
    study = client.propose({"title": "Plan", "purpose": "To learn.", "jobs": [JOB | {"title": "Main"}]})
    finish(client.submit(study.status().jobs[0].job), agents)
    admin(database, "prune", "--older-than", 0, "--keep-studies")
    assert list(fedinfer.verify_study(study.bundle())) == ["Main"]
    admin(database, "prune", "--older-than", 0)
    with pytest.raises(fedinfer.ConflictError, match="deleted the messages"):
        study.bundle()
    assert service.http(service.token()).get(f"/v1/studies/{study.id}/report").is_success


def test_an_interrupted_pruning_gives_no_partial_bundle_and_is_finished(
    service, agents, database, monkeypatch
):
    analysis, delete_some = finish(service.client().submit(JOB), agents), retention._delete_some

    def once(*arguments):
        assert delete_some(*arguments)
        raise fedinfer.UnreachableError

    monkeypatch.setattr(retention, "_MESSAGES_AT_ONCE", 1)
    with monkeypatch.context() as patch:
        patch.setattr(retention, "_delete_some", once)
        with pytest.raises(fedinfer.UnreachableError):
            admin(database, "prune", "--older-than", 0)
    with pytest.raises(fedinfer.ConflictError, match="deleted the messages"):
        analysis.bundle()
    admin(database, "prune", "--older-than", 0)
    assert with_messages(database) == set()


def test_the_text_leaves_the_file_and_compacting_shrinks_it(tmp_path):
    path = Path(released_database("0.5.0", tmp_path / "old.db"))
    admin(path, "tokens")
    signature, size = contents(path)["assignments"][0]["signature"].encode(), path.stat().st_size
    assert signature in path.read_bytes()
    admin(path, "prune", "--older-than", 0)
    assert signature not in path.read_bytes()
    admin(path, "compact")
    assert path.stat().st_size < size
