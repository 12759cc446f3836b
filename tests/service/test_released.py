"""What each release stored still opens. The files were written by that release; their keys guard nothing."""

import json
import shutil
import sqlite3
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

import fedinfer
from tests.consortia import consortium, numbers_of
from tests.service.conftest import ManualAgent, Service

RELEASES = sorted((Path(__file__).parent / "released").iterdir())


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_a_coordinators_database_and_its_agents_keys(release, tmp_path):
    shutil.copytree(release, tmp_path, dirs_exist_ok=True)
    facts = json.loads((release / "facts.json").read_text())
    with closing(sqlite3.connect(tmp_path / "coordinator.db")) as old:
        old.executescript((release / "coordinator.sql").read_text())
        (stored,) = old.execute("SELECT result FROM analyses WHERE id = ?", [facts["succeeded"]]).fetchone()
    with ExitStack() as cleanup:
        service = Service(tmp_path, cleanup, str(tmp_path / "coordinator.db")).start()
        client = cleanup.enter_context(fedinfer.Client(service.url, facts["token"]))
        assert {status.state: status.id for status in client.analyses()}.items() <= facts.items()
        finished, running = client.analysis(facts["succeeded"]), client.analysis(facts["running"])
        assert (
            fedinfer.verify(finished.bundle()).to_dict() == finished.result().to_dict() == json.loads(stored)
        )
        agents = [ManualAgent(service.link(name), rows) for name, rows in consortium((0.5,) * 2).items()]
        while running.status().state == "running":
            for agent in agents:
                for assignment in agent.poll(0.05).assignments:
                    agent.answer(assignment)
        assert numbers_of(running.result()).to_numpy() == pytest.approx(
            numbers_of(finished.result()).to_numpy()
        )
