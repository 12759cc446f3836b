"""The dashboard in headless Chromium."""

import json
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from protocol.methods.registry import SPECS
from protocol.service.api import DatasetOffer, Offer
from tests.conftest import installed
from tests.consortia import consortium, rifl_job
from tests.service.test_analyses import answer_rounds

pytestmark = pytest.mark.slow

HOSTILE = "<script>alert(1)</script><img src=x>"
FRAMES = {
    name: rows.rename(columns={"x": "=1+1"})
    for name, rows in zip([HOSTILE, "b", "c"], consortium().values(), strict=False)
}
FORMULA = "sick ~ `=1+1` + z"

pytestmark = pytest.mark.parametrize("database", ["sqlite"], indirect=True)
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    path = installed(shutil.which("chromium"), "Chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-quic"])


@pytest.fixture
def agents(service):
    agents = service.agents(FRAMES)
    for agent in agents:
        agent.link.offer(
            Offer(datasets={"d": DatasetOffer(columns=list(FRAMES["b"]), policy={"approval": "none"})})
        )
    return agents


@pytest.fixture
def page(browser, service):
    """Signed in by keyboard. `page.faults` has console errors, dialogs and requests to other addresses."""
    page = browser.new_page()
    page.faults = []
    page.on(
        "console", lambda message: message.type in ("error", "warning") and page.faults.append(message.text)
    )
    page.on("pageerror", page.faults.append)
    page.on("dialog", page.faults.append)
    page.on("request", lambda request: service.url in request.url or page.faults.append(request.url))
    page.goto(service.url)
    expect(page.get_by_label("Token")).to_be_focused()
    page.keyboard.type(service.token())
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", name="Analyses")).to_be_visible()
    yield page
    page.close()


def tab_to(page, locator):
    for _ in range(40):
        if locator.evaluate("element => element === document.activeElement"):
            return
        page.keyboard.press("Tab")
    pytest.fail("The keyboard does not reach it.")


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_an_analysis_is_submitted_by_keyboard_watched_and_plotted(page, service, agents):
    page.set_viewport_size({"width": 360, "height": 700})
    for target in (
        page.get_by_role("link", name="New analysis"),
        page.get_by_role("link", name="effects at most"),
    ):
        tab_to(page, target)
        page.keyboard.press("Enter")
    tab_to(page, page.get_by_label("family"))
    page.keyboard.type("binomial")
    tab_to(page, page.get_by_label("formula"))
    page.keyboard.type(FORMULA)
    assert fits(page)
    page.keyboard.press("Enter")

    agents[1].answer()
    held = agents[2].take()
    agents[2].link.hold(held)
    expect(page.get_by_role("status")).to_have_text(
        f"Round 1, agreeing the design: waiting for {HOSTILE} and the operator of c to approve."
    )
    agents[0].answer()
    agents[2].answer(held)
    expect(page.get_by_role("status")).to_contain_text("Round 2")
    answer_rounds(agents, 1)

    plot = page.locator("figure.forest").first
    expect(plot.locator("figcaption strong")).to_have_text("=1+1")
    expect(plot.locator(".label.site").first).to_contain_text(HOSTILE)
    assert plot.locator("circle").count() >= 4
    assert plot.locator("svg").first.bounding_box()["width"] > 100
    expect(page.locator(".summary")).to_contain_text("times the odds")
    assert (fits(page), page.locator("main script, main img").count()) == (True, 0)

    client = service.client()
    result = client.analysis(client.analyses()[0].id).result()
    for button, expected in (("Download report", result.to_html()), ("CSV", result.to_csv())):
        with page.expect_download() as download:
            page.get_by_role("button", name=button).click()
        assert download.value.path().read_text("utf-8-sig") == expected

    page.get_by_role("link", name="Sites").click()
    expect(page.locator(".card h2").first).to_have_text(f"{HOSTILE} online")
    expect(page.locator(".card code").first).to_have_text("=1+1")
    assert (fits(page), page.locator("main script, main img").count(), page.faults) == (True, 0, [])


def test_a_description_is_asked_for_and_pictured(page, service, agents):
    entries = {"z": {"label": HOSTILE, "unit": "kg"}}
    agents[1].link.offer(
        Offer(datasets={"d": DatasetOffer(policy={}, dictionary=entries, where=["age is 1"])})
    )
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(f"{service.url}/#/new/describe")
    page.get_by_label("columns").fill("z, group")
    page.keyboard.press("Enter")
    answer_rounds(agents, 1)
    expect(page.get_by_role("heading", name="Table 1")).to_be_visible()
    assert page.locator("figure.histograms path").count() == page.locator("figure.stacks .label").count() == 4
    assert fits(page)
    page.get_by_role("link", name="Sites").click()
    expect(page.get_by_role("cell", name=HOSTILE)).to_be_visible()
    assert (fits(page), page.locator("main script, main img").count(), page.faults) == (True, 0, [])


def test_an_error_stands_beside_its_field(page, service, agents):
    page.goto(f"{service.url}/#/new/rifl")

    def refusal(label, **typed):
        for name, text in typed.items():
            page.get_by_label(name).fill(text)
        page.get_by_role("button", name="Start").click()
        field = page.get_by_label(label)
        expect(field).to_be_focused()
        return page.locator(f"#{field.get_attribute('aria-describedby').split()[0]}")

    expect(refusal("family", formula="y ~ tan(z)")).to_have_text("family is needed.")
    page.get_by_label("family").select_option("gaussian")
    expect(refusal("formula")).to_contain_text("there is no function 'tan'")
    page.get_by_text("More options").click()
    expect(refusal("alpha", formula="y ~ z", alpha="0,1")).to_contain_text("is not a number")
    expect(refusal("alpha", alpha="2")).to_contain_text("less than or equal to 0.5")
    expect(refusal("tau", alpha="", tau="0.5")).to_contain_text("belongs to the family 'quantile'")
    assert service.client().analyses() == []


PUBLISHED = {"name": "a, b", "coefficients": {"z": -0.3, "=1+1": 0.5}, "se": [0.1, 0.1]}
JOBS = [
    {"method": "describe", "columns": ["z", "group"], "by": "sick", "levels": {"group": ["b", "a"]}},
    rifl_job(
        FORMULA,
        "binomial",
        terms=["z"],
        contrasts={"c": {"z": 2}},
        joint=["z", "=1+1"],
        levels={"sick": ["0", "1"], "=1+1": ["<65", ">=65"]},
    ),
    {"method": "rifl_summaries", "studies": [{"name": n, "estimate": -0.5, "se": 1} for n in "abc"]},
    {"method": "rifl_ate", "family": "gaussian", "formula": "y ~ z", "treatment": "sick", "target": HOSTILE}
    | {"treatment_terms": []},
    {
        "method": "transfer",
        "loss": "quantile",
        "tau": 0.25,
        "formula": "y ~ z",
        "target": "b",
        "sites": ["c"],
    },
    {
        "method": "pooled",
        "family": "binomial",
        "formula": FORMULA,
        "site_intercepts": True,
        "externals": [
            {"site": "c"},
            PUBLISHED,
            {"name": "r", "ratios": {"z": [2, 1, 4]}, "fixed": {"group": "a"}},
        ],
    },
    {
        "method": "htlgmm",
        "family": "binomial",
        "formula": FORMULA,
        "main": "b",
        "externals": [{"site": "c", "terms": ["z"]}],
    },
    {
        "method": "transport",
        "formula": "y ~ z",
        "primary": "b",
        "externals": [{"name": "p", "n": 9, "means": {"z": 0}, "sd": {"z": 1}}],
    },
    {"method": "meta", "studies": [{"name": n, "estimate": -0.5, "se": 1} for n in "abc"]},
    {"method": "survival", "formula": "Surv(time, died) ~ group", "times": [0.5, 1]},
    {
        "method": "validate",
        "model": {"family": "binomial", "formula": "sick ~ z", "coefficients": {"Intercept": 0, "z": -0.3}},
    },
]


def test_each_methods_form_can_say_all_that_its_job_can(page, service, agents):
    client = service.client()
    assert [job["method"] for job in JOBS] == sorted(SPECS, key=[job["method"] for job in JOBS].index)
    for job in JOBS:
        earlier = client.submit(job).status()
        page.goto(f"{service.url}/#/new/{job['method']}/{earlier.id}")
        with page.expect_request(lambda request: request.method == "POST") as sent:
            page.get_by_role("button", name="Start").click()
        expect(page.get_by_role("link", name="Edit as a new job")).to_be_visible()
        again = client.submit(json.loads(sent.value.post_data)).status()
        assert again.spec == earlier.spec
    assert page.faults == []


def test_cancelling_and_a_token_that_is_revoked(page, service, agents):
    analysis = service.client().submit(rifl_job(FORMULA, "binomial"))
    page.get_by_role("link", name=analysis.id[:6]).click()
    page.get_by_role("button", name="Cancel").click()
    expect(page.get_by_role("alert")).to_have_text("ana cancelled the analysis.")
    service.http(service.token("root", "administrator")).post("/v1/tokens/ana/revoke")
    page.get_by_role("link", name="Sites").click()
    page.get_by_label("Token").fill("wrong")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("does not know this token")


def test_the_apis_description_loads_nothing_from_elsewhere(page, service):
    page.goto(f"{service.url}/docs")
    expect(page.get_by_text("/v1/methods")).to_be_visible()
    assert [fault for fault in page.faults if str(fault).startswith("http")] == []
