import datetime
import ipaddress
import stat
import time

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

import fedinfer
from coordinator.store import sites
from protocol.api import Poll, SignedReply
from protocol.signing import RequestProof, public_key_of, request_statement, sign
from site_agent.identity import load_identity
from tests.consortia import consortium, rifl_job

POLL = Poll(version="test", datasets=["d"], wait=0).model_dump_json().encode()


def signed_headers(service, route="/v1/agent/poll", body=POLL, drift=0, site="s0"):
    key, now = load_identity(service.folder / site).key, int(time.time()) + drift
    proof = RequestProof(
        public_key_of(key), now, "nonce", sign(key, request_statement(route, body, now, "nonce"))
    )
    return {"Authorization": proof.header(), "Content-Type": "application/json"}


def test_only_health_docs_and_enrolment_answer_without_credentials(service):
    service.agents(consortium())
    paths = service.http().get("/openapi.json").json()["paths"]
    routes = {(method, path.replace("{id}", "x")) for path in paths for method in paths[path]}
    guarded = routes - {("get", "/v1/health"), ("post", "/v1/enrollments")}
    assert len(guarded) == 8
    for method, path in guarded:
        # A person's token is no good for an agent's route, and the other way round.
        token = {"Authorization": f"Bearer {service.token(role='administrator')}"}
        other_kind = token if "/agent/" in path else signed_headers(service, path, b"{")
        for headers in ({}, {"Authorization": "Bearer wrong"}, other_kind):
            assert service.http().request(method, path, content=b"{", headers=headers).status_code == 401
    assert [service.http().get(path).status_code for path in ("/v1/health", "/docs")] == [200, 200]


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
    invitation, link = sites.invite(service.database, "north", 60), service.link("first")
    assert link.enrol(invitation) == link.enrol(invitation) == "north"
    for refused in (invitation, sites.invite(service.database, "south", -1), "made up"):
        with pytest.raises(fedinfer.AuthenticationError):
            service.link("second").enrol(refused)
    with pytest.raises(fedinfer.ConflictError, match="another site"):
        link.enrol(sites.invite(service.database, "south", 60))


def test_a_new_invitation_replaces_a_lost_key(service):
    old, *_ = service.agents(consortium())
    service.link("new").enrol(sites.invite(service.database, "s0", 60))
    with pytest.raises(fedinfer.AuthenticationError):
        old.poll()


def test_no_secret_is_stored_and_the_files_are_private(service):
    secrets = [service.token(), sites.invite(service.database, "north", 60)]
    service.link("north").enrol(secrets[1])
    secrets.append(load_identity(service.folder / "north").private_key)
    stored = b"".join(path.read_bytes() for path in service.folder.glob("coordinator.db*"))
    assert b"north" in stored
    assert not any(secret.encode() in stored for secret in secrets)
    for path in ("coordinator.db", "north/identity.json"):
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
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name, day = x509.Name.from_rfc4514_string("CN=test"), datetime.timedelta(days=1)
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
        .add_extension(
            x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))]), False
        )
        .sign(key, hashes.SHA256())
    )
    pem, encoding = tmp_path / "tls.pem", serialization.Encoding.PEM
    private = key.private_bytes(encoding, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    pem.write_bytes(certificate.public_bytes(encoding) + private)
    service = stopped_service.start(pem)
    with service.client(ca_bundle=pem) as client:
        assert client.sites() == []
    with pytest.raises(fedinfer.UnreachableError, match="CERTIFICATE_VERIFY_FAILED"):
        service.client().sites()
