"""The site operator's commands."""

import json
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fedinfer._cli.output import Json, print_json, print_lines
from fedinfer._cli.service import LogFormat, console_user, start_logging, treat_termination_as_interrupt

if TYPE_CHECKING:
    from site_agent.guards.approvals import HeldReply
    from site_agent.settings.agent_file import AgentConfig

app = typer.Typer(help="Run a site's agent, and see and decide what it sends.", no_args_is_help=True)

Config = Annotated[Path, typer.Argument(help="The agent's TOML file.", show_default=False)]
Invitation = Annotated[
    str | None, typer.Option(envvar="FEDINFER_INVITATION", help="Use this instead of the file's invitation.")
]
HeldId = Annotated[str, typer.Argument(help="The id that `pending` shows.", show_default=False)]


@app.command()
def run(config: Config, invitation: Invitation = None, log_format: LogFormat = "text") -> None:
    """Answer the coordinator's tasks until stopped, enrolling first if need be."""
    from site_agent.network.main_loop import run_agent

    start_logging(log_format)
    treat_termination_as_interrupt()
    with suppress(KeyboardInterrupt):
        run_agent(_load(config, invitation))


@app.command()
def enroll(
    config: Config,
    invitation: Invitation = None,
    new_key: Annotated[
        bool, typer.Option("--new-key", help="Make a new key, as after a revocation.")
    ] = False,
) -> None:
    """Register this agent's key with the coordinator, and stop."""
    from site_agent.network.signed_calls import SignedCalls

    settings = _load(config, invitation)
    with closing(SignedCalls(settings)) as link:
        print(f"Enrolled as {link.enrol(settings.read_invitation(), new_key)!r}.")


@app.command()
def rotate_key(config: Config) -> None:
    """Replace the agent's key with a new one. A running agent takes it up."""
    from site_agent.network.signed_calls import SignedCalls

    with closing(SignedCalls(_load(config))) as link:
        link.rotate_key()
        print(f"The public key is now {link.identity.public_key}.")


@app.command()
def check(
    config: Config,
    data: Annotated[bool, typer.Option(help="Also read the datasets.")] = True,
) -> None:
    """Test the configuration, the data and the connection. No summary is computed or sent."""
    from site_agent.network.checkup import check_agent

    print_lines(check_agent(_load(config), data))


@app.command()
def pending(config: Config, as_json: Json = False) -> None:
    """Show each reply that awaits approval, exactly as it would be sent."""
    from site_agent.guards.approvals import Approvals
    from site_agent.state.ledger import Ledger

    with closing(Ledger(_load(config).state_dir)) as ledger:
        found = Approvals(ledger).pending()
    if as_json:
        print_json([{"id": held.id} | held.model_dump(mode="json") for held in found])
    else:
        print_lines([line for held in found for line in _describe(held)] or ["No reply awaits approval."])


@app.command()
def approve(config: Config, id: HeldId) -> None:
    """Let a pending reply be sent."""
    _decide(config, id, approved=True)


@app.command()
def reject(config: Config, id: HeldId) -> None:
    """Send a refusal in place of a pending reply."""
    _decide(config, id, approved=False)


@app.command()
def audit(
    config: Config,
    analysis: Annotated[str | None, typer.Option(help="List only this analysis's entries.")] = None,
    expect: Annotated[str | None, typer.Option(help="A hash noted earlier, which the log must hold.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print whole entries, an object a line.")] = False,
) -> None:
    """List who asked what and what was sent, and verify that the log is unaltered."""
    from site_agent.state.audit import read_audit, summarise

    last = None
    for last in read_audit(_load(config).state_dir, expect):
        if analysis in (None, last.get("analysis")):
            print_lines([json.dumps(last) if as_json else summarise(last)])
    verdict = (
        f"All {last['number']} entries are intact. The last hash is {last['hash']}."
        if last
        else "It is empty."
    )
    typer.echo(verdict, err=as_json)


def _load(path: Path, invitation: str | None = None) -> "AgentConfig":
    from site_agent.settings.agent_file import load_config

    config = load_config(path)
    return config.model_copy(update={"invitation": invitation or config.invitation})


def _decide(config: Path, id: str, approved: bool) -> None:
    from site_agent.guards.approvals import Approvals
    from site_agent.state.audit import AuditLog
    from site_agent.state.ledger import Ledger

    folder = _load(config).state_dir
    with closing(Ledger(folder)) as ledger:
        Approvals(ledger).decide(id, approved, console_user(), AuditLog(folder))
    print(f"The agent will send {'the reply' if approved else 'a refusal'}.")


def _describe(held: "HeldReply") -> Iterator[str]:
    task = held.assignment
    yield f"{held.id}: analysis {task.analysis}, round {task.round}, asked by {task.analyst}"
    yield f"  {held.method} on {held.dataset}, reading: {', '.join(held.columns) or 'no column'}"
    if held.near:
        yield f"  WARNING: its rows are nearly those of the analysis {held.near}."
    if held.whole_analysis:
        yield "  Approving also releases this analysis's later replies on these columns."
    yield f"  This would be sent: {held.reply}"
    yield ""
