"""Turn `--data` and `--site` into sites' tables, or into a job's studies."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from compute.arrays import Floats
from protocol.base import explain
from protocol.errors import DataError, SpecError
from protocol.limits import MAX_STUDIES
from protocol.methods.spec import require_site_limit
from protocol.spelling import column_key
from protocol.wording import quoted
from site_agent.guards.faults import SiteFault
from site_agent.rows.model_frame import find_column
from site_agent.rows.reading.sources import read_table
from site_agent.rows.table import NumberColumn, Table, TextColumn, take_rows
from site_agent.settings.agent_file import load_toml
from site_agent.settings.sources import ReadOptions, Source

_NAME_COLUMNS = ("name", "study", "site")


def read_options(file: Path | None = None, **flags: str | None) -> ReadOptions:
    """The flags that are set replace the file's settings."""
    settings = (load_toml(file, ReadOptions) if file else ReadOptions()).model_dump()
    try:
        return ReadOptions.model_validate(
            settings | {key: flag for key, flag in flags.items() if flag is not None}
        )
    except ValidationError as error:
        raise SpecError(f"--{explain(error.errors())}") from None


def _read(place: str, options: ReadOptions, as_text: Sequence[str] = ()) -> Table:
    if "://" in place and not options.query:
        raise SpecError("A database's URL needs a `query`, in the file given as --options.")
    source = Source.model_validate(options.model_dump() | {"url" if "://" in place else "path": place})
    return read_table(source, as_text=as_text)


def _shown(place: str) -> str:
    """A URL may hold a password."""
    return "The database" if "://" in place else place


def read_sites(
    data: str | None, site_column: str | None, pairs: Sequence[str], options: ReadOptions
) -> Mapping[str, Table | dict[str, Any]]:
    if data and pairs:
        raise SpecError("Give either --data or --site, not both.")
    if data:
        return _split(data, site_column or "site", options)
    tables: dict[str, Table | dict[str, Any]] = {}
    for pair in pairs:
        name, _, file = pair.partition("=")
        if not name or not file or name in tables:
            raise SpecError(f"--site takes NAME=FILE, with a new name each time; got {pair!r}.")
        is_folder = Path(file).expanduser().is_dir()
        tables[name] = options.model_dump() | {"path": file} if is_folder else _read(file, options)
    return tables


def takes_studies(job: Mapping[str, Any]) -> bool:
    """Whether a table given with this job holds published estimates, and not patients."""
    on_rows = "formula" in job or "family" in job
    return job.get("method") == "rifl_summaries" or (job.get("method") == "meta" and not on_rows)


def with_studies(
    job: dict[str, Any], place: str, name_column: str | None, options: ReadOptions
) -> dict[str, Any]:
    if not takes_studies(job):
        raise SpecError(
            "Rows are never sent to a coordinator. --data is for the studies of rifl_summaries, or of meta "
            "with no formula."
        )
    if "studies" in job:
        raise SpecError("The job lists `studies`, and so does --data. Give them in one place.")
    candidates = [name_column] if name_column else _NAME_COLUMNS
    table, path = _read(place, options, candidates), _shown(place)
    require_site_limit(table.rows, MAX_STUDIES)
    present = {column_key(name) for name in table.columns}
    names = _names(table, next((c for c in candidates if column_key(c) in present), candidates[0]), path)
    columns = zip(names.codes, _numbers(table, "estimate", path), _numbers(table, "se", path), strict=True)
    studies = [{"name": names.labels[c], "estimate": e, "se": se} for c, e, se in columns]
    if job.get("majority_of") == "rows" and "n" in present:
        studies = [study | {"n": n} for study, n in zip(studies, _numbers(table, "n", path), strict=True)]
    return job | {"studies": studies}


def _split(place: str, site_column: str, options: ReadOptions) -> dict[str, Table]:
    table, path = _read(place, options, [site_column]), _shown(place)
    sites = _names(table, site_column, path)
    others = {name: c for name, c in table.columns.items() if column_key(name) != column_key(site_column)}
    groups = np.split(np.argsort(sites.codes, kind="stable"), np.bincount(sites.codes).cumsum()[:-1])
    return {
        label: Table(rows.size, {name: take_rows(column, rows) for name, column in others.items()})
        for label, rows in zip(sites.labels, groups, strict=True)
    }


def _column(table: Table, name: str, path: str) -> NumberColumn | TextColumn:
    try:
        return find_column(table, name)
    except SiteFault as fault:
        raise DataError(f"{path}: {fault} Its columns are {quoted(table.columns)}.") from None


def _names(table: Table, name: str, path: str) -> TextColumn:
    column = _column(table, name, path)
    if not isinstance(column, TextColumn) or column.codes.min() < 0:
        row = int(column.codes.argmin()) + 1 if isinstance(column, TextColumn) else 1
        raise DataError(
            f"{path}: the column {name!r} is empty in data row {row}. Every row needs a name there."
        )
    spellings = Counter(map(column_key, column.labels))
    if twins := [label for label in column.labels if spellings[column_key(label)] > 1]:
        raise DataError(
            f"{path}: in the column {name!r}, {quoted(twins)} differ only in case. Spell them alike."
        )
    return column


def _numbers(table: Table, name: str, path: str) -> Floats:
    column = _column(table, name, path)
    if isinstance(column, TextColumn):
        raise DataError(f"{path}: the column {name!r} must hold numbers. {column.stray or ''}".strip())
    return column.values
