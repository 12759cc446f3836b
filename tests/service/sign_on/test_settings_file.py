import re
from pathlib import Path

import pytest

import fedinfer
from fedinfer._cli.sign_on import read_secret, read_settings

TESTS = Path(__file__).resolve().parents[2]
LEAST = {
    "issuer": '"https://login.example.org"',
    "client_id": '"fedinfer"',
    "roles": '{analyst = "research"}',
}


def written(folder, **changes):
    path = folder / "sign-on.toml"
    path.write_text("\n".join(f"{key} = {value}" for key, value in (LEAST | changes).items()))
    return path


def test_a_file_of_format_1_opens():
    folder = TESTS / "service" / "released" / "0.6.0"
    found = read_settings(folder / "sign-on.toml")
    assert (found.label, found.roles["viewer"], found.script_hours) == ("Hôpital Nord", ["board"], 12)
    assert (found.ca_bundle, found.groups_claim) == (folder / "hospital-ca.pem", "realm_access.roles")


def test_the_manuals_example_opens_and_every_setting_is_explained(tmp_path):
    manual = (TESTS.parent / "docs" / "sign-on.md").read_text("utf-8")
    (tmp_path / "a.toml").write_text(re.search(r"```toml\n(.*?)```", manual, re.S)[1])
    assert [name for name, _ in read_settings(tmp_path / "a.toml") if f"`{name}`" not in manual] == []


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"issuer": '"http://login.example.org"'}, "starts with https://"),
        ({"issuer": '"login.example.org"'}, "starts with https://"),
        ({"roles": "{}"}, "no group has a role"),
        ({"roles": '{admin = "it"}'}, "'administrator', 'analyst' or 'viewer'"),
        ({"script_hours": 10_000}, "script_hours"),
        ({"format": 2}, "format"),
        ({"client_secret": '"hunter2"'}, "Did you mean 'client_secret_file'"),
        ({"client_secret_file": '"hunter2"'}, "must name a text file"),
    ],
)
def test_a_slip_is_named_and_a_secret_is_never_quoted(tmp_path, changes, message):
    with pytest.raises(fedinfer.ConfigError, match=message) as caught:
        read_secret(read_settings(written(tmp_path, **changes)))
    assert "hunter2" not in str(caught.value)


def test_the_secret_comes_from_a_file_or_the_environment(tmp_path, monkeypatch):
    (tmp_path / "secret").write_text("hunter2\r\n", encoding="utf-16")
    with_file, without = (
        read_settings(written(tmp_path, **c)) for c in ({"client_secret_file": '"secret"'}, {})
    )
    assert (read_secret(with_file), read_secret(without)) == ("hunter2", None)
    monkeypatch.setenv("FEDINFER_CLIENT_SECRET", "other")
    assert read_secret(without) == "other"
    with pytest.raises(fedinfer.ConfigError, match="not in both"):
        read_secret(with_file)
