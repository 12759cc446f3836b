"""The site operator's commands for studies."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fedinfer._cli.options import Config
from fedinfer._cli.output import print_lines
from fedinfer._cli.service import console_user
from protocol.errors import NotFoundError

if TYPE_CHECKING:
    from contextlib import AbstractContextManager

    from site_agent.network.study_desk import Offered, StudyDesk

app = typer.Typer(help="Read, approve and withdraw from studies.", no_args_is_help=True)


@app.command("list")
def list_studies(config: Config) -> None:
    """List the studies that name this site, and those that are in force here."""
    from fedinfer._text import table

    with _desk(config) as desk:
        rows = [[o.plan.id if o.plan else "", o.plan.title if o.plan else "", o.state] for o in desk.offered]
        listed = {row[0] for row in rows}
        rows += [
            [own.plan.id, own.plan.title, "approved, and no longer listed by the coordinator"]
            for own in desk.in_force()
            if own.plan.id not in listed
        ]
    print(table(["id", "title", "state"], rows) or "No study names this site.")


@app.command()
def show(
    config: Config,
    id: Annotated[
        str | None, typer.Argument(help="The study's id. By default, all that await approval.")
    ] = None,
) -> None:
    """Print a study's plan, with what would leave this site and what an amendment changes."""
    with _desk(config) as desk:
        found = [o for o in desk.offered if o.plan and (o.plan.id == id if id else "awaits" in o.state)]
        if id and not found:
            raise NotFoundError(f"No study that this agent can read has the id {id!r}.")
        print_lines(
            [line for own in found for line in _page(own, desk, config)] or ["No study awaits approval."]
        )


@app.command()
def approve(
    config: Config,
    fingerprint: Annotated[
        str, typer.Argument(help="The plan's fingerprint, as `show` prints it.", show_default=False)
    ],
) -> None:
    """Answer this plan's tasks from now on, on the data as they are now."""
    with _desk(config) as desk:
        plan = desk.approve(fingerprint, console_user())
    print_lines([f"Approved {plan.title!r}, on {plan.dataset!r} as it is now."])


@app.command()
def withdraw(
    config: Config,
    id: Annotated[str, typer.Argument(help="The study's id, as `list` prints it.", show_default=False)],
) -> None:
    """Answer no more of a study's tasks, or decline one that is proposed."""
    with _desk(config) as desk:
        plan = desk.withdraw(id, console_user())
    print_lines([f"Withdrawn from {plan.title!r}. What has been sent stays with its analysts."])


def _desk(config: Path) -> "AbstractContextManager[StudyDesk]":
    from site_agent.network.study_desk import StudyDesk
    from site_agent.settings.agent_file import load_config

    return StudyDesk.of(load_config(config))


def _page(offered: "Offered", desk: "StudyDesk", config: Path) -> Iterator[str]:
    from fedinfer._study_page import changes, conflicts, plan_lines

    plan, earlier = offered.plan, offered.earlier
    assert plan
    yield from plan_lines(plan, desk.site)
    yield ""
    if earlier and earlier.text != offered.text:
        yield "Changes since you last decided on it:"
        yield from changes(earlier.plan, plan, desk.site)
        yield ""
    if policy := desk.policy_for(plan):
        yield from conflicts(plan, desk.site, policy)
    yield f"The study {plan.id} is {offered.state}." if offered.state in ("approved", "withdrawn") else ""
    yield f"Fingerprint: {offered.fingerprint}"
    yield "The keys come from the coordinator. Check with the other operators that they see this fingerprint."
    yield desk.obstacle(plan) or f"To approve: fedinfer agent study approve {config} {offered.fingerprint}"
    yield ""
