"""The `fedinfer` command."""

import gc
import io
import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer

from fedinfer._cli import agent, agent_study, analyst, coordinator, study, upkeep, verify
from fedinfer._cli.output import writable
from protocol.errors import FedinferError, FedinferWarning
from protocol.version import VERSION

_YOUNG_OBJECTS = 200_000

app = typer.Typer(
    help="Valid confidence intervals across sites that cannot pool their rows.",
    no_args_is_help=True,
    add_completion=False,
    # Its tracebacks can print local variables, which at a site are rows.
    pretty_exceptions_enable=False,
)
app.add_typer(analyst.app)
app.add_typer(verify.app)
app.add_typer(study.app, name="study")
agent.app.add_typer(agent_study.app, name="study")
coordinator.app.add_typer(upkeep.app)
app.add_typer(coordinator.app, name="coordinator")
app.add_typer(agent.app, name="agent")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"fedinfer {VERSION}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Print the release.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    # The commands print a result's warnings themselves.
    warnings.simplefilter("ignore", FedinferWarning)


@app.command()
def demo(
    serve: Annotated[
        bool, typer.Option("--serve", help="Keep running afterwards, to show the dashboard.")
    ] = False,
    report: Annotated[Path, typer.Option(help="Where to write the report.", callback=writable)] = Path(
        "fedinfer-demo.html"
    ),
) -> None:
    """Run every method on simulated hospitals, with a real coordinator and agents on this machine."""
    from fedinfer._demo.show import run_demo

    run_demo(serve, report)


def main() -> None:
    # Imports make many objects and no garbage. At Python's own threshold, collecting takes a fifth of a run.
    gc.set_threshold(_YOUNG_OBJECTS)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="fedinfer")
    except FedinferError as error:
        from fedinfer._text import printable

        lines = "\n".join(map(printable, str(error).splitlines()))
        sys.exit(f"Error ({error.code}): {lines}")
    except MemoryError:
        sys.exit(
            "Error: the data do not fit in memory. Keep only the columns that are needed, or save each "
            "site's rows as a folder of Parquet files, which is read a part at a time."
        )
    finally:
        # Nor need they be walked once more on the way out.
        gc.freeze()
