"""Studies at the coordinator: who sees them, amendments, and the bundle."""

import json

import pytest

import fedinfer
from protocol.service.study import Decision
from tests.consortia import consortium

MAIN = {"title": "Main <model>", "method": "meta", "family": "gaussian", "formula": "y ~ x"}
STUDY = {"title": "Secret plan", "purpose": "To learn.", "people": ["bo", "vi"], "jobs": [MAIN]}


def answered(analysis, agents):
    for _ in range(2):
        for agent in agents:
            agent.answer()
    return analysis.wait(60)


@pytest.fixture
def agents(service):
    return service.agents(consortium((0.5, 0.5)))


@pytest.fixture
def study(service, agents):
    client = service.client("ana")
    study = client.propose(STUDY)
    answered(client.submit(study.status().jobs[0].job), agents)
    return study


def test_a_non_member_gets_nothing_from_any_route(service, study):
    status = study.status()
    analysis, outsider = status.jobs[0].analysis.id, service.http(service.token("eve"))
    paths = outsider.get("/openapi.json", timeout=60).json()["paths"]
    for path, methods in paths.items():
        for method in methods if "{" in path else ():
            for id in (study.id, analysis):
                found = outsider.request(method, path.replace("{id}", id).replace("{name}", id), json=STUDY)
                unknown = outsider.request(
                    method, path.replace("{id}", "f" * 16).replace("{name}", id), json=STUDY
                )
                assert found.status_code in (401, 403, 404)
                assert found.text.replace(id, "f" * 16) == unknown.text.replace(id, "f" * 16)
    for path in (path for path, methods in paths.items() if "get" in methods and "{" not in path):
        for query in ({}, {"study": study.id}, {"search": "Main"}):
            text = outsider.get(path, params=query).text
            assert not any(secret in text for secret in (study.id, analysis, "Secret plan", "Main <model>"))
    assert outsider.post("/v1/analyses", json=status.jobs[0].job).status_code == 404


def test_its_people_and_the_administrators_see_it(service, study):
    analysis = study.status().jobs[0].analysis
    assert (analysis.title, analysis.formula, analysis.study) == ("Main <model>", "y ~ x", study.id)
    for person in (("bo", "analyst"), ("vi", "viewer"), ("root", "administrator")):
        client = service.client(*person)
        assert ([own.id for own in client.studies()], client.analyses()) == ([study.id], [analysis])
        assert "Main &lt;model&gt;" in client.study(study.id).to_html()
    assert service.client("bo").analysis(analysis.id).bundle()["analyst"] == "ana"
    with pytest.raises(fedinfer.ForbiddenError):
        service.client("vi", "viewer").study(study.id).amend(STUDY)


def test_the_list_can_be_searched(service, study):
    http = service.http(service.token("bo"))
    found = {
        words: len(http.get("/v1/analyses", params={"search": words}).json())
        for words in ("main META", "main cox", "%")
    }
    assert found == {"main META": 1, "main cox": 0, "%": 0}


def test_an_amendment_is_a_new_version_only_if_it_changes_the_plan(service, study, agents):
    before = study.status()
    assert study.amend(STUDY) == before
    after = study.amend(STUDY | {"people": [], "jobs": [MAIN, MAIN | {"title": "Other", "formula": "y ~ z"}]})
    assert (after.version, after.people) == (2, ["ana"])
    assert after.fingerprint != before.fingerprint
    assert [job.analysis for job in after.jobs] == [before.jobs[0].analysis, None]
    assert service.client("bo").analyses() == []
    assert [own.version for own in agents[0].link.studies()] == [2]
    assert "Other" in study.to_html()


def test_a_site_hears_only_of_the_studies_that_name_it(service, agents):
    study = service.client().propose(STUDY | {"jobs": [MAIN | {"method": "pooled", "sites": ["s0"]}]})
    assert [len(agent.link.studies()) for agent in agents] == [1, 0]
    with pytest.raises(fedinfer.NotFoundError):
        agents[1].link.decide(study.id, Decision(fingerprint=study.status().fingerprint, approved=True))


def test_a_studys_bundle_verifies_and_shows_any_change(study):
    bundle, fingerprint = study.bundle(), study.status().fingerprint
    assert list(fedinfer.verify_study(bundle, fingerprint=fingerprint)) == ["Main <model>"]
    plan = json.loads(bundle["plan"])
    changes = {
        "another fingerprint": {"purpose": "To deceive."},
        "not one of the plan's jobs": {"jobs": [plan["jobs"][0] | {"formula": "y ~ z"}]},
        "another key": {"keys": plan["keys"] | {"s0": "0" * 64}},
    }
    for cause, change in changes.items():
        with pytest.raises(fedinfer.VerificationError, match=cause):
            fedinfer.verify_study(
                bundle | {"plan": json.dumps(plan | change)}, fingerprint=fingerprint * ("finger" in cause)
            )
    with pytest.raises(fedinfer.VerificationError, match="repeats one"):
        fedinfer.verify_study(bundle | {"analyses": bundle["analyses"] * 2})
    with pytest.raises(fedinfer.VerificationError, match="verify_study"):
        fedinfer.verify(bundle)


def test_a_run_that_fails_does_not_hide_the_earlier_result(service, study):
    (before,) = study.status().jobs
    service.client().submit(before.job).cancel()
    assert study.status().jobs == [before]
