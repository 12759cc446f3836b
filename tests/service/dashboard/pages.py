"""What the tests of the dashboard share."""

from protocol.service.api import DatasetOffer, Offer
from tests.consortia import consortium

HOSTILE = "<script>alert(1)</script><img src=x>"
FRAMES = {
    name: rows.rename(columns={"x": "=1+1"})
    for name, rows in zip([HOSTILE, "b", "c"], consortium().values(), strict=False)
}
FORMULA = "sick ~ `=1+1` + z"


def offer(agent, approval):
    agent.link.offer(
        Offer(datasets={"d": DatasetOffer(columns=list(FRAMES["b"]), policy={"approval": approval})})
    )


def tab_to(page, locator):
    for _ in range(40):
        if locator.evaluate("element => element === document.activeElement"):
            return
        page.keyboard.press("Tab")
    raise AssertionError("The keyboard does not reach it.")


def is_sound(page):
    """Whether it fits the narrow screen, and no name has become markup."""
    fits = page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    return fits and not page.locator("main script, main img[src='x']").count()


def sign_in(page, token):
    page.get_by_label("Token", exact=True).fill(token)
    page.keyboard.press("Enter")
    page.get_by_role("button", name="Sign out").wait_for()


def become(page, token):
    page.get_by_role("button", name="Sign out").click()
    sign_in(page, token)


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def downloaded(page, button):
    with page.expect_download() as download:
        press(page, button)
    return download.value.path().read_text("utf-8-sig")
