"""The dashboard in headless Chromium, on a narrow screen."""

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.conftest import installed
from tests.service.dashboard.pages import FRAMES, offer, sign_in

expect.set_options(timeout=60_000)


@pytest.fixture
def database(tmp_path):
    return str(tmp_path / "coordinator.db")


@pytest.fixture(scope="module")
def browser():
    path = installed(shutil.which("chromium"), "Chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-quic"])


@pytest.fixture
def agents(service):
    agents = service.agents(FRAMES)
    for agent in agents:
        offer(agent, "none")
    return agents


@pytest.fixture
def page(browser, service):
    """Signed in as ana. `page.faults` has console errors, dialogs and requests to other addresses."""
    page = browser.new_page(viewport={"width": 360, "height": 700})
    page.set_default_timeout(60_000)
    page.faults = []
    page.on(
        "console", lambda message: message.type in ("error", "warning") and page.faults.append(message.text)
    )
    page.on("pageerror", page.faults.append)
    page.on("dialog", page.faults.append)
    page.on("request", lambda request: service.url in request.url or page.faults.append(request.url))
    page.goto(service.url)
    expect(page.get_by_label("Token")).to_be_focused()
    sign_in(page, service.token())
    expect(page.get_by_role("heading", name="Analyses")).to_be_visible()
    yield page
    page.close()
