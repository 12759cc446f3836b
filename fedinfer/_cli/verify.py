"""The command that checks a bundle."""

from pathlib import Path
from typing import Annotated

import typer

from fedinfer._cli.output import print_lines
from protocol.errors import SpecError

app = typer.Typer()


@app.command()
def verify(
    bundle: Annotated[Path, typer.Argument(help="A file saved from `fedinfer bundle`.", show_default=False)],
    key: Annotated[
        list[str] | None, typer.Option(metavar="SITE=KEY", help="A site's public key, from its operator.")
    ] = None,
) -> None:
    """Check offline that the sites signed their replies, and that those give the result."""
    from coordinator.verification import coordinators_failure
    from fedinfer._text import render, table
    from fedinfer._verify import checked_bundle

    trusted: dict[str, list[str]] = {}
    for pair in key or ():
        site, _, public_key = pair.rpartition("=")
        if not site:
            raise SpecError(f"--key takes SITE=KEY; got {pair!r}.")
        trusted.setdefault(site, []).append(public_key.strip().lower())
    checked = checked_bundle(bundle, trusted)
    signed = [(exchange.site, exchange.public_key) for exchange in checked.exchanges if exchange.public_key]
    print_lines([f"Verified the analysis {checked.analysis} by {checked.analyst}."])
    print(f"Its {len(signed)} signed replies are intact, and replaying the plan gives the result below.\n")
    rows = ([site, used, "yes" if site in trusted else "no"] for site, used in sorted(set(signed)))
    print(table(["site", "signed with", "checked by --key"], rows))
    print_lines(
        f"Only the coordinator says of {exchange.site!r} in round {exchange.round} that {failure.sentence}."
        for exchange in checked.exchanges
        if (failure := coordinators_failure(exchange))
    )
    print(f"\n{render(checked.result)}")
