"""Invitations, tokens, revocation and the audit record."""

import pytest
from playwright.sync_api import expect

import fedinfer
from tests.service.dashboard.pages import HOSTILE, become, is_sound, press
from tests.service.test_token_expiry import expire_all

pytestmark = pytest.mark.slow


@pytest.fixture
def admin(page, service):
    become(page, service.token("root", "administrator"))
    page.get_by_role("link", name="Administration").click()
    return page


def secret_of(page, title):
    return page.get_by_role("region", name=title).locator("code").first.inner_text()


def test_only_an_administrator_is_shown_these_pages(page, service):
    expect(page.get_by_role("link", name="Administration")).to_have_count(0)
    for name in ("sites", "tokens", "audit"):
        page.goto(f"{service.url}/#/admin/{name}")
        expect(page.locator("main")).to_have_text("This page is for administrators.")
    assert page.faults == []


def test_a_site_is_invited_and_revoked(admin, service):
    name, client = f"{HOSTILE} 50%?#", service.client()
    admin.get_by_label("Site's name").fill(name)
    press(admin, "Invite")
    invitation = secret_of(admin, f"Invitation for {name}")
    assert is_sound(admin)
    service.link("new").enrol(invitation)
    press(admin, "Done")
    assert invitation not in admin.content()

    admin.get_by_label("Site's name").fill(name)
    press(admin, "Invite")
    expect(admin.get_by_role("dialog")).to_contain_text("replaces its key")
    press(admin, "Cancel")
    press(admin, f"Revoke {name}")
    expect(admin.get_by_role("button", name="Cancel")).to_be_focused()
    assert is_sound(admin)
    admin.keyboard.press("Escape")
    expect(admin.locator("dialog")).to_have_count(0)
    assert [site.name for site in client.sites()] == [name]
    press(admin, f"Revoke {name}")
    press(admin, "Revoke")
    expect(admin.get_by_text("No site has enrolled.")).to_be_visible()
    assert client.sites() == []

    admin.get_by_role("link", name="Audit record").click()
    expect(admin.locator("tbody th")).to_contain_text(["site revoked", "site enrolled", "site invited"])
    expect(admin.locator("tbody tr").first).to_contain_text(f"{name}root")
    assert (is_sound(admin), admin.faults) == (True, [])


def test_an_unused_invitation_is_taken_back(admin, service):
    invitation = service.invite("elm")
    admin.get_by_text("Take back an unused invitation").click()
    for name, outcome in (("elk", "There is no site 'elk'."), ("elm", "elm is revoked.")):
        admin.get_by_label("Invited site").fill(name)
        press(admin, "Take back")
        press(admin, "Revoke")
        expect(admin.get_by_text(outcome)).to_be_visible()
    with pytest.raises(fedinfer.AuthenticationError):
        service.link("elm").enrol(invitation)


def test_a_token_is_shown_once_and_revoked(admin, service):
    admin.context.grant_permissions(["clipboard-read", "clipboard-write"])
    admin.get_by_role("link", name="Tokens").click()
    admin.get_by_label("Person's name").fill(HOSTILE)
    admin.get_by_label("Role").select_option("viewer")
    press(admin, "Make the token")
    token = secret_of(admin, f"Token for {HOSTILE}")
    holder = service.http(token)
    assert holder.get("/v1/me").json() == {"name": HOSTILE, "role": "viewer"}
    press(admin, "Copy")
    expect(admin.get_by_text("Copied.")).to_be_visible()
    assert (admin.evaluate("navigator.clipboard.readText()"), is_sound(admin)) == (token, True)

    admin.get_by_role("link", name="Audit record").click()
    expect(admin.get_by_text(f"(viewer {HOSTILE})")).to_be_visible()
    admin.go_back()
    row = admin.get_by_role("row").filter(has_text=HOSTILE)
    row.get_by_role("button").click()
    assert token not in admin.content() + admin.evaluate("JSON.stringify([sessionStorage, localStorage])")
    assert holder.get("/v1/me").status_code == 200
    press(admin, "Revoke")
    expect(row).to_contain_text("revoked")
    assert (holder.get("/v1/me").status_code, is_sound(admin), admin.faults) == (401, True, [])


def test_a_token_is_given_an_expiry(admin, service):
    admin.get_by_role("link", name="Tokens").click()
    admin.get_by_label("Person's name").fill("guest")
    admin.get_by_label("Days until it expires").fill("30")
    press(admin, "Make the token")
    assert service.client_of(secret_of(admin, "Token for guest")).me().expires_at
    expire_all(service)
    admin.reload()
    expect(admin.get_by_role("row").filter(has_text="guest")).to_contain_text("expired")
    assert (is_sound(admin), admin.faults) == (True, [])
