"""Turn `--data` and `--site` into sites' tables, or into a job's studies."""

import json
import re
import sys
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field, ValidationError

from fedinfer._cli.inputs import effects_table as study_table
from fedinfer._cli.inputs import model_table
from fedinfer._text import printable
from protocol.base import explain
from protocol.errors import DataError, SpecError
from protocol.limits import MAX_STUDIES
from protocol.methods.spec import require_site_limit
from protocol.spelling import column_key, number_label
from protocol.wording import did_you_mean, quoted
from site_agent.guards.faults import SiteFault
from site_agent.rows.models.model_frame import find_column
from site_agent.rows.reading.sources import read_table
from site_agent.rows.reading.values.recoding import AbsentColumnsError, renamed
from site_agent.rows.table import DateColumn, Note, NumberColumn, Table, TextColumn, take_rows
from site_agent.settings.agent_file import load_toml
from site_agent.settings.sources import Entry, ReadOptions, Source

_NAME_COLUMNS = ("name", "study", "site", "slab", "studlab", "author", "trial")


class RunOptions(ReadOptions):
    """For every file, and under `sites` what differs for one site's."""

    sites: dict[str, ReadOptions] = Field(default_factory=dict)

    def of(self, site: str | None = None) -> ReadOptions:
        """A site's entry for a column replaces the common one, and leaves those for other columns."""
        settings = self.model_dump(exclude={"sites"})
        for option, own in self.sites.get(site or "", ReadOptions()).model_dump(exclude_unset=True).items():
            if isinstance(own, dict):
                keys = set(map(column_key, own))
                own = {name: v for name, v in settings[option].items() if column_key(name) not in keys} | own
            elif option == "text":
                own = list({column_key(name): name for name in (*settings[option], *own)}.values())
            settings[option] = own
        try:
            return ReadOptions.model_validate(settings)
        except ValidationError as error:
            raise SpecError(f"The options of {site!r}: {explain(error.errors())}") from None

    def require_sites(self, known: Collection[str]) -> None:
        for site in self.sites.keys() - known:
            hint = did_you_mean(site, known) or f" The sites are {quoted(known)}." * bool(known)
            raise SpecError(f"The options name the site {site!r}, which has no data here.{hint}")


def read_options(file: Path | None = None, **flags: str | None) -> RunOptions:
    """The flags that are set replace the file's common settings."""
    settings = (load_toml(file, RunOptions) if file else RunOptions()).model_dump(exclude_unset=True)
    try:
        return RunOptions.model_validate(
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


def _tell(where: str, notes: Iterable[Note], job: Mapping[str, Any] | None = None) -> None:
    """With a job, only of the columns that it may use. Standard output is kept for the result."""
    named = column_key(json.dumps(job, ensure_ascii=False, default=str))
    uses_all = job is None or "formula" not in job or re.search(r"[~+] ?\.(?!\w)", named)
    for note in notes:
        if (
            uses_all
            or not note.column
            or re.search(rf"(?<!\w){re.escape(column_key(note.column))}(?!\w)", named)
        ):
            print(printable(f"Note ({where}): {note.text}"), file=sys.stderr)


def read_sites(
    job: Mapping[str, Any],
    data: str | None,
    site_column: str | None,
    pairs: Sequence[str],
    options: RunOptions,
) -> Mapping[str, Table | dict[str, Any]]:
    if data and pairs:
        raise SpecError("Give either --data or --site, not both.")
    if data:
        return _one_file(job, data, site_column or "site", options)
    files: dict[str, str] = {}
    for pair in pairs:
        name, _, file = pair.partition("=")
        if not name or not file or name in files:
            raise SpecError(f"--site takes NAME=FILE, with a new name each time; got {pair!r}.")
        files[name] = file
    options.require_sites(files)
    return _file_each(job, files, options)


def _file_each(
    job: Mapping[str, Any], files: Mapping[str, str], options: RunOptions
) -> dict[str, Table | dict[str, Any]]:
    """A common option applies where its column is. It is a slip if that is nowhere."""
    tables: dict[str, Table | dict[str, Any]] = {}
    lacking: Counter[Entry] = Counter()
    for site, file in files.items():
        settings = options.of(site)
        try:
            tables[site], notes = _site_data(file, settings)
        except AbsentColumnsError as error:
            absent, own = error.absent, options.sites.get(site, ReadOptions()).entries
            lacking.update(absent)
            if any(entry in own or lacking[entry] == len(files) for entry in absent):
                raise
            tables[site], notes = _site_data(file, settings.without(absent))
            notes = [*notes, *(Note(f"There is no column {n!r} for `{o}` here.") for o, n in absent)]
        _tell(site, notes, job)
    return tables


def _site_data(file: str, options: ReadOptions) -> tuple[Table | dict[str, Any], Sequence[Note]]:
    if not (path := Path(file).expanduser()).is_dir():
        table = _read(file, options)
        return table, table.notes
    from site_agent.rows.partitioned.folder import Folder, parquet_files

    try:
        files = parquet_files(path)
        renamed(list(Folder.open(files[:1], ReadOptions()).names.values()), options)
        return options.model_dump() | {"path": file}, Folder.open(files, options).notes
    except SiteFault as fault:
        raise DataError(fault.detail) from None


def _one_file(job: Mapping[str, Any], place: str, site_column: str, options: RunOptions) -> dict[str, Table]:
    whole = _read(place, options.of(), [site_column])
    _tell(_shown(place), whole.notes, job)
    tables = _split(whole, site_column, _shown(place))
    options.require_sites(tables)
    for site in options.sites:
        own = _read(place, options.of(site), [site_column])
        _tell(site, (note for note in own.notes if note not in whole.notes), job)
        tables[site] = _split(own, site_column, _shown(place)).get(site, tables[site])
    return tables


def takes_studies(job: Mapping[str, Any]) -> bool:
    """Whether a table given with this job holds published estimates, and not patients."""
    on_rows = "formula" in job or "family" in job
    return job.get("method") == "rifl_summaries" or (job.get("method") == "meta" and not on_rows)


def with_studies(
    job: dict[str, Any], place: str, name_column: str | None, options: RunOptions
) -> dict[str, Any]:
    if not takes_studies(job):
        raise SpecError(
            "Rows are never sent to a coordinator. --data is for the studies of rifl_summaries, or of meta "
            "with no formula."
        )
    if "studies" in job:
        raise SpecError("The job lists `studies`, and so does --data. Give them in one place.")
    candidates = [name_column] if name_column else _NAME_COLUMNS
    options.require_sites([])
    table, path = _read(place, options.of(), candidates), _shown(place)
    require_site_limit(table.rows, MAX_STUDIES)
    present = {column_key(name): name for name in table.columns}
    column = next((c for c in candidates if column_key(c) in present), candidates[0])
    labelled = _names(table, column, path)
    names = [labelled.labels[code] for code in labelled.codes]
    try:
        study_table.refuse_pooled_rows(names)
        if column == "author" and "year" in present:
            years = study_table.numbers(table, present["year"]).tolist()
            names = [f"{name} {number_label(year)}" for name, year in zip(names, years, strict=True)]
        if job["method"] == "rifl_summaries" and (terms := model_table.terms_of(table, names)):
            models, notes = model_table.read_models(table, names, terms, job.get("majority_of") == "rows")
            _tell(path, [*table.notes, *map(Note, notes)])
            return job | {"studies": models}
        effects = study_table.read_effects(table, names)
        fields = {"name": names, "estimate": effects.estimates, "se": effects.errors}
        if job.get("majority_of") == "rows" and "n" in present:
            fields["n"] = study_table.numbers(table, present["n"])
    except DataError as error:
        raise DataError(f"{path}: {error}") from None
    is_used = [not isinstance(table.columns.get(note.column or ""), DateColumn) for note in table.notes]
    _tell(path, [*compress(table.notes, is_used), *map(Note, effects.notes)])
    return job | {
        "studies": [dict(zip(fields, row, strict=True)) for row in zip(*fields.values(), strict=True)]
    }


def _split(table: Table, site_column: str, path: str) -> dict[str, Table]:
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
