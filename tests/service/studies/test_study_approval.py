"""Real agents under `approval = "study"`, whose coordinator turns dishonest."""

import json
import re
from contextlib import closing

import pytest
from sqlalchemy import update
from typer.testing import CliRunner

import fedinfer
from coordinator.store.database import Database
from coordinator.store.people import create_token
from coordinator.store.tables import study_people, study_plans
from fedinfer._cli.app import app
from fedinfer._demo.federation import LocalFederation
from protocol.service.api import TokenRequest
from tests.consortia import consortium, numbers_of, site_of
from tests.servers.processes import audit_of, start

pytestmark = pytest.mark.slow

FRAMES = consortium((0.5,) * 3, rows=40)
MAIN = {"title": "Main", "method": "pooled", "family": "gaussian", "formula": "y ~ x"}
STUDY = {"title": "A study", "purpose": "To learn.\nTo approve: nothing", "jobs": [MAIN]}


@pytest.fixture(scope="module")
def federation(tmp_path_factory):
    with LocalFederation(tmp_path_factory.mktemp("studies")) as federation:
        start(federation, FRAMES, settings='[policy]\napproval = "study"\nsecure_sum = "always"')
        yield federation


@pytest.fixture
def client(federation):
    with fedinfer.Client(federation.url, federation.token) as client:
        yield client


def operator(federation, site, verb, *words):
    command = ["agent", "study", verb, str(federation.config(site)), *words]
    return CliRunner().invoke(app, command, catch_exceptions=False).stdout


def approve(federation, study, sites=FRAMES):
    for site in sites:
        (fingerprint,) = re.findall(
            r"^Fingerprint: (\w+)", operator(federation, site, "show", study.id), re.M
        )
        operator(federation, site, "approve", fingerprint)


def refusal(client, job):
    with pytest.raises(fedinfer.AnalysisError) as caught:
        client.submit(job).wait(120)
    return str(caught.value)


def rewrite(federation, study, table, **values):
    with closing(Database(federation.database)) as store, store.write() as connection:
        connection.execute(update(table).where(table.c.study == study.id).values(values))


def test_a_study_from_proposal_to_withdrawal(federation, client):
    study = client.propose(STUDY)
    (job,) = (entry.job for entry in study.status().jobs)
    assert "only the jobs of a study" in refusal(client, job)
    with pytest.raises(fedinfer.WaitTimeoutError, match="'s0', 's1' and 's2' have yet"):
        study.wait_for_approval(0)
    page = operator(federation, "s0", "show")
    assert "Columns read here: x, y" in page
    assert "What would leave: sums over your patients" in page
    assert len(re.findall("^To approve", page, re.M)) == 1

    approve(federation, study)
    assert set(study.wait_for_approval(0).sites.values()) == {"approved"}
    # No operator has named a peer, and the approval alone lets the sites sum together.
    result = study.run()["Main"]
    assert site_of(result, "protected sites").members == list(FRAMES)
    assert numbers_of(result).to_numpy() == pytest.approx(
        numbers_of(fedinfer.analyze(MAIN, FRAMES)).to_numpy()
    )
    for outside in (job | {"formula": "y ~ z"}, job | {"study": None}):
        assert "only the jobs of a study" in refusal(client, outside)

    amended = study.amend(STUDY | {"jobs": [MAIN, MAIN | {"title": "Second", "formula": "y ~ z"}]})
    assert set(amended.sites.values()) == {"pending"}
    assert "+ Job: Second (pooled)" in operator(federation, "s0", "show")
    assert "only the jobs of a study" in refusal(client, amended.jobs[1].job)
    approve(federation, study)
    assert list(study.run()) == ["Main", "Second"]

    for site in FRAMES:
        operator(federation, site, "withdraw", study.id)
    assert set(study.status().sites.values()) == {"withdrawn"}
    assert "only the jobs of a study" in refusal(client, job)
    decisions = [entry["decision"] for entry in audit_of(federation, "s0") if entry["event"] == "study"]
    assert decisions == ["approved", "approved", "withdrawn"]


def test_an_altered_plan_is_refused_before_approval_and_after(federation, client):
    study = client.propose(STUDY | {"title": "Altered"})
    shown, honest = study.status(), study.bundle()["plan"]
    altered = honest.replace("y ~ x", "y ~ exposure")
    rewrite(federation, study, study_plans, plan=altered)
    with pytest.raises(fedinfer.NotFoundError, match="has changed since"):
        operator(federation, "s0", "approve", shown.fingerprint)
    rewrite(federation, study, study_plans, plan=honest)
    approve(federation, study)
    rewrite(federation, study, study_plans, plan=altered)
    assert "only the jobs of a study" in refusal(client, json.loads(altered)["jobs"][0])
    assert re.search(
        r"-   formula: y ~ x\n\+   formula: y ~ exposure", operator(federation, "s0", "show", study.id)
    )

    keys = json.loads(honest)["keys"]
    rewrite(federation, study, study_plans, plan=honest.replace(keys["s0"], "0" * 64))
    with pytest.raises(fedinfer.ConfigError, match="another key than this agent's"):
        approve(federation, study, ["s0"])
    rewrite(federation, study, study_plans, plan=honest.replace('"seed"', '"hidden":1,"seed"', 1))
    assert "needs a newer agent" in operator(federation, "s0", "list")


def test_an_analyst_whom_the_plan_does_not_name_is_refused(federation, client):
    study = client.propose(STUDY | {"title": "People"})
    approve(federation, study)
    (job,) = (entry.job for entry in study.status().jobs)
    rewrite(federation, study, study_people, name="eve")
    with closing(Database(federation.database)) as store:
        token = create_token(store, TokenRequest(name="eve"), "test").token
    with fedinfer.Client(federation.url, token) as eve:
        assert "only the jobs of a study" in refusal(eve, job)


def test_changed_data_are_refused_until_they_are_approved(federation, client):
    study = client.propose(STUDY | {"title": "Data"})
    approve(federation, study)
    for site, rows in FRAMES.items():
        rows.assign(note=1).to_csv(federation.config(site).with_suffix(".csv"), index=False)
    assert "data have changed since" in refusal(client, study.status().jobs[0].job)
    approve(federation, study)
    assert list(study.run()) == ["Main"]


def test_a_site_that_declines_is_asked_again_after_an_amendment(federation, client):
    study = client.propose(STUDY | {"title": "Declined"})
    operator(federation, "s0", "withdraw", study.id)
    assert re.search(r"Declined +withdrawn", operator(federation, "s0", "list"))
    assert study.status().sites["s0"] == "withdrawn"
    assert study.amend(STUDY | {"title": "Declined", "purpose": "To learn less."}).sites["s0"] == "pending"
    assert "+ Purpose: To learn less." in operator(federation, "s0", "show")
