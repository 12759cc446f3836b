"""The site operator's commands."""

from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fedinfer._cli.service import start_logging, treat_termination_as_interrupt
from protocol.errors import ConfigError

if TYPE_CHECKING:
    from site_agent.config import AgentConfig

app = typer.Typer(help="Run a site's agent.", no_args_is_help=True)

Config = Annotated[Path, typer.Argument(help="The agent's TOML file.", show_default=False)]
Invitation = Annotated[
    str | None, typer.Option(envvar="FEDINFER_INVITATION", help="Use this instead of the file's invitation.")
]


@app.command()
def run(config: Config, invitation: Invitation = None) -> None:
    """Answer the coordinator's tasks until stopped, enrolling first if need be."""
    from site_agent.agent import Agent

    start_logging()
    treat_termination_as_interrupt()
    with suppress(KeyboardInterrupt):
        Agent(_load(config, invitation)).run()


@app.command()
def enroll(config: Config, invitation: Invitation = None) -> None:
    """Register this agent's key with the coordinator, and stop."""
    from site_agent.link import Link

    settings = _load(config, invitation)
    if not settings.invitation:
        raise ConfigError("Enrolling needs the invitation from the administrator: give --invitation.")
    with closing(Link(settings)) as link:
        print(f"Enrolled as {link.enrol(settings.invitation)!r}.")


def _load(path: Path, invitation: str | None) -> "AgentConfig":
    from site_agent.config import load_config

    config = load_config(path)
    return config.model_copy(update={"invitation": invitation or config.invitation})
