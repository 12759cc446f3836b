"""The exchange that a browser goes through, and the tokens that it earns."""

import base64
import hashlib
import subprocess
import sys
import time
from contextlib import closing

import httpx
import pytest

from tests.servers.provider import BACK, Provider
from tests.service.test_token_expiry import expire_all


@pytest.fixture
def service(stopped_service, provider):
    provider.add("ana", "research")
    return provider.serve(stopped_service)


def works(service, *tokens):
    return [service.http(token).get("/v1/me").is_success for token in tokens]


def test_the_provider_gets_the_verifier_of_the_challenge_and_a_code_works_once(service, provider):
    finish = provider.authorize(service, "ana")
    assert [service.http().post("/v1/sign-on/finish", json=finish).status_code for _ in range(2)] == [
        201,
        401,
    ]
    asked, redeemed = provider.asked("/oauth2/authorize")[0], provider.asked("/oauth2/token")[0]
    challenge = base64.urlsafe_b64encode(hashlib.sha256(redeemed["code_verifier"].encode()).digest())
    assert (asked["code_challenge"], asked["code_challenge_method"]) == (challenge.decode()[:-1], "S256")
    assert finish["verifier"] not in str(asked)


def test_a_stolen_code_is_useless_though_this_provider_ignores_pkce(service, provider):
    own = provider.authorize(service, "eve")["verifier"]
    assert "not begun in this browser" in provider.sign_on(service, "ana", verifier=own).json()["detail"]


def test_tokens_have_the_persons_role_and_expire(service, provider):
    made = [provider.sign_on(service, "ana", purpose=purpose).json() for purpose in ("dashboard", "script")]
    for each, hours in zip(made, (8, 24), strict=True):
        me = service.client_of(each["token"]).me()
        assert (me.name, me.role) == ("ana@example.org", "analyst")
        assert me.expires_at.timestamp() == pytest.approx(time.time() + hours * 3600, abs=600)
    assert provider.sign_on(service, "ana", role="administrator").status_code == 422
    root = service.http(service.token("root", "administrator"))
    assert [each["sign_on"] for each in root.get("/v1/tokens").json()] == ["dashboard", "script", None]
    expire_all(service)
    assert "click your name" in service.http(made[1]["token"]).get("/v1/me").json()["detail"]
    assert len(root.get("/v1/tokens").json()) == 1


def test_signing_on_with_fewer_rights_ends_the_tokens_that_have_more(service, provider):
    script = provider.sign_on(service, "ana", purpose="script").json()["token"]
    stored = service.token("ana@example.org")
    assert (provider.sign_on(service, "ana").status_code, works(service, script)) == (201, [True])
    provider.add("ana", "board")
    viewing = provider.sign_on(service, "ana").json()["token"]
    assert works(service, script, viewing) == [False, True]
    provider.add("ana")
    assert (provider.sign_on(service, "ana").status_code, works(service, viewing, stored)) == (
        403,
        [False, True],
    )


def test_signing_out_ends_that_sign_on_and_no_other_token(service, provider):
    first, second = (provider.sign_on(service, "ana").json()["token"] for _ in range(2))
    stored = service.token()
    for token in (first, stored):
        assert service.http(token).post("/v1/sign-out").status_code == 204
    assert works(service, first, second, stored) == [False, True, True]


@pytest.mark.slow
@pytest.mark.parametrize("is_right", [True, False])
def test_a_real_coordinator_reads_the_secret_from_a_file_and_logs_no_credential(tmp_path, is_right):
    with closing(Provider(require_client_registration=True)) as provider:
        provider.add("ana", "research")
        client = provider.http.post("/oauth2/clients", json={"redirect_uris": [BACK]}).json()
        (tmp_path / "secret").write_text(f"{client['client_secret']}{'' if is_right else 'x'}\n")
        (tmp_path / "sign-on.toml").write_text(
            f'issuer = "{provider.url}"\nclient_id = "{client["client_id"]}"\n'
            'client_secret_file = "secret"\n[roles]\nanalyst = ["research"]'
        )
        words = [
            "coordinator",
            "serve",
            "--port",
            "0",
            "--database",
            tmp_path / "c.db",
            "--sign-on",
            tmp_path / "sign-on.toml",
        ]
        with subprocess.Popen(
            [sys.executable, "-m", "fedinfer", *words],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        ) as process:
            try:
                with httpx.Client(base_url=process.stdout.readline().split()[-1], trust_env=False) as http:
                    finish = provider.authorize_at(http, "ana")
                    answer = http.post("/v1/sign-on/finish", json=finish)
            finally:
                process.terminate()
            log = process.communicate()[1]
    assert (answer.status_code, "does not accept `client_id`" in log) == (
        (201, False) if is_right else (503, True)
    )
    secrets = (client["client_secret"], finish["code"], finish["verifier"], "fedinfer_token", "eyJ")
    assert [secret for secret in secrets if secret in log] == []
