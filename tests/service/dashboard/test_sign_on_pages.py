"""Signing on through a real provider, behind nginx at /fed/, with two coordinators taking turns."""

from contextlib import ExitStack

import httpx
import pytest
from playwright.sync_api import expect

from tests.servers.nginx import UNDER_A_PATH, nginx
from tests.service.conftest import Service
from tests.service.dashboard.pages import is_sound, press, sign_in
from tests.service.test_token_expiry import expire_all

pytestmark = pytest.mark.slow

BUTTON = "Sign on with St Elsewhere"


@pytest.fixture
def service(stopped_service, provider):
    provider.add("ana", "research")
    return provider.serve(stopped_service, label="St Elsewhere")


@pytest.fixture
def home(service, provider, database, tmp_path):
    with ExitStack() as cleanup:
        second = provider.serve(Service(tmp_path, cleanup, database), label="St Elsewhere")
        ports = [httpx.URL(each.url).port for each in (service, second)]
        yield f"{cleanup.enter_context(nginx(tmp_path, ports, UNDER_A_PATH))}/fed/"


@pytest.fixture
def page(browser, home, provider):
    page = browser.new_page(viewport={"width": 360, "height": 700}, ignore_https_errors=True)
    page.faults = []
    page.on("pageerror", page.faults.append)
    page.on(
        "console",
        lambda message: "Content Security Policy" in message.text and page.faults.append(message.text),
    )
    # The provider's own page would fetch its styles from the internet.
    page.route(lambda url: httpx.URL(url).host != "127.0.0.1", lambda route: route.abort())
    yield page
    page.close()
    assert page.faults == []


def authorize(page, sub):
    page.get_by_placeholder("sub").fill(sub)
    press(page, "Authorize")


def test_a_person_signs_on_gets_a_token_for_scripts_and_signs_out(page, home, service):
    policy = page.goto(f"{home[:-1]}#/sites").headers["content-security-policy"]
    assert policy.startswith("default-src 'self'; base-uri 'none'; form-action 'none'")
    expect(page.get_by_role("button", name=BUTTON)).to_be_focused()
    assert is_sound(page)
    press(page, BUTTON)
    authorize(page, "ana")
    expect(page.get_by_role("heading", name="Sites")).to_be_visible()
    assert page.url == f"{home}#/sites"

    page.get_by_role("link", name="ana@example.org (analyst)").click()
    press(page, "Get a token for scripts")
    authorize(page, "ana")
    script = page.get_by_role("region", name="Token for ana@example.org").locator("code").inner_text()
    assert is_sound(page)
    assert script not in page.evaluate("JSON.stringify([sessionStorage, localStorage])")

    session = page.evaluate("sessionStorage['fedinfer token']")
    with page.expect_response("**/sign-out"):
        press(page, "Sign out")
    assert [service.http(token).get("/v1/me").status_code for token in (session, script)] == [401, 200]

    sign_in(page, script)
    expire_all(service)
    page.get_by_role("link", name="Studies").click()
    expect(page.get_by_role("alert")).to_contain_text("This token expired on")
    expect(page.get_by_role("button", name=BUTTON)).to_be_visible()


def test_a_sign_on_that_fails_says_why(page, home, provider):
    page.goto(home)
    press(page, BUTTON)
    page.get_by_placeholder("sub").wait_for()
    page.goto(f"{home}?code=anothers&state=forged")
    expect(page.get_by_role("alert")).to_contain_text("not begun in this tab")
    assert (page.url, provider.asked("/oauth2/token")) == (home, [])

    provider.add("eve", "canteen")
    press(page, BUTTON)
    authorize(page, "eve")
    expect(page.get_by_role("alert")).to_contain_text("None of your groups has a role")

    press(page, BUTTON)
    press(page, "Deny")
    expect(page.get_by_role("alert")).to_contain_text("did not sign you on")


def test_try_it_out_keeps_the_proxys_path(page, home):
    page.goto(f"{home}docs")
    page.get_by_text("/v1/health").first.click()
    page.get_by_role("button", name="Try it out").click()
    with page.expect_response("**/v1/health") as answer:
        press(page, "Execute")
    assert (answer.value.url, answer.value.status) == (f"{home}v1/health", 200)
