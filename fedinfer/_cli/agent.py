"""The site operator's commands."""

import json
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import asdict
from itertools import groupby, islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fedinfer._cli.options import Config
from fedinfer._cli.output import Json, print_json, print_lines
from fedinfer._cli.service import LogFormat, console_user, start_logging, treat_termination_as_interrupt
from protocol.wording import quoted

if TYPE_CHECKING:
    from site_agent.guards.history.allowance import Statement
    from site_agent.guards.permission.approvals import HeldReply
    from site_agent.settings.agent_file import AgentConfig

_MOST_COLUMNS = 5

app = typer.Typer(help="Run a site's agent, and see and decide what it sends.", no_args_is_help=True)

Invitation = Annotated[
    str | None, typer.Option(envvar="FEDINFER_INVITATION", help="Use this instead of the file's invitation.")
]
HeldId = Annotated[str, typer.Argument(help="The id that `pending` shows.", show_default=False)]


@app.command()
def run(config: Config, invitation: Invitation = None, log_format: LogFormat = "text") -> None:
    """Answer the coordinator's tasks until stopped, enrolling first if the key is new or rejected."""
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
    upload_mb: Annotated[
        float, typer.Option(min=0, max=64, help="The size of the test upload, which holds only zeros.")
    ] = 2,
) -> None:
    """Test the configuration, the data and the connection. No summary is computed or sent."""
    from site_agent.network.checkup import check_agent

    print_lines(check_agent(_load(config), data, upload_mb))


@app.command()
def health(config: Config, as_json: Json = False) -> None:
    """Say whether the running agent is at work. The exit status is 1 if it is stopped, stuck or cut off."""
    from site_agent.state.status import read_status

    status = read_status(_load(config).state_dir)
    state, sentence = status.verdict(time.time())
    if as_json:
        print_json({"state": state, "detail": sentence} | status.model_dump())
    else:
        print_lines([f"{state}: {sentence}"])
    raise typer.Exit(0 if state == "healthy" else 1)


@app.command()
def peers(config: Config) -> None:
    """Print the other sites' keys as a `peers` table for secure sums, to confirm and paste into the file."""
    from site_agent.network.checkup import peers_table

    print_lines(peers_table(_load(config)))


@app.command()
def pending(config: Config, as_json: Json = False) -> None:
    """Show each reply that awaits approval, exactly as it would be sent."""
    from site_agent.guards.permission.approvals import Approvals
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
    expect: Annotated[
        str | None,
        typer.Option(help="A hash that this command printed earlier. Fail unless the log still holds it."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print whole entries, an object a line.")] = False,
    archive: Annotated[
        list[Path] | None, typer.Option(help="A folder to which rotated parts were moved. May be repeated.")
    ] = None,
) -> None:
    """List who asked what and what was sent, and verify that the log is unaltered."""
    from site_agent.state.audit import summarise
    from site_agent.state.audit_lines import Entry
    from site_agent.state.audit_parts import read_audit

    last: Entry = {"number": 0}
    count, absent = 0, []
    for entry in read_audit(_load(config).state_dir, expect, archive or ()):
        if entry["number"] - 1 != last["number"]:
            absent.append((last["number"] + 1, entry["number"] - 1))
        last, count = entry, count + 1
        if analysis in (None, entry.get("analysis")):
            print_lines([json.dumps(entry) if as_json else summarise(entry)])
    for start, end in absent:
        typer.echo(
            f"Entries {start} to {end} are absent, and were not checked: their parts were moved or deleted.",
            err=as_json,
        )
    subject = f"The other {count}" if absent else f"All {count}"
    verdict = f"{subject} entries are intact. The last hash is {last['hash']}." if count else "It is empty."
    typer.echo(verdict, err=as_json)


@app.command()
def rotate_audit(config: Config) -> None:
    """Move the audit log's entries to a compressed part, which may then be archived or deleted."""
    from site_agent.state.audit import AuditLog

    part = AuditLog(_load(config).state_dir).rotate(console_user())
    print_lines([f"The entries so far are in {part}." if part else "The audit log is empty."])


@app.command()
def allowance(config: Config, as_json: Json = False) -> None:
    """Show how near each dataset is to its limits on what all analyses together may ask, and who asked."""
    from site_agent.guards.history.allowance import statement
    from site_agent.state.ledger import Ledger

    settings = _load(config)
    with closing(Ledger(settings.state_dir)) as ledger:
        found = {
            name: statement(ledger, settings.source_of(name), policy)
            for name, policy in settings.policies.items()
        }
    if as_json:
        print_json({name: own and asdict(own) for name, own in found.items()})
    else:
        print_lines(line for name, own in found.items() for line in _describe_allowance(name, own))


@app.command()
def renew(
    config: Config, dataset: Annotated[str, typer.Argument(help="The dataset or cohort.", show_default=False)]
) -> None:
    """Renew a dataset's limits. New jobs are then not checked against old results, which analysts keep."""
    from site_agent.guards.history import allowance
    from site_agent.state.audit import AuditLog
    from site_agent.state.ledger import Ledger

    settings = _load(config)
    with closing(Ledger(settings.state_dir)) as ledger:
        names = allowance.renew(
            ledger, settings.source_of(dataset), console_user(), AuditLog(settings.state_dir)
        )
    print_lines(
        [f"Renewed {quoted(names)}, with any cohorts. New analyses are no longer compared with earlier ones."]
    )


def _describe_allowance(name: str, found: "Statement | None") -> Iterator[str]:
    from fedinfer._text import table

    if found is None or not found.spending:
        yield f"{name}: nothing is used."
        return
    yield f"{name}, since {found.since[:10]}. For each rule, the columns that have used most:"
    fullest = (
        entry for _, own in groupby(found.spending, lambda e: e.rule) for entry in islice(own, _MOST_COLUMNS)
    )
    rows = (
        [
            e.rule,
            e.column,
            f"{e.used:,} of {e.limit:,}",
            ", ".join(f"{who} {n:,}" for who, n in e.by_analyst.items()),
        ]
        for e in fullest
    )
    yield from table(["rule", "column", "used", "by"], rows).splitlines()
    yield ""


def _load(path: Path, invitation: str | None = None) -> "AgentConfig":
    from site_agent.settings.agent_file import load_config

    config = load_config(path)
    return config.model_copy(update={"invitation": invitation or config.invitation})


def _decide(config: Path, id: str, approved: bool) -> None:
    from site_agent.guards.permission.approvals import Approvals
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
        yield f"  Its rows were nearly those of the analysis {held.near}."
    if held.whole_analysis:
        yield "  Approving also releases this analysis's later replies on these columns."
    yield f"  This would be sent: {held.reply}"
    yield ""
