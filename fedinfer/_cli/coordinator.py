"""The administrator's commands. They open the coordinator's database directly."""

from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from coordinator.service.timeouts import Timeouts
from fedinfer._cli import defaults
from fedinfer._cli.options import CaBundle
from fedinfer._cli.output import Json, print_json
from fedinfer._cli.service import LogFormat, console_user, start_logging, treat_termination_as_interrupt
from fedinfer._cli.store import DatabaseOption, any_store, existing_store, issuing_store, names_database
from protocol.errors import SpecError
from protocol.limits import (
    INVITATION_HOURS,
    JOBS_AT_ONCE,
    JOBS_PER_ANALYST,
    MAX_TOKEN_DAYS,
    REQUESTS_PER_SECOND,
)

if TYPE_CHECKING:
    from coordinator.sign_on.flow import SignOn
    from coordinator.store.database import Database
    from protocol.service.api import TokenInfo

app = typer.Typer(help="Run a coordinator, and admit sites and people to it.", no_args_is_help=True)

_SIGN_ON = typer.Option(envvar="FEDINFER_SIGN_ON", help="The TOML file that sets up single sign-on.")


@app.command()
def serve(
    database: DatabaseOption = defaults.DATABASE,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = defaults.HOST,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The port to listen on. 0 picks a free one.")
    ] = defaults.PORT,
    tls_cert: Annotated[Path | None, typer.Option(help="Serve HTTPS with this certificate chain.")] = None,
    tls_key: Annotated[Path | None, typer.Option(help="The certificate's private key.")] = None,
    site_timeout: Annotated[
        float, typer.Option(min=0.5, help="Seconds without word from a site before it is left out.")
    ] = Timeouts.site,
    round_timeout: Annotated[
        float, typer.Option(min=0.5, help="Seconds that the sites may take to answer one round of tasks.")
    ] = Timeouts.round,
    approval_timeout: Annotated[
        float, typer.Option(min=0.5, help="Seconds that an operator may take to approve a reply.")
    ] = Timeouts.approval,
    rate_limit: Annotated[
        float, typer.Option(min=0.2, help="Requests a second for each person. A site gets ten times that.")
    ] = REQUESTS_PER_SECOND,
    log_format: LogFormat = "text",
    jobs_at_once: Annotated[
        int, typer.Option(min=1, help="Analyses that run together. Each analyst can always run one.")
    ] = JOBS_AT_ONCE,
    jobs_per_analyst: Annotated[
        int, typer.Option(min=1, help="Analyses of one analyst that may be running or queued.")
    ] = JOBS_PER_ANALYST,
    sign_on: Annotated[Path | None, _SIGN_ON] = None,
) -> None:
    """Serve the REST API, and run the analyses that are submitted or were interrupted."""
    from coordinator.service.planners import Planners
    from coordinator.service.runner import Runner
    from coordinator.service.server import Server
    from coordinator.service.turns import Quotas

    if tls_key and not tls_cert:
        raise SpecError("--tls-key needs --tls-cert.")
    start_logging(log_format)
    treat_termination_as_interrupt()
    with any_store(database) as store, closing(Planners()) as planners, suppress(KeyboardInterrupt):
        timeouts = Timeouts(site_timeout, round_timeout, approval_timeout)
        runner = Runner(store, timeouts, planners, Quotas(jobs_at_once, jobs_per_analyst))
        server = Server(
            runner,
            host,
            port,
            lambda url: print(f"Listening on {url}", flush=True),
            tls_cert,
            tls_key,
            rate_limit,
            _sign_on(sign_on, store) if sign_on else None,
        )
        server.serve_until_stopped()


@app.command()
def ready(
    url: Annotated[
        str, typer.Option(envvar="FEDINFER_URL", help="The coordinator's address.")
    ] = defaults.URL,
    ca_bundle: CaBundle = None,
) -> None:
    """Exit with status 0 if a coordinator and its database answer, as a container's health check."""
    from protocol.service.connection import Connection

    # No credential is sent, so plain HTTP does no harm.
    with closing(Connection(url, ca_bundle, allow_http=True)) as connection:
        connection.call("GET", "/v1/ready")
    print("Ready.")


@app.command()
def invite(
    context: typer.Context,
    site: Annotated[str, typer.Argument(help="The name that the site will have.")],
    hours: Annotated[
        float, typer.Option(min=0, help="How long the invitation stays valid.")
    ] = INVITATION_HOURS,
    database: DatabaseOption = defaults.DATABASE,
    output: Annotated[Path | None, typer.Option(help="Write it to this private file instead.")] = None,
) -> None:
    """Print a single-use invitation for a site's agent."""
    from coordinator.store import keys
    from protocol.base import checked_name
    from site_agent.state.files import replace_file

    with issuing_store(database, "invitation", may_create=names_database(context)) as store:
        invitation = keys.invite(store, checked_name(site), hours * 3600, console_user())
    if output:
        replace_file(output, invitation)
    else:
        print(invitation)


@app.command()
def token(
    name: Annotated[str, typer.Argument(help="Whose token it is.")],
    role: Annotated[
        Literal["administrator", "analyst", "viewer"], typer.Option(help="What it allows.")
    ] = "analyst",
    database: DatabaseOption = defaults.DATABASE,
    days: Annotated[
        float | None, typer.Option(help="Days until it expires. Without this, it works until it is revoked.")
    ] = None,
) -> None:
    """Print a new token. It cannot be shown again."""
    from coordinator.store.people import create_token
    from protocol.base import checked_name
    from protocol.service.api import TokenRequest

    if days is not None and not 0 < days <= MAX_TOKEN_DAYS:
        raise SpecError(f"--days must be over 0, and at most {MAX_TOKEN_DAYS}.")
    request = TokenRequest(name=checked_name(name), role=role, days=days)
    with issuing_store(database, "token") as store:
        print(create_token(store, request, console_user()).token)


@app.command()
def link(
    name: Annotated[str, typer.Argument(help="The name that studies and sites know the person by.")],
    subject: Annotated[str, typer.Argument(help="The id of their account at the provider.")],
    sign_on: Annotated[Path, _SIGN_ON],
    database: DatabaseOption = defaults.DATABASE,
) -> None:
    """Link an account at the sign-on provider to this name, and so to the name's studies and sites."""
    from coordinator.store import accounts
    from fedinfer._cli.sign_on import read_settings
    from protocol.base import checked_name

    if not subject.strip() or not subject.isprintable():
        raise SpecError("Give the id of the account at the provider. A refused sign-on shows it.")
    account, name = accounts.Account(read_settings(sign_on).issuer, subject.strip()), checked_name(name)
    with existing_store(database) as store:
        accounts.link(store, account, name, console_user())
    print(f"The account {account.subject!r} now signs on as {name!r}.")


@app.command()
def tokens(database: DatabaseOption = defaults.DATABASE) -> None:
    """List the tokens, by id."""
    from coordinator.store.people import list_tokens

    with existing_store(database) as store:
        _print_tokens(list_tokens(store))


@app.command()
def revoke_token(
    token: Annotated[str, typer.Argument(help="A token's id, or a person's name for all of theirs.")],
    database: DatabaseOption = defaults.DATABASE,
) -> None:
    """End a token at once."""
    from coordinator.store.people import revoke_tokens

    with existing_store(database) as store:
        _print_tokens(revoke_tokens(store, token, console_user()))


@app.command()
def revoke_site(
    site: Annotated[str, typer.Argument(help="The site's name.")],
    database: DatabaseOption = defaults.DATABASE,
) -> None:
    """End a site's key, invitations and open work at once."""
    from coordinator.store import keys

    with existing_store(database) as store:
        keys.revoke(store, site, console_user())
    print(f"Revoked {site!r}.")


@app.command()
def audit(
    limit: Annotated[int, typer.Option(min=1, max=10**9, help="How many of the newest entries.")] = 100,
    as_json: Json = False,
    database: DatabaseOption = defaults.DATABASE,
) -> None:
    """List who did what."""
    from coordinator.store import events
    from fedinfer._text import table

    with existing_store(database) as store:
        found = events.latest(store, limit)[::-1]
    if as_json:
        print_json([event.model_dump(mode="json") for event in found])
    else:
        rows = (
            [f"{event.time:%Y-%m-%d %H:%M:%S}", event.actor, event.action, event.subject] for event in found
        )
        print(table(["time (UTC)", "who", "did", "to"], rows) or "Nothing has happened yet.")


def _sign_on(path: Path, store: "Database") -> "SignOn":
    from coordinator.sign_on.flow import SignOn
    from fedinfer._cli.sign_on import read_secret, read_settings

    settings = read_settings(path)
    return SignOn(settings, read_secret(settings), store)


def _print_tokens(found: "list[TokenInfo]") -> None:
    from fedinfer._text import table

    rows = (
        [
            *(t.id, t.name, t.role, f"{t.created_at:%Y-%m-%d}"),
            f"{t.revoked_at:%Y-%m-%d}" if t.revoked_at else "",
            f"{t.expires_at:%Y-%m-%d %H:%M}" if t.expires_at else "",
            t.sign_on or "",
        ]
        for t in found
    )
    headings = ["id", "name", "role", "created", "revoked", "expires (UTC)", "signed on for"]
    print(table(headings, rows) or "There are no tokens.")
