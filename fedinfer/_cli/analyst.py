"""The analyst's commands."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fedinfer._cli import defaults
from fedinfer._cli.options import AllowHttp, CaBundle, Export, Token, Url, connect
from fedinfer._cli.output import Json, print_json, writable
from protocol.errors import SpecError

if TYPE_CHECKING:
    from fedinfer._result import Result
    from protocol.service.api import AnalysisStatus

_UNGUARDED = "release {} lacks the disclosure guards: upgrade its agent"

app = typer.Typer()


Job = Annotated[Path, typer.Argument(help="A TOML or JSON job file.", show_default=False)]
Id = Annotated[str, typer.Argument(help="The id that `submit` printed.", show_default=False)]
Seed = Annotated[int | None, typer.Option(help="Use this seed instead of the job's.")]
Encoding = Annotated[str | None, typer.Option(help="The data files' encoding, if it cannot be detected.")]
Delimiter = Annotated[str | None, typer.Option(help="The data files' delimiter, if it cannot be detected.")]
Decimal = Annotated[str | None, typer.Option(help="The data files' decimal mark, if it cannot be detected.")]
Sheet = Annotated[str | None, typer.Option(help="The workbooks' sheet, if several hold data.")]
Options = Annotated[
    Path | None,
    typer.Option(help="A TOML file of reading options, such as `missing`, for all sites or each."),
]
Report = Annotated[
    Path | None, typer.Option(help="Also write the result as one HTML file.", callback=writable)
]
Csv = Annotated[Path | None, typer.Option(help="Also write the estimates as CSV.", callback=writable)]


@app.command()
def init(
    method: Annotated[
        str, typer.Argument(help="The method, such as pooled, describe or rifl.", show_default=False)
    ],
    file: Annotated[
        Path | None, typer.Argument(help="The file to write. By default METHOD.toml; - prints it instead.")
    ] = None,
) -> None:
    """Write a job file to start from, with every field explained."""
    from fedinfer._cli.template import job_template
    from fedinfer._result import save

    text, path = job_template(method), file or Path(f"{method}.toml")
    if str(path) == "-":
        print(text, end="")
    elif path.exists():
        raise SpecError(f"{path} already exists. Give another name.")
    else:
        save(text, path)
        print(f"Wrote {path}. Edit it, and then give it to `fedinfer run` or `fedinfer submit`.")


@app.command()
def run(
    job: Job,
    data: Annotated[
        str | None, typer.Option(metavar="FILE", help="One file with all sites' rows, or a table of studies.")
    ] = None,
    site_column: Annotated[str | None, typer.Option(help="The column of --data that names the site.")] = None,
    site: Annotated[list[str] | None, typer.Option(metavar="NAME=FILE", help="One site's file.")] = None,
    seed: Seed = None,
    as_json: Json = False,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    options: Options = None,
    report: Report = None,
    csv: Csv = None,
    export: Export = None,
) -> None:
    """Run a job here, on files that you hold."""
    from fedinfer._analyze import analyze
    from fedinfer._cli.inputs import data_files
    from fedinfer._cli.inputs.job_file import read_job
    from protocol.methods.registry import parse_spec

    spec = read_job(job, seed)
    reading = data_files.read_options(
        options, encoding=encoding, delimiter=delimiter, decimal=decimal, sheet=sheet
    )
    if data and data_files.takes_studies(spec):
        spec, data = data_files.with_studies(spec, data, site_column, reading), None
    elif not data and not site and parse_spec(spec).own_sites is None and not spec.get("externals"):
        raise SpecError("The job needs data: give --data FILE, or --site NAME=FILE for each site.")
    tables = data_files.read_sites(spec, data, site_column, site or [], reading)
    _show(analyze(spec, tables, progress=True), as_json, report, csv, export)


@app.command()
def submit(
    job: Job,
    data: Annotated[Path | None, typer.Option(help="A table of studies, for rifl_summaries or meta.")] = None,
    wait: Annotated[bool, typer.Option("--wait", help="Wait, and print the result.")] = False,
    seed: Seed = None,
    as_json: Json = False,
    url: Url = defaults.URL,
    token: Token = "",
    ca_bundle: CaBundle = None,
    allow_http: AllowHttp = False,
    report: Report = None,
    csv: Csv = None,
    export: Export = None,
) -> None:
    """Send a job to a coordinator, and print the analysis's id."""
    from fedinfer._cli.inputs.job_file import read_job

    spec = read_job(job, seed)
    if data:
        from fedinfer._cli.inputs import data_files

        spec = data_files.with_studies(spec, str(data), None, data_files.read_options())
    analysis = connect(url, token, ca_bundle, allow_http).submit(spec)
    if wait or report or csv or export:
        print(f"Analysis {analysis.id}", file=sys.stderr)
        _show(analysis.wait(progress=True), as_json, report, csv, export)
    elif as_json:
        print_json(analysis.status().model_dump(mode="json"))
    else:
        print(analysis.id)


@app.command()
def status(
    id: Annotated[
        str | None, typer.Argument(help="An analysis's id. Without it, the latest analyses are listed.")
    ] = None,
    as_json: Json = False,
    url: Url = defaults.URL,
    token: Token = "",
    ca_bundle: CaBundle = None,
    allow_http: AllowHttp = False,
) -> None:
    """Show how far an analysis has come."""
    client = connect(url, token, ca_bundle, allow_http)
    found: list[AnalysisStatus] = [client.analysis(id).status()] if id else client.analyses()
    if as_json:
        entries = [entry.model_dump(mode="json") for entry in found]
        print_json(entries[0] if id else entries)
    else:
        _print_statuses(found)


@app.command()
def result(
    id: Id,
    as_json: Json = False,
    url: Url = defaults.URL,
    token: Token = "",
    ca_bundle: CaBundle = None,
    allow_http: AllowHttp = False,
    report: Report = None,
    csv: Csv = None,
    export: Export = None,
) -> None:
    """Print an analysis's result, waiting for it if need be."""
    _show(
        connect(url, token, ca_bundle, allow_http).analysis(id).wait(progress=True),
        as_json,
        report,
        csv,
        export,
    )


@app.command()
def bundle(
    id: Id,
    url: Url = defaults.URL,
    token: Token = "",
    ca_bundle: CaBundle = None,
    allow_http: AllowHttp = False,
) -> None:
    """Print an analysis's job, the sites' signed replies and the result as JSON, for `verify` to check."""
    print_json(connect(url, token, ca_bundle, allow_http).analysis(id).bundle())


@app.command()
def cancel(
    id: Id,
    url: Url = defaults.URL,
    token: Token = "",
    ca_bundle: CaBundle = None,
    allow_http: AllowHttp = False,
) -> None:
    """Stop an analysis."""
    _print_statuses([connect(url, token, ca_bundle, allow_http).analysis(id).cancel()])


@app.command()
def sites(
    as_json: Json = False,
    url: Url = defaults.URL,
    token: Token = "",
    ca_bundle: CaBundle = None,
    allow_http: AllowHttp = False,
) -> None:
    """List the coordinator's sites, and their datasets' dictionaries."""
    from fedinfer._dictionary import render_dictionaries
    from fedinfer._text import table

    found = connect(url, token, ca_bundle, allow_http).sites()
    if as_json:
        print_json([site.model_dump(mode="json") for site in found])
    else:
        rows = (
            [
                site.name,
                "online" if site.online else "offline",
                ", ".join(site.datasets),
                _UNGUARDED.format(site.version) * (site.guarded is False),
            ]
            for site in found
        )
        print(table(["site", "state", "datasets", "note"], rows) or "No site has enrolled.")
        for block in render_dictionaries(found):
            print(f"\n{block}")


@app.command()
def whoami(
    url: Url = defaults.URL, token: Token = "", ca_bundle: CaBundle = None, allow_http: AllowHttp = False
) -> None:
    """Show your token's name and role, and when it expires."""
    from fedinfer._text import printable

    me = connect(url, token, ca_bundle, allow_http).me()
    expiry = (
        f"expires on {me.expires_at.astimezone():%Y-%m-%d at %H:%M %Z}"
        if me.expires_at
        else "does not expire"
    )
    print(printable(f"{me.name} ({me.role}). The token {expiry}."))


def _print_statuses(found: "list[AnalysisStatus]") -> None:
    from fedinfer._text import table

    rows = (
        [
            *(entry.id, entry.method, entry.dataset or "", entry.analyst),
            *(f"{entry.submitted_at.astimezone():%Y-%m-%d %H:%M}", entry.state),
            _note(entry),
        ]
        for entry in found
    )
    print(table(["id", "method", "dataset", "analyst", "submitted", "state", "note"], rows) or "No analyses.")


def _note(entry: "AnalysisStatus") -> str:
    from fedinfer._progress import QUEUED, describe

    progress = QUEUED if entry.queued else entry.progress
    return describe(progress) if progress else entry.error.detail if entry.error else ""


def _show(found: "Result", as_json: bool, report: Path | None, csv: Path | None, export: Path | None) -> None:
    from fedinfer._text import render_warning

    if as_json:
        print_json(found.to_dict())
        for warning in found.warnings:
            print(render_warning(warning), file=sys.stderr)
    else:
        print(found)
    if report:
        found.to_html(report)
    if csv:
        found.to_csv(csv)
    if export:
        found.export(export)
