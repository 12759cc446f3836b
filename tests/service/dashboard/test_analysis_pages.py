"""The list of analyses, one analysis, and the sites."""

import pytest
from playwright.sync_api import expect

from protocol.service.api import DatasetOffer, Offer
from tests.consortia import rifl_job
from tests.service.dashboard.pages import FORMULA, HOSTILE, downloaded, is_sound, press, tab_to
from tests.service.test_analyses import answer_rounds

pytestmark = pytest.mark.slow


def published(*estimates, **fields):
    studies = [{"name": f"s{number}", "estimate": own, "se": 0.1} for number, own in enumerate(estimates)]
    return {"method": "rifl_summaries", "studies": studies} | fields


def test_a_result_with_warnings_is_not_green(page, service):
    client = service.client()
    assert client.submit(published(0, 0, 0, title="Sound")).wait(60).warnings == []
    client.submit(published(0, 1, 2, title=HOSTILE)).wait(60)
    sound, doubtful = (page.get_by_role("row").filter(has_text=title) for title in ("Sound", HOSTILE))
    expect(sound.locator(".badge.succeeded")).to_be_visible()
    expect(doubtful).to_contain_text("majority doubtful")
    expect(doubtful.locator(".badge.warned")).to_contain_text("warning")
    expect(doubtful).not_to_contain_text("succeeded")
    assert is_sound(page)
    doubtful.get_by_role("link").click()
    expect(page.locator("main article")).to_be_visible()
    expect(page.locator(".badge").first).to_contain_text("warning")
    assert (is_sound(page), page.faults) == (True, [])


def test_a_report_that_fails_leaves_the_other_downloads(page, service):
    result = service.client().submit(published(0, 0, 0, title="Sound")).wait(60)
    page.route("**/report", lambda route: route.fulfill(status=500))
    page.get_by_role("link", name="Sound").click()
    expect(page.get_by_role("alert")).to_contain_text("The report cannot be shown.")
    assert downloaded(page, "CSV") == result.to_csv()


def test_the_list_is_grouped_searched_and_paged(page, service, agents):
    client = service.client()
    job = {"title": "Main", "method": "meta", "family": "gaussian", "formula": "y ~ z"}
    study = client.propose({"title": HOSTILE, "purpose": "To learn.", "jobs": [job]})
    for number in range(25):
        client.submit(job | {"title": f"Loose {number}", "formula": "y ~ group"})
    client.submit(study.status().jobs[0].job)
    groups, names = page.locator("main h2"), page.locator("tbody a")
    expect(groups).to_have_text([HOSTILE, "In no study"])
    expect(page.get_by_role("row").filter(has_text="Main")).to_contain_text("meta on d: y ~ z")
    assert is_sound(page)
    press(page, "Older")
    expect(names).to_have_text(["Loose 0"])

    page.get_by_label("Search").fill("MAIN meta")
    expect(names).to_have_text(["Main"])
    names.click()
    expect(page.get_by_role("heading", name="Main")).to_be_visible()
    page.go_back()
    expect(page.get_by_label("Search")).to_have_value("MAIN meta")
    page.get_by_label("Search").fill("a&b=?#")
    expect(page.get_by_text("No analysis matches.")).to_be_visible()
    page.get_by_label("Search").fill("")
    page.get_by_label("Study", exact=True).select_option(label=HOSTILE)
    expect(names).to_have_text(["Main"])
    assert page.faults == []


def test_an_analysis_is_submitted_by_keyboard_watched_and_plotted(page, service, agents):
    for target in (
        page.get_by_role("link", name="New analysis"),
        page.get_by_role("link", name="effects at most"),
    ):
        tab_to(page, target)
        page.keyboard.press("Enter")
    tab_to(page, page.get_by_label("family"))
    page.keyboard.type("logistic")
    tab_to(page, page.get_by_label("formula"))
    page.keyboard.type(FORMULA)
    assert is_sound(page)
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

    report = page.locator("main article")
    expect(report).to_contain_text("=1+1")
    expect(report).to_contain_text(HOSTILE)
    assert report.locator("figure").first.bounding_box()["width"] > 100
    assert is_sound(page)

    client = service.client()
    result = client.analysis(client.analyses()[0].id).result()
    for button, expected in (("Download report", result.to_html()), ("CSV", result.to_csv())):
        assert downloaded(page, button) == expected

    page.get_by_role("link", name="Sites", exact=True).click()
    expect(page.locator(".card h2").first).to_have_text(f"{HOSTILE} online")
    expect(page.locator(".card code").first).to_have_text("=1+1")
    assert (is_sound(page), page.faults) == (True, [])


def test_a_description_is_asked_for_and_pictured(page, service, agents):
    entries = {"z": {"label": HOSTILE, "unit": "kg"}}
    agents[1].link.offer(
        Offer(datasets={"d": DatasetOffer(policy={}, dictionary=entries, where=["age is 1"])})
    )
    page.goto(f"{service.url}/#/new/describe")
    page.get_by_label("columns").fill("z, group")
    page.keyboard.press("Enter")
    answer_rounds(agents, 1)
    expect(page.locator("main article")).to_contain_text("Table 1")
    expect(page.locator("main article figure").first).to_be_visible()
    assert is_sound(page)
    page.get_by_role("link", name="Sites", exact=True).click()
    expect(page.get_by_role("cell", name=HOSTILE)).to_be_visible()
    assert (is_sound(page), page.faults) == (True, [])


def test_cancelling_and_a_token_that_is_revoked(page, service, agents):
    service.client().submit(rifl_job(FORMULA, "binomial"))
    page.get_by_role("link", name=FORMULA).click()
    page.get_by_role("button", name="Cancel").click()
    expect(page.get_by_role("alert")).to_have_text("ana cancelled the analysis.")
    service.http(service.token("root", "administrator")).post("/v1/tokens/ana/revoke")
    page.get_by_role("link", name="Sites", exact=True).click()
    page.get_by_label("Token").fill("wrong")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("does not know this token")


def test_the_apis_description_loads_nothing_from_elsewhere(page, service):
    page.goto(f"{service.url}/docs")
    expect(page.get_by_text("/v1/methods")).to_be_visible()
    assert [fault for fault in page.faults if str(fault).startswith("http")] == []


def test_an_analysis_that_waits_for_its_turn_is_shown_as_queued(page, service, agents):
    service.client().submit({"method": "pooled", "family": "binomial", "formula": FORMULA, "title": "Later"})
    page.route(
        "**/v1/analyses?*",
        lambda route: route.fulfill(json=[each | {"queued": True} for each in route.fetch().json()]),
    )
    page.reload()
    expect(page.get_by_role("row").filter(has_text="Later")).to_contain_text("QueuedIt waits for its turn")
    page.unroute_all(behavior="ignoreErrors")
