"""Revocation, rotation, limits, monitoring and the record of who did what."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import pytest
from prometheus_client.parser import text_string_to_metric_families
from typer.testing import CliRunner

import fedinfer
from coordinator.api import rate_limit
from fedinfer._cli.app import app
from protocol.service.api import Poll
from site_agent.network.identity import load_identity
from tests.consortia import consortium, rifl_job, site_of
from tests.servers.processes import eventually
from tests.servers.proxy import Proxy
from tests.service.test_analyses import JOB, STUDIES, answer_rounds

pytestmark = pytest.mark.slow


@pytest.fixture
def admin(service):
    return service.http(service.token("root", "administrator"))


def test_a_token_is_made_listed_and_revoked_over_rest(service, admin):
    first, second = (admin.post("/v1/tokens", json={"name": "ana"}).json() for _ in range(2))
    assert service.http(first["token"]).get("/v1/me").json() == {"name": "ana", "role": "analyst"}
    assert first["token"] not in admin.get("/v1/tokens").text

    def statuses():
        return [service.http(made["token"]).get("/v1/me").status_code for made in (first, second)]

    admin.post(f"/v1/tokens/{first['id']}/revoke")
    assert statuses() == [401, 200]
    admin.post("/v1/tokens/ana/revoke")
    assert statuses() == [401, 401]
    assert admin.post("/v1/tokens/nobody/revoke").status_code == 404


def test_a_revoked_site_loses_its_work_and_returns_only_with_a_new_key(service, admin):
    agents, client = service.agents(consortium()), service.client()
    analysis, unused = client.submit(JOB), service.invite("s0")
    held = agents[0].take()
    with ThreadPoolExecutor() as pool:
        poll = pool.submit(agents[0].poll, 20, [held.id])
        assert admin.post("/v1/sites/s0/revoke").status_code == 204
        assert isinstance(poll.exception(15), fedinfer.AuthenticationError)
    answer_rounds(agents[1:], 2)
    assert site_of(analysis.wait(60), "s0").code == "revoked"
    assert "s0" not in [site.name for site in client.sites()]
    with pytest.raises(fedinfer.AuthenticationError):
        agents[0].link.enrol(unused, new_key=True)
    invitation = admin.post("/v1/invitations", json={"site": "s0"}).json()["invitation"]
    with pytest.raises(fedinfer.ConflictError, match="--new-key"):
        agents[0].link.enrol(invitation)
    assert agents[0].link.enrol(invitation, new_key=True) == agents[0].link.own_site() == "s0"


def test_a_rotated_key_is_dead_and_what_it_signed_still_verifies(service, tmp_path):
    agents = service.agents(consortium())
    analysis = service.client().submit(JOB)
    answer_rounds(agents, 1)
    old = agents[0].link.identity.public_key
    (tmp_path / "stolen").mkdir()
    (tmp_path / "stolen/identity.json").write_bytes((tmp_path / "s0/identity.json").read_bytes())
    agents[0].link.rotate_key()
    answer_rounds(agents, 1)
    with pytest.raises(fedinfer.AuthenticationError):
        service.link("stolen").own_site()
    result, both = analysis.wait(60), [old, load_identity(tmp_path / "s0").public_key]
    assert fedinfer.verify(analysis.bundle(), keys={"s0": both}) == result
    with pytest.raises(fedinfer.VerificationError, match="round 2 is signed with another key"):
        fedinfer.verify(analysis.bundle(), keys={"s0": old})


def test_a_rotation_whose_answer_is_lost_locks_nobody_out(service):
    (agent,) = service.agents(consortium((0.5,)))
    with Proxy(service.url, lambda method, *_: "lose" if method == "PUT" else None) as proxy:
        link = service.link("s0", proxy.url)
        with pytest.raises(fedinfer.UnreachableError):
            link.rotate_key()
    with pytest.raises(fedinfer.AuthenticationError):
        agent.poll()
    assert agent.link.own_site() == "s0"


def test_a_job_whose_answer_is_lost_is_sent_again_and_runs_once(service):
    faults = iter(["lose", "drop", "double"])
    with (
        Proxy(service.url, lambda *_: next(faults, None)) as proxy,
        fedinfer.Client(proxy.url, service.token()) as client,
    ):
        analysis = client.submit(STUDIES)
        assert [status.id for status in client.analyses()] == [analysis.id]


def test_the_coordinator_records_who_did_what(service, admin):
    service.agents(consortium((0.5,) * 3))
    client = service.client()
    done, stopped = client.submit(STUDIES), client.submit(rifl_job())
    done.wait(60)
    done.bundle()
    admin.post(f"/v1/analyses/{stopped.id}/cancel")
    admin.post("/v1/sites/s1/revoke")
    events = [(e["actor"], e["action"], e["subject"]) for e in admin.get("/v1/events").json()][::-1]
    assert events[-6:] == [
        ("ana", "analysis_submitted", done.id),
        ("ana", "analysis_submitted", stopped.id),
        ("ana", "result_read", done.id),
        ("ana", "bundle_read", done.id),
        ("root", "analysis_cancelled", stopped.id),
        ("root", "site_revoked", "s1"),
    ]
    assert ("site s0", "site_enrolled") in [event[:2] for event in events]


def test_only_its_analyst_or_an_administrator_gets_a_bundle(service):
    analysis = service.client("ana").submit(STUDIES)
    result = analysis.wait(60)
    with pytest.raises(fedinfer.ForbiddenError):
        service.client("bob").analysis(analysis.id).bundle()
    assert fedinfer.verify(service.client("root", "administrator").analysis(analysis.id).bundle()) == result


def test_a_caller_over_the_rate_is_refused_alone_and_the_client_waits(stopped_service, monkeypatch):
    service, clock = stopped_service.start(rate=1), [0.0]
    monkeypatch.setattr(rate_limit, "monotonic", lambda: clock[0])
    busy = service.http(service.token("ana"))
    responses = [busy.get("/v1/me") for _ in range(6)]
    assert [response.status_code for response in responses] == [200] * 5 + [429]
    assert (responses[-1].json()["code"], responses[-1].headers["retry-after"]) == ("rate_limited", "1")
    stranger = service.http("guess")
    assert {stranger.get("/v1/me").status_code for _ in range(60)} == {401, 429}
    assert service.client("bob").sites() == []
    monkeypatch.setattr(rate_limit, "monotonic", itertools.count(0, 0.5).__next__)
    assert service.client("ana").sites() == []


def test_metrics_and_readiness(service, admin):
    agents = service.agents(consortium())
    analysis = service.client().submit(JOB)
    answer_rounds(agents, 2)
    analysis.wait(60)
    families = text_string_to_metric_families(admin.get("/v1/metrics").text)
    values = {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}
    assert values["fedinfer_analyses", "succeeded"] == 1
    assert values["fedinfer_sites", "online"] == 5
    assert values["fedinfer_replies_total", "summary"] == 10
    assert values["fedinfer_round_seconds_count",] == 2
    assert service.http().get("/v1/ready").status_code == 200


def test_a_job_may_choose_to_fail_without_a_site(service):
    agents = service.agents(consortium())
    analysis = service.client().submit(JOB | {"on_site_loss": "fail"})
    agents[0].link.reply(agents[0].take(), '{"kind": "failure", "code": "min_rows"}')
    assert "`min_rows`" in analysis.status().progress.lost["s0"]
    answer_rounds(agents[1:], 1)
    with pytest.raises(fedinfer.AnalysisError, match="'s0' gave no answer: it has too few complete rows"):
        analysis.wait(60)


@pytest.mark.parametrize("limit", ["round", "site"])
def test_a_reply_that_awaits_approval_has_its_own_time_limit(stopped_service, limit):
    service = stopped_service.start(**{limit: 2})
    agents = service.agents(consortium())
    analysis = service.client().submit(JOB)
    held = agents[0].take()
    agents[0].link.hold(held)
    answer_rounds(agents[2:], 1)
    eventually(lambda: "s1" in analysis.status().progress.lost)
    progress = analysis.status().progress
    assert progress.waiting == progress.approving == ["s0"]


@pytest.mark.parametrize(
    "spoil",
    [
        lambda text: text + " " * 5000,
        lambda text: text.replace("{", f'{{"rows": {[1.5] * 3000}, ', 1),
        lambda text: text.replace('"merged":[]', '"merged":["a row"]'),
        lambda text: text.replace('"most_missing":null', f'"most_missing":"{"x" * 1001}"'),
    ],
)
def test_a_reply_with_room_for_more_than_its_task_asked_is_not_stored(service, spoil):
    (agent, *_) = service.agents(consortium((0.5,) * 3))
    analysis = service.client().submit(JOB)
    assignment = agent.take()
    agent.link.reply(assignment, spoil(agent.reply_to(assignment)))
    assert analysis.status().progress.lost == {"s0": "the coordinator could not accept its reply"}


@pytest.mark.parametrize(
    ("version", "guarded"), [("0.2.0", False), ("0.3.0", True), ("0.10.1", True), ("x", False)]
)
def test_a_site_whose_release_lacks_the_guards_is_marked(service, version, guarded):
    link = service.link("s0")
    link.enrol(service.invite("s0"))
    assert [site.guarded for site in service.client().sites()] == [None]
    link.poll(Poll(version=version, datasets=["d"], wait=0))
    assert [site.guarded for site in service.client("bob").sites()] == [guarded]
    listed = CliRunner().invoke(app, ["sites", "--url", service.url, "--token", service.token("cy")]).stdout
    assert ("lacks the disclosure guards" in listed) != guarded
