"""The administrator's commands that keep a database over the years: backup, retention and the record."""

import shlex
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fedinfer._cli import defaults
from fedinfer._cli.output import Json, print_json, print_lines
from fedinfer._cli.service import console_user, treat_termination_as_interrupt
from fedinfer._cli.store import DatabaseOption, existing_store
from protocol.errors import SpecError

if TYPE_CHECKING:
    from coordinator.store.backup.credentials import Ended

app = typer.Typer()

_DAY_SECONDS = 86_400


@app.command()
def backup(
    file: Annotated[Path, typer.Argument(help="Where to write it. An earlier backup there is replaced.")],
    database: DatabaseOption = defaults.DATABASE,
) -> None:
    """Write one snapshot of the database to a private file. Coordinators may be running."""
    from coordinator.store.backup.saving import back_up
    from coordinator.store.direct import name_of

    treat_termination_as_interrupt()
    back_up(database, file)
    print(f"Backed up {name_of(database)} to {file} ({_amount(file.stat().st_size)}).")


@app.command()
def restore(
    file: Annotated[Path, typer.Argument(help="A file that `backup` wrote.")],
    database: DatabaseOption = defaults.DATABASE,
    replace: Annotated[bool, typer.Option("--replace", help="Replace a database that holds data.")] = False,
    credentials_from: Annotated[
        str | None, typer.Option(help="The database that was in use last, if it is not the one to replace.")
    ] = None,
) -> None:
    """Restore a backup. Revoked tokens and keys stay revoked. Stop the coordinators first."""
    from coordinator.store.backup import restoring
    from coordinator.store.direct import name_of

    done = restoring.restore(file, database, console_user(), replace, credentials_from)
    print(f"Restored the backup of {done.taken} to {name_of(database)}.")
    print(f"Analyses: {done.analyses}. To resume: {done.resumed}. To submit again: {done.interrupted}.")
    if done.broken_record:
        print(f"WARNING: {done.broken_record}", file=sys.stderr)
    if done.ended:
        print("\nNo database continues this backup's record, so what was revoked since is unknown.")
        print_lines(_way_back(done.ended))
    else:
        print(
            f"\nTokens, invitations, sites' keys, studies and the record are those of {done.known_until}, "
            "when the database that they come from was last used.\nIf that was itself an old copy, run "
            "`fedinfer coordinator end-credentials`. Then start the coordinators."
        )


@app.command()
def end_credentials(
    database: DatabaseOption = defaults.DATABASE,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask for confirmation.")] = False,
) -> None:
    """End every token, invitation and site's key, after a database was put back without `restore`."""
    from coordinator.store import direct
    from coordinator.store.backup import restoring

    direct.require(database)
    if not yes:
        typer.confirm(f"Lock every person and site out of {direct.name_of(database)}?", abort=True)
    print_lines(_way_back(restoring.end_credentials(database, console_user())))


@app.command()
def readmit(
    study: Annotated[str, typer.Argument(help="The study's id.")],
    people: Annotated[list[str], typer.Argument(help="Those of its people who still belong to it.")],
    database: DatabaseOption = defaults.DATABASE,
) -> None:
    """Let people back into a study, after its members were ended with the credentials."""
    from coordinator.store import membership

    with existing_store(database) as store:
        membership.readmit(store, study, people, console_user())
    print_lines([f"Readmitted {', '.join(people)}."])


@app.command()
def prune(
    older_than: Annotated[
        float, typer.Option(min=0, metavar="DAYS", help="Of analyses that ended this many days ago, or more.")
    ],
    whole: Annotated[bool, typer.Option("--whole", help="Delete their jobs and results too.")] = False,
    keep_studies: Annotated[
        bool, typer.Option("--keep-studies", help="Keep the analyses that belong to studies.")
    ] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="List them, and delete nothing.")] = False,
    database: DatabaseOption = defaults.DATABASE,
) -> None:
    """Delete old analyses' messages, and keep their results. Coordinators may be running."""
    from coordinator.store import retention

    if not older_than >= 0:
        raise SpecError("--older-than must be a number of days.")
    rule, total = retention.Rule(time.time() - older_than * _DAY_SECONDS, whole, keep_studies), 0
    with existing_store(database) as store:
        due = retention.due(store, rule)
        for analysis in due:
            total += (size := retention.size(store, analysis, whole))
            if dry_run:
                print(f"{analysis}  {_amount(size)}")
            else:
                retention.prune(store, analysis, whole, console_user())
    what = f"{'' if whole else 'the messages of '}{len(due)} {'analysis' if len(due) == 1 else 'analyses'}"
    print(f"{'Would delete' if dry_run else 'Deleted'} {what} ({_amount(total)}).")


@app.command()
def compact(database: DatabaseOption = defaults.DATABASE) -> None:
    """Give the space that pruning freed back to the system. Stop the coordinators first."""
    from coordinator.store import direct, retention

    retention.compact(database)
    print(f"Compacted {direct.name_of(database)}.")


@app.command()
def verify_record(
    expect: Annotated[
        str | None,
        typer.Option(help="The last entry's number and hash, as this command printed them earlier."),
    ] = None,
    as_json: Json = False,
    database: DatabaseOption = defaults.DATABASE,
) -> None:
    """Check that the record of who did what is unaltered, and print its last hash, to keep elsewhere."""
    from coordinator.store import chain, direct, events

    expected = chain.START if expect is None else chain.Head.parse(expect)
    with existing_store(database), direct.connect(database) as connection, direct.snapshot(connection):
        found = events.verify(connection, expected)
    if as_json:
        print_json({"head": str(found.head), "chained": found.chained, "unchained": found.unchained})
        return
    print(f"{found.chained} entries are intact. Keep this head elsewhere, for --expect:\n{found.head}")
    if found.unchained:
        print(
            f"WARNING: {found.unchained} later entries have no hash. A coordinator older than 0.6 wrote "
            "them, or their hashes were removed.",
            file=sys.stderr,
        )


def _way_back(ended: "Ended") -> list[str]:
    def commands(*words: list[str]) -> list[str]:
        return [f"     fedinfer coordinator {shlex.join(each)}" for each in words] or ["     (none)"]

    lines = [
        "Every token and invitation has ended, every site is suspended, and no study has members.",
        "The lists below are as old as the data. Leave out whoever has lost access since.",
        "1. Start the coordinators, and make new tokens:",
        *commands(*(["token", name, "--role", role] for name, role in ended.people)),
        "2. Invite the sites. Each operator then runs `fedinfer agent enroll CONFIG --invitation CODE`,",
        "   which keeps the site's key, and starts the agent again:",
        *commands(*(["invite", site] for site in ended.sites)),
        "3. Let people back into their studies, and ask the operators to approve these again:",
        *commands(*(["readmit", study, *names] for study, names in ended.members.items())),
    ]
    if ended.accounts:
        lines.append("4. Give those who sign on their names again, with FEDINFER_SIGN_ON set:")
        lines += commands(*(["link", *account] for account in ended.accounts))
    return lines


def _amount(size: int) -> str:
    return f"{size / 1e6:,.1f} MB" if size >= 1e6 else f"{size / 1e3:.1f} kB"
