import time
from datetime import timedelta

import pytest
from sqlalchemy import update
from typer.testing import CliRunner

import fedinfer
from coordinator.store.tables import tokens
from fedinfer._cli.app import app


def expire_all(service):
    """All that expire at all."""
    with service.database.write() as connection:
        connection.execute(update(tokens).where(tokens.c.expires_at > 0).values(expires_at=time.time() - 1))


def run(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).stdout


def test_a_token_works_until_it_expires_and_then_says_so(service):
    root = service.http(service.token("root", "administrator"))
    made = root.post("/v1/tokens", json={"name": "bo", "days": 1.5}).json()
    with fedinfer.Client(service.url, made["token"]) as client:
        assert client.me().expires_at.timestamp() == pytest.approx(time.time() + 36 * 3600, abs=600)
        assert root.get("/v1/tokens").json()[1]["expires_at"] == made["expires_at"]
        expire_all(service)
        with pytest.raises(fedinfer.AuthenticationError, match=r"expired on .* UTC\. Ask the administrator"):
            client.sites()
    assert root.get("/v1/me").json() == {"name": "root", "role": "administrator"}
    for days in (0, -1, 1e30, "soon"):
        assert root.post("/v1/tokens", json={"name": "bo", "days": days}).status_code == 422


def test_the_command_line(service, database):
    token = run("coordinator", "token", "bo", "--days", 30, "--database", database).strip()
    with fedinfer.Client(service.url, token) as client:
        expiry = client.me().expires_at
    assert timedelta(seconds=expiry.timestamp() - time.time()).days == 29
    assert f"{expiry:%Y-%m-%d %H:%M}" in run("coordinator", "tokens", "--database", database)
    assert "bo (analyst). The token expires on" in run("whoami", "--url", service.url, "--token", token)
    assert "does not expire" in run("whoami", "--url", service.url, "--token", service.token())
    for days in ("0", "nan", "1e9"):
        with pytest.raises(fedinfer.SpecError, match="--days must be over 0"):
            run("coordinator", "token", "bo", "--days", days, "--database", database)
