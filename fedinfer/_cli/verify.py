"""The command that checks a bundle."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fedinfer._cli.output import print_lines
from protocol.errors import SpecError

if TYPE_CHECKING:
    from coordinator.replay.verification import Verified

app = typer.Typer()


@app.command()
def verify(
    bundle: Annotated[Path, typer.Argument(help="A file saved from `fedinfer bundle`.", show_default=False)],
    key: Annotated[
        list[str] | None, typer.Option(metavar="SITE=KEY", help="A site's public key, from its operator.")
    ] = None,
    fingerprint: Annotated[
        str | None, typer.Option(help="A study's fingerprint, from one of its operators.")
    ] = None,
) -> None:
    """Check offline that the sites signed their replies, and that those give the result."""
    from fedinfer._text import render, table
    from fedinfer._verify import checked_bundle, is_of_study, read_bundle

    if is_of_study(fields := read_bundle(bundle)):
        if key:
            raise SpecError("A study's plan holds its sites' keys. Give its --fingerprint instead.")
        _verify_study(fields, fingerprint)
        return
    if fingerprint:
        raise SpecError("--fingerprint is for a study's bundle. Give each site's --key instead.")
    trusted: dict[str, list[str]] = {}
    for pair in key or ():
        site, _, public_key = pair.rpartition("=")
        if not site:
            raise SpecError(f"--key takes SITE=KEY; got {pair!r}.")
        trusted.setdefault(site, []).append(public_key.strip().lower())
    checked = checked_bundle(fields, trusted)
    signed = [(own.site, own.public_key) for own in checked.bundle.exchanges if own.public_key]
    print_lines([f"Verified the analysis {checked.bundle.analysis} by {checked.bundle.analyst}."])
    print(
        f"Its {len(signed)} signed replies are intact, and repeating the calculation gives the result "
        "below.\n"
    )
    rows = ([site, used, "yes" if site in trusted else "no"] for site, used in sorted(set(signed)))
    print(table(["site", "signed with", "checked by --key"], rows))
    _print_claims(checked)
    print(f"\n{render(checked.result)}")


def _verify_study(fields: Any, fingerprint: str | None) -> None:
    from fedinfer._text import render
    from fedinfer._verify import checked_study
    from protocol.service.study import StudyPlan, fingerprint_of

    checked = checked_study(fields, fingerprint)
    plan, titles = (
        StudyPlan.model_validate_json(checked.plan),
        [own.bundle.spec["title"] for own in checked.analyses],
    )
    print_lines(
        [
            f"Verified {len(titles)} of the {len(plan.jobs)} jobs of the study {plan.title!r}.",
            "Their replies are signed with the plan's keys, and repeating each job gives the result below.",
            f"The plan's fingerprint is {fingerprint_of(checked.plan)}"
            + ("." if fingerprint else ". Confirm it with an operator, to know who signed."),
            *(f"There is no result for {job['title']!r}." for job in plan.jobs if job["title"] not in titles),
        ]
    )
    for title, own in zip(titles, checked.analyses, strict=True):
        print_lines(["", f"=== {title}", ""])
        _print_claims(own)
        print(render(own.result))


def _print_claims(checked: "Verified") -> None:
    """What no signature vouches for."""
    from coordinator.replay.verification import coordinators_failure

    print_lines(
        f"Only the coordinator says of {exchange.site!r} in round {exchange.round} that {failure.sentence}."
        for exchange in checked.bundle.exchanges
        if (failure := coordinators_failure(exchange))
    )
    if checked.bundle.spec.get("cautions"):
        print("Only the coordinator says what it found in the sites' offers (warning `coding_differs`).")
    print_lines(filter(None, [checked.wording_note]))
