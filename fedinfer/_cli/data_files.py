"""Turn `--data` and `--site` into sites' tables, or into a job's studies."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from compute.arrays import Floats
from protocol.base import explain
from protocol.errors import DataError, SpecError
from protocol.spec import require_site_limit
from protocol.spelling import column_key
from protocol.wording import quoted
from site_agent.faults import SiteFault
from site_agent.model_frame import find_column
from site_agent.reading.files import read_table
from site_agent.reading.options import ReadOptions
from site_agent.table import NumberColumn, Table, TextColumn, take_rows

_NAME_COLUMNS = ("name", "study", "site")


def read_options(
    encoding: str | None = None, delimiter: str | None = None, decimal: str | None = None
) -> ReadOptions:
    try:
        return ReadOptions.model_validate({"encoding": encoding, "delimiter": delimiter, "decimal": decimal})
    except ValidationError as error:
        raise SpecError(f"--{explain(error.errors())}") from None


def read_sites(
    data: Path | None, site_column: str | None, pairs: Sequence[str], options: ReadOptions
) -> dict[str, Table]:
    if data and pairs:
        raise SpecError("Give either --data or --site, not both.")
    if data:
        return _split(data, site_column or "site", options)
    tables = {}
    for pair in pairs:
        name, _, file = pair.partition("=")
        if not name or not file or name in tables:
            raise SpecError(f"--site takes NAME=FILE, with a new name each time; got {pair!r}.")
        tables[name] = read_table(Path(file).expanduser(), options)
    return tables


def with_studies(
    job: dict[str, Any], path: Path, name_column: str | None, options: ReadOptions
) -> dict[str, Any]:
    if job.get("method") != "rifl_summaries":
        raise SpecError("Rows are never sent to a coordinator. --data is for the studies of rifl_summaries.")
    if "studies" in job:
        raise SpecError("The job lists `studies`, and so does --data. Give them in one place.")
    candidates = [name_column] if name_column else _NAME_COLUMNS
    table = read_table(path, options, as_text=candidates)
    require_site_limit(table.rows)
    present = {column_key(name) for name in table.columns}
    names = _names(table, next((c for c in candidates if column_key(c) in present), candidates[0]), path)
    columns = zip(names.codes, _numbers(table, "estimate", path), _numbers(table, "se", path), strict=True)
    return job | {"studies": [{"name": names.labels[c], "estimate": e, "se": se} for c, e, se in columns]}


def _split(path: Path, site_column: str, options: ReadOptions) -> dict[str, Table]:
    table = read_table(path, options, as_text=[site_column])
    sites = _names(table, site_column, path)
    others = {name: c for name, c in table.columns.items() if column_key(name) != column_key(site_column)}
    groups = np.split(np.argsort(sites.codes, kind="stable"), np.bincount(sites.codes).cumsum()[:-1])
    return {
        label: Table(rows.size, {name: take_rows(column, rows) for name, column in others.items()})
        for label, rows in zip(sites.labels, groups, strict=True)
    }


def _column(table: Table, name: str, path: Path) -> NumberColumn | TextColumn:
    try:
        return find_column(table, name)
    except SiteFault as fault:
        raise DataError(f"{path}: {fault} Its columns are {quoted(table.columns)}.") from None


def _names(table: Table, name: str, path: Path) -> TextColumn:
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


def _numbers(table: Table, name: str, path: Path) -> Floats:
    column = _column(table, name, path)
    if isinstance(column, TextColumn):
        raise DataError(f"{path}: the column {name!r} must hold numbers. {column.stray or ''}".strip())
    return column.values
