"""A provider's token, sent to the API."""

import base64
import hmac
import json
import re
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import jwt
import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa

import fedinfer
from coordinator.api import guards
from coordinator.api.app import _ROUTERS
from coordinator.sign_on import key_cache
from coordinator.sign_on import provider as calls
from tests.servers.certificates import write_certificate
from tests.servers.processes import eventually
from tests.servers.provider import RSA_KEY, Provider
from tests.service.test_analyses import STUDIES
from tests.service.test_credentials import OPEN, bearer

OTHER_KEY = rsa.generate_private_key(65537, 2048)


@pytest.fixture
def database(tmp_path):
    return str(tmp_path / "coordinator.db")


@pytest.fixture
def service(stopped_service, provider, monkeypatch):
    monkeypatch.setattr(guards, "_FAILURES_PER_SECOND", 10_000)
    return provider.serve(stopped_service)


@pytest.fixture
def status(service):
    http = service.http()
    return lambda token: http.get("/v1/me", headers=bearer(token), timeout=60).status_code


@pytest.fixture
def clock(monkeypatch):
    """The cache's own, which moves only when the test moves it."""
    now = [0.0]
    monkeypatch.setattr(key_cache, "monotonic", lambda: now[0])
    return now


def encoded(part):
    return (
        base64.urlsafe_b64encode(part if isinstance(part, bytes) else json.dumps(part).encode())
        .decode()
        .rstrip("=")
    )


def signed_with_the_public_key(claims):
    secret = RSA_KEY.public_key().public_bytes(
        serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo
    )
    text = f"{encoded({'alg': 'HS256', 'kid': 'first'})}.{encoded(claims)}"
    return f"{text}.{encoded(hmac.digest(secret, text.encode(), 'sha256'))}"


@pytest.mark.slow
def test_bad_tokens_are_refused_on_every_route_and_a_good_one_passes(service, provider):
    it, now = {"groups": ["it"]}, int(time.time())
    good, claims = provider.token(**it), provider.claims(**it)
    head, _, signature = provider.token().split(".")
    bad = [
        (provider.token(**it, exp=now - 1), "has expired"),
        (provider.token(**it, exp=now - 3600), "has expired"),
        (provider.token(**it, exp=None), "lacks the claim `exp`"),
        (provider.token(**it, nbf=now + 3600), "not valid yet"),
        (provider.token(**it, aud="payroll"), "another audience"),
        (provider.token(**it, aud=None), "lacks the claim `aud`"),
        (provider.token(**it, iss=f"{provider.url}/other"), "another issuer"),
        (provider.token(**it, iss=provider.url[:-1]), "another issuer"),
        (jwt.encode(claims, None, "none"), "unsigned"),
        (good.rpartition(".")[0] + ".", "not signed with a key of the provider"),
        (signed_with_the_public_key(claims), "not a public-key one"),
        (provider.token(**it, key=OTHER_KEY), "not signed with a key of the provider"),
        (f"{head}.{encoded(claims)}.{signature}", "not signed with a key of the provider"),
        (f"{encoded(b'[' * 5000)}.{encoded(claims)}.{signature}", "malformed"),
        ("a.b.c", "malformed"),
    ]
    http = service.http()
    paths = http.get("/openapi.json").json()["paths"]
    routes = {f"{method} {re.sub('{.*?}', 'x', path)}" for path in paths for method in paths[path]}
    assert len(routes - OPEN) >= 35
    for method, path in map(str.split, routes - OPEN):
        of_agents = "/agent/" in path
        for token, cause in bad:
            answer = http.request(method, path, content=b"{", headers=bearer(token))
            assert answer.status_code == 401, (path, cause)
            assert of_agents or cause in answer.json()["detail"], (path, cause)
        passed = http.request(method, path, content=b"{", headers=bearer(good)).status_code
        assert passed in ((401,) if of_agents else (200, 204, 404, 422)), path


def test_no_route_hides_from_that_list():
    """But for the files of the dashboard and of the API's description."""
    hidden = {route.path for router in _ROUTERS for route in router.routes if not route.include_in_schema}
    assert hidden == {"/", "/dashboard/{name}", "/docs"}


def test_the_client_runs_a_job_with_the_providers_own_token(service, provider):
    provider.add("ana", "research")
    finish = provider.authorize(service, "ana") | {"grant_type": "authorization_code"}
    token = provider.http.post("/oauth2/token", data=finish, auth=("fedinfer", "a secret")).json()["id_token"]
    with fedinfer.Client(service.url, token) as client:
        assert client.submit(STUDIES).status().analyst == "ana@example.org"
        assert (
            client.me().expires_at.timestamp()
            == jwt.decode(token, options={"verify_signature": False})["exp"]
        )


def test_without_sign_on_a_providers_token_is_unknown(stopped_service, provider):
    http = stopped_service.start().http(provider.token())
    assert (http.get("/v1/me").status_code, http.get("/v1/sign-on").json()) == (401, {"provider": None})
    assert http.post("/v1/sign-on/start", json={"redirect_uri": "x"}).status_code == 404


def test_audiences_replace_the_clients_id_for_the_api_only(stopped_service, provider):
    service = provider.serve(stopped_service, audiences=["api"])
    found = [
        service.http(provider.token(aud=aud)).get("/v1/me").status_code for aud in (["x", "api"], "fedinfer")
    ]
    provider.add("ana", "research")
    assert (found, provider.sign_on(service, "ana").status_code) == ([200, 401], 201)


def test_each_kind_of_signing_key_works_and_no_other_key(provider, status):
    keys = {
        "ES256": ec.generate_private_key(ec.SECP256R1()),
        "EdDSA": ed25519.Ed25519PrivateKey.generate(),
        "PS384": RSA_KEY,
    }
    provider.published += [{"kty": "oct", "k": "c2VjcmV0"}, {"kty": "RSA"}, {"kty": "new"}, {}]
    for algorithm, key in keys.items():
        provider.publish(algorithm, key, algorithm)
    provider.publish("sealing", OTHER_KEY, "RS256", use="enc")
    assert [status(provider.token(key=key, algorithm=name, kid=name)) for name, key in keys.items()] == [
        200
    ] * 3
    assert status(jwt.encode(provider.claims(), keys["ES256"], "ES256")) == 200
    assert status(provider.token(key=OTHER_KEY, kid="sealing")) == 401
    assert status(jwt.encode(provider.claims(), OTHER_KEY, "RS256")) == 401


def test_a_new_key_is_taken_up_and_a_withdrawn_one_is_dropped(provider, status, clock):
    old, new = provider.token(), provider.token(key=OTHER_KEY, kid="second")
    assert (status(old), status(new)) == (200, 401)
    provider.publish("second", OTHER_KEY, "RS256")
    clock[0] += 11
    assert (status(new), status(old)) == (200, 200)
    del provider.published[0]
    clock[0] += 301
    assert (status(old), status(new)) == (401, 200)


def test_a_flood_of_unknown_keys_costs_the_provider_one_fetch(provider, status, clock):
    assert status(provider.token()) == 200
    clock[0] += 11
    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(status, [provider.token(kid=str(n)) for n in range(60)])) == {401}
    assert len(provider.asked("/jwks")) == 2


def test_known_keys_outlast_an_outage_by_a_day(service, provider, status, clock):
    token = provider.token()
    assert status(token) == 200
    provider.is_down = True
    clock[0] += 3600
    assert (status(token), status(provider.token(kid="new")), status(service.token())) == (200, 503, 200)
    clock[0] += 24 * 3600
    assert status(token) == 503
    provider.is_down = False
    clock[0] += 11
    assert status(token) == 200


def test_a_provider_that_hangs_holds_up_no_stored_token(service, provider, status, monkeypatch):
    monkeypatch.setattr(calls, "_CALL_SECONDS", 600)
    provider.answering.clear()
    # More than the event loop has threads.
    with ThreadPoolExecutor(50) as pool:
        waiting = [pool.submit(status, provider.token()) for _ in range(50)]
        eventually(lambda: provider.requests)
        assert (status(service.token()), any(each.done() for each in waiting)) == (200, False)
        provider.answering.set()
        assert {each.result() for each in waiting} == {200}


def test_a_provider_that_hangs_is_given_up(provider, status, monkeypatch, caplog):
    monkeypatch.setattr(calls, "_CALL_SECONDS", 0.1)
    provider.answering.clear()
    assert status(provider.token()) == 503
    assert "gave no answer" in causes(caplog)


def causes(caplog):
    return " ".join(getattr(record, "cause", "") for record in caplog.records)


def test_an_issuer_that_the_provider_spells_otherwise_is_named(stopped_service, provider, caplog):
    http = provider.serve(stopped_service, issuer=f"{provider.url}/").http()
    assert http.post("/v1/sign-on/start", json={"redirect_uri": "x"}).status_code == 503
    assert f"calls itself '{provider.url}'" in causes(caplog)


def test_the_provider_is_reached_through_the_environments_proxy(stopped_service, provider, monkeypatch):
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    with socket.create_server(("127.0.0.1", 0)) as proxy, ThreadPoolExecutor() as pool:
        proxy.settimeout(60)
        monkeypatch.setenv("https_proxy", f"http://127.0.0.1:{proxy.getsockname()[1]}")
        http = provider.serve(stopped_service, issuer="https://login.invalid").http()
        answer = pool.submit(http.post, "/v1/sign-on/start", json={"redirect_uri": "x"})
        with proxy.accept()[0] as caller:
            assert caller.recv(1000).startswith(b"CONNECT login.invalid:443")
        assert answer.result().status_code == 503


@pytest.mark.parametrize("trusted", [True, False])
def test_a_private_authority(stopped_service, tmp_path, caplog, trusted):
    tls = write_certificate(tmp_path)
    with closing(Provider(tls)) as provider:
        service = provider.serve(stopped_service, ca_bundle=tls[0] if trusted else None)
        assert service.http(provider.token()).get("/v1/me").status_code == (200 if trusted else 503)
    assert ("`ca_bundle`" in causes(caplog)) != trusted
