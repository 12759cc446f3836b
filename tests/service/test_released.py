"""What each release stored still opens. The files were written by that release; their keys guard nothing."""

import json
import shutil
import sqlite3
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

import fedinfer
from protocol.formula.parser import parse_formula
from protocol.methods.design import Model
from site_agent.guards.disclosure import Records
from site_agent.guards.permission.approvals import Approvals
from site_agent.rows.access import Rows
from site_agent.rows.reading.sources import read_table
from site_agent.rows.storage import TableStorage
from site_agent.settings.sources import Source
from site_agent.state.audit import AuditLog
from site_agent.state.audit_parts import read_audit
from site_agent.state.ledger import Ledger
from site_agent.state.studies import ApprovedStudies
from tests.consortia import consortium, numbers_of
from tests.service.conftest import ManualAgent, Service

RELEASES = sorted(facts.parent for facts in Path(__file__).parent.glob("released/*/facts.json"))


def rows_of(lines, folder):
    (folder / "rows.csv").write_text("\n".join(lines))
    return TableStorage(read_table(Source(path=folder / "rows.csv")))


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
        found = finished.result()
        assert fedinfer.verify(finished.bundle()).to_dict() == found.to_dict()
        # Later releases only add keys, and those are not set here.
        assert found.model_dump(mode="json", exclude_unset=True) == json.loads(stored)
        agents = [ManualAgent(service.link(name), rows) for name, rows in consortium((0.5,) * 2).items()]
        while running.status().state == "running":
            for agent in agents:
                for assignment in agent.poll(0.05).assignments:
                    agent.answer(assignment)
        assert numbers_of(running.result()).to_numpy() == pytest.approx(
            numbers_of(finished.result()).to_numpy()
        )
        assert fedinfer.verify(running.bundle()).to_dict() == running.result().to_dict()
        if finished.result().provenance.spec["family"] == "cox":
            assert running.result().details["proportional_hazards"]["overall"]["df"] == 1


@pytest.mark.parametrize("release", RELEASES[1:2], ids=lambda path: path.name)
def test_a_bundle_an_audit_log_and_a_ledger(release, tmp_path):
    facts, state = (
        json.loads((release / "facts.json").read_text()),
        shutil.copytree(release / "s0", tmp_path / "s0"),
    )
    assert fedinfer.verify(release / "bundle.json").provenance.version == release.name
    AuditLog(state).record({"event": "task"})
    assert [entry["event"] for entry in read_audit(state)][:3] == ["enrolment", "offer", "task"]
    with closing(sqlite3.connect(state / "ledger.db")) as old:
        old.executescript((state / "ledger.sql").read_text())
    with closing(Ledger(state)) as ledger:
        assert facts["running"] in [held.assignment.analysis for held in Approvals(ledger).pending()]
        # The ledger has hashes of every bit of the rows, so they are stored too, and never simulated again.
        header, *lines = Path(__file__).with_name("released_rows.csv").read_text().splitlines()
        whole, rows = (rows_of([header, *part], tmp_path) for part in (lines, lines[1:]))
        model = Model(formula=parse_formula("y ~ x"), outcome="continuous")
        with ledger.transaction() as store:
            (sketch,) = store.execute("SELECT sketch FROM row_sets").fetchone()
        assert whole.old_sketch(model).astype("<u8").tobytes() == sketch
        cleared = Rows(rows, fedinfer.Policy(), records=Records(ledger, "d")).guard.clearance(model)
        assert (cleared.near, cleared.suppression.rules) == (facts["succeeded"], ("near_duplicates",))


def test_a_study_at_the_coordinator_at_a_site_and_in_its_bundle(tmp_path):
    release = Path(__file__).parent / "released" / "0.5.0"
    for name in ("coordinator", "ledger"):
        with closing(sqlite3.connect(tmp_path / f"{name}.db")) as old:
            old.executescript((release / f"{name}.sql").read_text())
    with ExitStack() as cleanup:
        ((id, approved),) = ApprovedStudies(cleanup.enter_context(closing(Ledger(tmp_path)))).all().items()
        results = fedinfer.verify_study(release / "study.json", fingerprint=approved.fingerprint)
        assert list(results) == ["Curves", "Main", "Validation"]
        service = Service(tmp_path, cleanup, str(tmp_path / "coordinator.db")).start()
        study = service.client(*approved.plan.people).study(id)
        assert study.status().sites == {"s0": "approved", "s1": "approved"}
        assert fedinfer.verify_study(study.bundle(), fingerprint=approved.fingerprint) == results
