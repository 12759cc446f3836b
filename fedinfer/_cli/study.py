"""The analyst's commands for studies."""

import json
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fedinfer._cli import defaults
from fedinfer._cli.options import AllowHttp, CaBundle, Export, Token, Url, connect
from fedinfer._cli.output import Json, print_json, print_lines, writable
from protocol.errors import AnalysisError, NotFoundError, SpecError
from protocol.limits import STUDY_ID
from protocol.wording import quoted

if TYPE_CHECKING:
    from fedinfer._client import Client
    from fedinfer._study import Study
    from protocol.service.study import StudyDetail

_PAGE = 500

app = typer.Typer(help="Propose a study, and run it once its sites have approved.", no_args_is_help=True)

File = Annotated[Path, typer.Argument(help="The study's TOML or JSON file.", show_default=False)]
Which = Annotated[
    str, typer.Argument(metavar="STUDY", help="The study's file, or its id.", show_default=False)
]
Report = Annotated[Path | None, typer.Option(help="Write one HTML report of all jobs.", callback=writable)]
BundleFile = Annotated[Path | None, typer.Option(help="Write one bundle, for `verify`.", callback=writable)]


@app.command()
def propose(
    file: File,
    as_json: Json = False,
    url: Url = defaults.URL,
    token: Token = "",
    ca_bundle: CaBundle = None,
    allow_http: AllowHttp = False,
) -> None:
    """Offer a study to its sites' operators. A file with the title of a study of yours amends that one."""
    _show(_proposed(connect(url, token, ca_bundle, allow_http), file).status(), as_json)


@app.command()
def status(
    study: Annotated[str | None, typer.Argument(help="Its file or id. Without it, yours are listed.")] = None,
    as_json: Json = False,
    url: Url = defaults.URL,
    token: Token = "",
    ca_bundle: CaBundle = None,
    allow_http: AllowHttp = False,
) -> None:
    """Show which sites have approved a study, and how its jobs stand."""
    from fedinfer._text import table

    client = connect(url, token, ca_bundle, allow_http)
    if study:
        _show(_existing(client, study).status(), as_json)
    elif as_json:
        print_json([own.model_dump(mode="json") for own in client.studies(limit=_PAGE)])
    else:
        rows = (
            [
                own.id,
                own.title,
                str(own.version),
                ", ".join(s for s, word in own.sites.items() if word == "pending"),
            ]
            for own in client.studies(limit=_PAGE)
        )
        print(table(["id", "title", "version", "yet to approve"], rows) or "No studies.")


@app.command()
def run(
    study: Which,
    report: Report = None,
    bundle: BundleFile = None,
    export: Export = None,
    wait: Annotated[bool, typer.Option(help="Wait for the operators who have yet to decide.")] = True,
    url: Url = defaults.URL,
    token: Token = "",
    ca_bundle: CaBundle = None,
    allow_http: AllowHttp = False,
) -> None:
    """Propose the study if need be, wait for its approval, and run all its jobs."""
    client = connect(url, token, ca_bundle, allow_http)
    found = client.study(study) if _is_id(study) else _proposed(client, Path(study))
    print(f"Study {found.id}", file=sys.stderr)
    if wait:
        found.wait_for_approval(progress=True)
    results, errors = found._run(progress=True)
    for title, result in results.items():
        print_lines([f"=== {title}"])
        print(f"\n{result}\n")
    _save(found, report, bundle, export)
    if errors:
        raise AnalysisError(
            "\n".join(f"The job {title!r} failed. {error}" for title, error in errors.items())
        )


@app.command()
def export(
    study: Which,
    report: Report = None,
    bundle: BundleFile = None,
    export: Export = None,
    url: Url = defaults.URL,
    token: Token = "",
    ca_bundle: CaBundle = None,
    allow_http: AllowHttp = False,
) -> None:
    """Write the report, the exports or the bundle of the jobs' latest results, and run nothing."""
    if not (report or bundle or export):
        raise SpecError("Give --report FILE, --export FOLDER or --bundle FILE.")
    _save(_existing(connect(url, token, ca_bundle, allow_http), study), report, bundle, export)


def _is_id(text: str) -> bool:
    return bool(re.fullmatch(STUDY_ID, text)) and not Path(text).exists()


def _titled(client: "Client", title: object) -> "Study | None":
    """An administrator sees others' studies too, and must not amend one by a chance of titles."""
    me, found, offset = client.me().name, [], 0
    while page := client.studies(limit=_PAGE, offset=offset):
        found += [own.id for own in page if own.title == title and me in own.people]
        offset += len(page)
    if len(found) > 1:
        raise SpecError(
            f"Your studies {quoted(found)} have the same title. Give an id, or amend one from Python."
        )
    return client.study(found[0]) if found else None


def _proposed(client: "Client", file: Path) -> "Study":
    from fedinfer._cli.inputs.job_file import read_study

    fields = read_study(file)
    if (study := _titled(client, fields["title"])) is None:
        return client.propose(fields)
    if study.status().version != study.amend(fields).version:
        print("The plan has changed, so the operators must approve it again.", file=sys.stderr)
    return study


def _existing(client: "Client", text: str) -> "Study":
    from fedinfer._cli.inputs.job_file import read_study

    if _is_id(text):
        return client.study(text)
    if (study := _titled(client, title := read_study(Path(text))["title"])) is None:
        raise NotFoundError(f"You have no study with the title {title!r}. `fedinfer study propose` makes it.")
    return study


def _save(study: "Study", report: Path | None, bundle: Path | None, export: Path | None) -> None:
    from fedinfer._result import save

    if report:
        study.to_html(report)
    if bundle:
        save(json.dumps(study.bundle(), indent=2), bundle)
    if export:
        study.export(export)


def _show(study: "StudyDetail", as_json: bool) -> None:
    from fedinfer._text import table

    if as_json:
        print_json(study.model_dump(mode="json"))
        return
    print_lines(
        [f"{study.title}: study {study.id}, version {study.version}", f"Fingerprint: {study.fingerprint}", ""]
    )
    print(table(["site", "approval"], ([site, word.replace("_", " ")] for site, word in study.sites.items())))
    jobs = (
        [str(e.job["title"]), str(e.job["method"])]
        + (
            [
                e.analysis.id,
                "Queued" if e.analysis.queued else e.analysis.state,
                ", ".join(e.analysis.warnings),
            ]
            if e.analysis
            else ["", "not run", ""]
        )
        for e in study.jobs
    )
    print(f"\n{table(['job', 'method', 'analysis', 'state', 'warnings'], jobs)}")
