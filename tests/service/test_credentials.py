import json
import re
import secrets
import stat
import time

import pytest

import fedinfer
from coordinator.api import guards
from coordinator.store import keys, sites
from coordinator.store.people import revoke_tokens
from protocol.service.api import Poll, SignedReply
from protocol.service.signing import RequestProof, public_key_of, request_statement, sign
from site_agent.network.identity import load_identity
from tests.consortia import consortium, rifl_job
from tests.servers.certificates import write_certificate
from tests.servers.proxy import Proxy

POLL = Poll(version="test", datasets=["d"], wait=0).model_dump_json().encode()


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def signed_headers(service, route="/v1/agent/poll", body=POLL, drift=0, site="s0"):
    key, now = load_identity(service.folder / site).key, int(time.time()) + drift
    nonce = secrets.token_hex(8)
    proof = RequestProof(
        public_key_of(key), now, nonce, sign(key, request_statement(route, body, now, nonce))
    )
    return {"Authorization": proof.header(), "Content-Type": "application/json"}


OPEN = {
    *("get /v1/health", "get /v1/ready", "post /v1/enrollments"),
    *("get /v1/sign-on", "post /v1/sign-on/start", "post /v1/sign-on/finish"),
}
LEAST_ROLES = {
    "viewer": "get /v1/me, get /v1/sites, get /v1/analyses, get /v1/analyses/x, get /v1/analyses/x/rounds, "
    "get /v1/analyses/x/result, get /v1/analyses/x/report, get /v1/analyses/x/csv, get /v1/methods, "
    "get /v1/metrics, get /v1/studies, get /v1/studies/x, get /v1/studies/x/report, post /v1/sign-out",
    "analyst": "post /v1/analyses, post /v1/analyses/x/cancel, get /v1/analyses/x/bundle, post /v1/studies, "
    "put /v1/studies/x, get /v1/studies/x/bundle",
    "administrator": "post /v1/invitations, post /v1/sites/x/revoke, post /v1/tokens, get /v1/tokens, "
    "post /v1/tokens/x/revoke, get /v1/events",
}


def routes_of(service):
    paths = service.http().get("/openapi.json").json()["paths"]
    return {f"{method} {re.sub('{.*?}', 'x', path)}" for path in paths for method in paths[path]} - OPEN


def test_every_persons_route_refuses_a_missing_wrong_role_or_revoked_token(stopped_service, monkeypatch):
    monkeypatch.setattr(guards, "_FAILURES_PER_SECOND", 1000)
    service = stopped_service.start()
    service.agents(consortium((0.5,)))
    least = {route: role for role, routes in LEAST_ROLES.items() for route in routes.split(", ")}
    assert least.keys() == {route for route in routes_of(service) if "/agent/" not in route}
    tokens, revoked = (
        {role: service.token(role, role) for role in LEAST_ROLES},
        service.token("x", "administrator"),
    )
    revoke_tokens(service.database, "x", "test")
    http, ranks = service.http(), list(LEAST_ROLES)
    for route, role in least.items():
        method, path = route.split()

        def status(headers, method=method, path=path):
            return http.request(method, path, content=b"{", headers=headers).status_code

        bad = [
            {},
            signed_headers(service, path, b"{"),
            *(bearer(t) for t in ("wrong", revoked, service.invite("s"))),
        ]
        assert [status(headers) for headers in bad] == [401] * 5, route
        for held, token in tokens.items():
            assert (status(bearer(token)) == 403) == (ranks.index(held) < ranks.index(role)), (route, held)
            assert status(bearer(token)) != 401


def test_every_agents_route_refuses_a_missing_wrong_revoked_or_replayed_signature(service):
    service.agents(consortium((0.5,) * 2))
    keys.revoke(service.database, "s1", "test")
    routes = [route.split() for route in routes_of(service) if "/agent/" in route]
    assert len(routes) == 9
    http, token = service.http(), bearer(service.token(role="administrator"))
    for method, path in routes:
        good, revoked, elsewhere = (
            signed_headers(service, route, b"{", site=site)
            for route, site in [(path, "s0"), (path, "s1"), ("/v1/x", "s0")]
        )
        attempts = [good, good, {}, token, revoked, elsewhere]
        refused = [http.request(method, path, content=b"{", headers=h).status_code == 401 for h in attempts]
        assert refused == [False] + [True] * 5, path


def test_a_request_cannot_be_replayed_after_a_restart(service):
    service.agents(consortium((0.5,)))
    headers = signed_headers(service)
    assert service.http().post("/v1/agent/poll", content=POLL, headers=headers).status_code == 200
    service.stop()
    service.start()
    assert service.http().post("/v1/agent/poll", content=POLL, headers=headers).status_code == 401


def test_roles(service):
    service.agents(consortium())
    analysis = service.client("ana").submit(rifl_job())
    viewer = service.client("vic", "viewer")
    assert viewer.analysis(analysis.id).status().analyst == "ana"
    with pytest.raises(fedinfer.ForbiddenError):
        viewer.submit(rifl_job())
    for other in (viewer, service.client("bob")):
        with pytest.raises(fedinfer.ForbiddenError):
            other.analysis(analysis.id).cancel()
    assert service.client("adm", "administrator").analysis(analysis.id).cancel().state == "cancelled"


def test_an_invitation_works_once_and_expires(service):
    invitation, link = service.invite("north"), service.link("first")
    assert link.enrol(invitation) == link.enrol(invitation) == "north"
    for refused in (invitation, service.invite("south", -1), "made up"):
        with pytest.raises(fedinfer.AuthenticationError):
            service.link("second").enrol(refused)
    with pytest.raises(fedinfer.ConflictError, match="another site"):
        link.enrol(service.invite("south"))


def test_a_new_invitation_replaces_a_lost_key(service):
    old, *_ = service.agents(consortium())
    service.link("new").enrol(service.invite("s0"))
    with pytest.raises(fedinfer.AuthenticationError):
        old.poll()


@pytest.mark.parametrize("database", ["sqlite"], indirect=True)
def test_no_secret_is_stored_and_the_files_are_private(service):
    kept = [service.token(), service.invite("north")]
    service.link("north").enrol(kept[1])
    kept.append(load_identity(service.folder / "north").private_key)
    stored = b"".join(path.read_bytes() for path in service.folder.glob("coordinator.db*"))
    assert b"north" in stored
    assert not any(secret.encode() in stored for secret in kept)
    for path in ("coordinator.db", "north/identity.json", "north/audit.jsonl"):
        assert stat.S_IMODE((service.folder / path).stat().st_mode) == 0o600


def test_a_signed_request_works_once_unaltered_and_on_time(service):
    service.agents(consortium())

    def status(headers, body=POLL):
        return service.http().post("/v1/agent/poll", content=body, headers=headers).status_code

    headers = signed_headers(service, drift=200)
    assert [status(headers, POLL + b" "), status(headers), status(headers)] == [401, 200, 401]
    assert [status(signed_headers(service, drift=drift, site="s1")) for drift in (400, -400, -200)] == [
        401,
        401,
        200,
    ]


def test_a_site_answers_only_its_own_assignments_and_signs_them(service):
    agents = service.agents(consortium())
    analysis = service.client().submit(rifl_job())
    assignment = agents[0].take()
    with pytest.raises(fedinfer.NotFoundError):
        agents[1].answer(assignment)
    route = f"/v1/agent/assignments/{assignment.id}/reply"
    body = SignedReply(reply="{}", signature="00" * 64).model_dump_json().encode()
    response = service.http().put(route, content=body, headers=signed_headers(service, route, body))
    assert response.json()["detail"] == "The reply's signature is wrong."
    assert analysis.status().progress.answered == []


def test_plain_http_is_refused_off_loopback_before_any_connection():
    with pytest.raises(fedinfer.ConfigError, match="not encrypted"):
        fedinfer.Client("http://coordinator.invalid", "token")


def test_tls_with_the_consortiums_own_certificate(stopped_service, tmp_path):
    certificate, key = write_certificate(tmp_path)
    pem = tmp_path / "tls.pem"
    pem.write_bytes(certificate.read_bytes() + key.read_bytes())
    service = stopped_service.start(pem)
    with service.client(ca_bundle=pem) as client:
        assert client.sites() == []
    with pytest.raises(fedinfer.UnreachableError, match="CERTIFICATE_VERIFY_FAILED"):
        service.client().sites()


def test_the_usual_proxy_variables_are_honoured(service, monkeypatch):
    with Proxy(service.url) as proxy:
        for name in ("no_proxy", "NO_PROXY", "all_proxy", "ALL_PROXY", "HTTP_PROXY"):
            monkeypatch.delenv(name, raising=False)
        monkeypatch.setenv("http_proxy", proxy.url)
        with fedinfer.Client("http://coordinator.invalid", service.token(), allow_http=True) as client:
            assert client.sites() == []
    assert b"http://coordinator.invalid/v1/sites" in proxy.traffic[0]


def test_a_poll_carries_only_its_own_sites_replies_and_a_bad_one_harms_no_other(service):
    agents = service.agents(consortium((0.5,) * 3))
    analysis = service.client().submit(rifl_job())
    tasks = [agent.take() for agent in agents]
    poll = Poll(version="test", datasets=["d"], wait=0)
    agents[1].link.poll(poll, [(tasks[0], agents[0].reply_to(tasks[0]))])
    assert analysis.status().progress.answered == []
    for reply, status in (("{}", 401), ("\ud800", 422)):
        body = json.dumps(
            poll.model_dump() | {"replies": {tasks[0].id: {"reply": reply, "signature": "00"}}}
        ).encode()
        response = service.http().post(
            "/v1/agent/poll", content=body, headers=signed_headers(service, body=body)
        )
        assert response.status_code == status
    assert agents[1].link.poll(poll, [(tasks[1], agents[1].reply_to(tasks[1]))]).assignments == []
    assert analysis.status().progress.answered == ["s1"]


def test_of_copies_of_a_request_that_arrive_together_one_passes(service):
    service.agents(consortium((0.5,)))
    proof = RequestProof.parse(signed_headers(service)["Authorization"])
    outcomes = sites.admit(service.database, [proof] * 3)
    assert [isinstance(outcome, fedinfer.AuthenticationError) for outcome in outcomes] == [False, True, True]
