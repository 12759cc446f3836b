"""Which name and role a provider's account gets."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from coordinator.sign_on.claims import lack_of_role, role_of
from coordinator.sign_on.settings import Settings
from tests.consortia import consortium, rifl_job
from tests.servers.provider import ROLES
from tests.service.test_token_expiry import run


def settings(**changes):
    return Settings(issuer="https://login.example.org", client_id="fedinfer", roles=ROLES, **changes)


def who(service, token):
    """The name, or why there is none."""
    answer = service.http(token).get("/v1/me")
    assert answer.status_code in (200, 403)
    return answer.json().get("name") or answer.json()["detail"]


@pytest.mark.parametrize(
    ("path", "claims", "role"),
    [
        ("groups", {"groups": ["board", "canteen", "it"]}, "administrator"),
        ("groups", {"groups": "research"}, "analyst"),
        ("groups", {"groups": "visitors"}, None),
        ("groups", {"groups": [{"it": 1}, ["it"], None, "IT"]}, None),
        ("realm_access.roles", {"realm_access": {"roles": ["board"]}, "groups": ["it"]}, "viewer"),
        ("realm_access.roles", {"realm_access": ["it"]}, None),
        (
            "resource_access.fed.example.roles",
            {"resource_access": {"fed.example": {"roles": ["it"]}}},
            "administrator",
        ),
        ("https://example.org/roles", {"https://example.org/roles": ["research"]}, "analyst"),
    ],
)
def test_roles_from_groups(path, claims, role):
    assert role_of(claims, settings(groups_claim=path)) == role


@pytest.mark.parametrize(
    ("claims", "cause"),
    [
        ({"groups": []}, "None of your groups"),
        ({}, "no claim `groups`"),
        ({"_claim_names": {"groups": "src1"}}, "too many groups"),
    ],
)
def test_a_person_without_a_role_is_told_why(claims, cause):
    assert cause in str(lack_of_role(claims, settings()))


def test_a_role_is_enforced_and_a_person_without_one_takes_no_name(stopped_service, provider):
    service = provider.serve(stopped_service)
    assert "None of your groups" in who(service, provider.token("eve", email="ana@example.org", groups=["x"]))
    assert who(service, provider.token("ana")) == "ana@example.org"
    assert service.http(provider.token("ana")).get("/v1/tokens").status_code == 403


def test_a_name_stays_with_its_first_account(stopped_service, provider):
    service = provider.serve(stopped_service)
    with ThreadPoolExecutor(6) as pool:
        assert set(pool.map(lambda token: who(service, token), [provider.token("ana")] * 6)) == {
            "ana@example.org"
        }
    for email in ("ana@example.org", "Ana@Example.org"):
        assert "in use here already" in who(service, provider.token("eve", email=email))
    assert who(service, provider.token("ana", email="bo@example.org")) == "ana@example.org"
    for verified in (False, None, "false"):
        assert "not verified" in who(service, provider.token("bo", email_verified=verified))


def test_an_address_identifies_an_account_only_if_it_is_verified(stopped_service, provider):
    service = provider.serve(stopped_service, subject_claim="email")
    assert who(service, provider.token("ana")) == "ana@example.org"
    assert "not verified" in who(
        service, provider.token("eve", email="ana@example.org", email_verified=False)
    )


def test_a_name_that_people_can_choose_gives_them_no_one_elses_rights(stopped_service, provider):
    service = provider.serve(stopped_service, name_claim="preferred_username")
    service.agents(consortium())
    service.client("ana").propose(
        {"title": "T", "purpose": "P", "people": ["bo"], "jobs": [rifl_job(title="J")]}
    )
    for name in ("ana", "bo"):
        assert "in use here already" in who(service, provider.token("eve", preferred_username=name))
    for name in ("site s0", "console", "a\u200bna", "ana ", "", "x" * 300, 7, None):
        assert "that can be a name" in who(service, provider.token("eve", preferred_username=name))
    assert who(service, provider.token("eve", preferred_username="eve")) == "eve"


def test_a_study_can_name_a_verified_address_before_its_first_sign_on(stopped_service, provider):
    service = provider.serve(stopped_service)
    service.agents(consortium())
    study = {"title": "T", "purpose": "P", "people": ["bo@example.org"], "jobs": [rifl_job(title="J")]}
    service.client().propose(study)
    assert [len(service.http(provider.token(sub)).get("/v1/studies").json()) for sub in ("bo", "eve")] == [
        1,
        0,
    ]


def test_an_administrator_links_an_account_to_a_name(stopped_service, provider, database, tmp_path):
    service, file = provider.serve(stopped_service), tmp_path / "sign-on.toml"
    file.write_text(f'issuer = "{provider.url}"\nclient_id = "fedinfer"\nroles.analyst = "research"')
    stored = service.token("ana@example.org")
    assert "`fedinfer coordinator link NAME ana`" in who(service, provider.token("ana"))

    def link(name, subject):
        run("coordinator", "link", name, subject, "--sign-on", file, "--database", database)
        assert who(service, provider.token(subject)) == name

    link("ana@example.org", "ana")
    provider.add("ana", "research")
    session = provider.sign_on(service, "ana").json()["token"]
    link("ana@example.org", "new-account")
    assert "in use here already" in who(service, provider.token("ana"))
    assert [service.http(token).get("/v1/me").status_code for token in (session, stored)] == [401, 200]

    assert who(service, provider.token("bo")) == "bo@example.org"
    link("Bo Berg", "bo")
    assert "in use here already" in who(service, provider.token("eve", email="bo@example.org"))
    assert "account_linked" in run("coordinator", "audit", "--database", database)
