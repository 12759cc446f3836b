"""The administrator's commands. They open the coordinator's database directly."""

from contextlib import closing, suppress
from pathlib import Path
from typing import Annotated, Literal

import typer

from fedinfer._cli import defaults
from fedinfer._cli.service import start_logging, treat_termination_as_interrupt
from protocol.errors import SpecError

app = typer.Typer(help="Run a coordinator, and admit sites and people to it.", no_args_is_help=True)

DatabaseOption = Annotated[
    str, typer.Option(envvar="FEDINFER_DATABASE", help="The path of a SQLite file, or a SQLAlchemy URL.")
]


@app.command()
def serve(
    database: DatabaseOption = defaults.DATABASE,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = defaults.HOST,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 picks a free port.")] = defaults.PORT,
    tls_cert: Annotated[Path | None, typer.Option(help="Serve HTTPS with this certificate chain.")] = None,
    tls_key: Annotated[Path | None, typer.Option(help="The certificate's private key.")] = None,
    site_timeout: Annotated[
        float, typer.Option(min=0.5, help="Seconds of silence until a site is given up.")
    ] = 60,
    round_timeout: Annotated[float, typer.Option(min=0.5, help="Seconds that a round may take.")] = 3600,
) -> None:
    """Serve the REST API, and run the analyses that are submitted or were interrupted."""
    from coordinator.runner import Runner, Timeouts
    from coordinator.server import Server
    from coordinator.store.database import Database

    if tls_key and not tls_cert:
        raise SpecError("--tls-key needs --tls-cert.")
    start_logging()
    treat_termination_as_interrupt()
    with closing(Database(database)) as store, suppress(KeyboardInterrupt):
        runner = Runner(store, Timeouts(site_timeout, round_timeout))
        server = Server(
            runner, host, port, lambda url: print(f"Listening on {url}", flush=True), tls_cert, tls_key
        )
        server.serve_until_stopped()


@app.command()
def invite(
    site: Annotated[str, typer.Argument(help="The name that the site will have.")],
    hours: Annotated[float, typer.Option(min=0, help="How long the invitation stays valid.")] = 72,
    database: DatabaseOption = defaults.DATABASE,
) -> None:
    """Print a single-use invitation for a site's agent."""
    from coordinator.store import sites
    from coordinator.store.database import Database
    from protocol.base import checked_name

    with closing(Database(database)) as store:
        print(sites.invite(store, checked_name(site), hours * 3600))


@app.command()
def token(
    name: Annotated[str, typer.Argument(help="Whose token it is.")],
    role: Annotated[
        Literal["administrator", "analyst", "viewer"], typer.Option(help="What it allows.")
    ] = "analyst",
    database: DatabaseOption = defaults.DATABASE,
) -> None:
    """Print a new token. It cannot be shown again."""
    from coordinator.store.database import Database
    from coordinator.store.people import Person, create_token
    from protocol.base import checked_name

    with closing(Database(database)) as store:
        print(create_token(store, Person(checked_name(name), role)))
