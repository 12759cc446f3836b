"""The list of studies, and one study."""

import json

import pytest
from playwright.sync_api import expect

import fedinfer
from protocol.service.study import Decision
from tests.service.dashboard.pages import HOSTILE, become, downloaded, is_sound, offer, press
from tests.service.test_analyses import answer_rounds

pytestmark = pytest.mark.slow

JOBS = [
    {"title": title, "method": "meta", "family": "gaussian", "formula": formula}
    for title, formula in ((HOSTILE, "y ~ z"), ("A slip", "y ~ absent"), ("Last", "y ~ group"))
]
STUDY = {"title": HOSTILE, "purpose": f"To learn {HOSTILE}", "people": ["vi"], "jobs": JOBS}


@pytest.fixture
def study(page, service, agents):
    """Open in the browser."""
    study = service.client().propose(STUDY)
    page.get_by_role("link", name="Studies").click()
    expect(page.get_by_role("link", name=HOSTILE)).to_be_visible()
    assert is_sound(page)
    page.get_by_role("link", name=HOSTILE).click()
    return study


def states(page):
    return page.get_by_role("group", name="Jobs").locator(".badge")


def test_the_jobs_run_one_after_another_and_give_a_report_and_a_bundle(page, service, agents, study):
    for text in (STUDY["purpose"], "ana, vi", study.status().fingerprint):
        expect(page.get_by_text(text)).to_be_visible()
    press(page, "Run the jobs")
    expect(states(page)).to_have_text(["running", "not run", "not run"])
    # The run goes on while another page is open, and past a job that fails.
    page.get_by_role("link", name="Sites").click()
    answer_rounds(agents, 5)
    page.go_back()
    expect(page.get_by_role("status")).to_contain_text("Results for 2 of 3 jobs")
    expect(states(page).nth(1)).to_have_text("failed")
    assert downloaded(page, "Download report") == study.to_html()
    assert list(fedinfer.verify_study(json.loads(downloaded(page, "Bundle")))) == [HOSTILE, "Last"]

    press(page, "Run those with no result")
    answer_rounds(agents, 1)
    expect(page.get_by_role("button", name="Run all again")).to_be_visible()
    assert [own.title for own in service.client().analyses()] == ["A slip", "Last", "A slip", HOSTILE]
    assert (is_sound(page), page.faults) == (True, [])


@pytest.mark.parametrize("cause", ["stop", "cancel", "amendment"])
def test_what_ends_a_run(page, service, agents, study, cause):
    client = service.client()
    press(page, "Run the jobs")
    expect(states(page).first).to_have_text("running")
    if cause == "cancel":
        client.analysis(client.analyses()[0].id).cancel()
    else:
        press(page, "Stop after this job") if cause == "stop" else study.amend(STUDY | {"purpose": "New."})
        answer_rounds(agents, 2)
    expect(page.get_by_role("status")).to_contain_text("Results for")
    expect(page.get_by_text("The study has been amended.")).to_have_count(int(cause == "amendment"))
    assert len(client.analyses()) == 1


def test_approvals_are_shown_and_running_without_one_is_confirmed(page, service, agents, study):
    for agent in agents:
        offer(agent, "study")
    for agent, approved in zip(agents, (True, False), strict=False):
        agent.link.decide(study.id, Decision(fingerprint=study.status().fingerprint, approved=approved))
    approvals = page.get_by_role("group", name="Approvals").locator(".badge")
    expect(approvals).to_have_text(["approved", "withdrawn", "yet to approve"])
    press(page, "Run the jobs")
    expect(page.get_by_role("dialog")).to_contain_text("Yet to approve: c. Withdrawn: b.")
    press(page, "Cancel")
    expect(page.get_by_role("status")).to_have_text("Results for 0 of 3 jobs.")
    assert service.client().analyses() == []
    press(page, "Run the jobs")
    press(page, "Run anyway")
    expect(states(page).first).to_have_text("running")


def test_only_its_analysts_can_run_it_and_an_outsider_sees_nothing(page, service, study):
    for person in (("vi", "viewer"), ("root", "administrator")):
        become(page, service.token(*person))
        expect(states(page)).to_have_count(3)
        expect(page.get_by_role("button", name="Run")).to_have_count(0)
    become(page, service.token("eve"))
    expect(page.get_by_role("alert")).to_contain_text("There is no study")
    page.get_by_role("link", name="Studies").click()
    expect(page.get_by_text("You are a member of no study yet.")).to_be_visible()
