"""A site's data, in whichever of the supported forms. Heavy libraries are imported when needed."""

import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from protocol.errors import DataError
from site_agent.rows.reading.formats.archives import is_archive, only_table
from site_agent.rows.reading.formats.r_files import table_from_r
from site_agent.rows.reading.formats.statistical import READERS, table_from_package
from site_agent.rows.reading.formats.workbooks import table_from_workbook
from site_agent.rows.reading.summary_rows import refuse_summary_rows
from site_agent.rows.reading.text import pieces
from site_agent.rows.reading.text.delimited import table_from_pieces, table_from_text
from site_agent.rows.table import Table
from site_agent.settings.sources import Source
from site_agent.settings.text_files import compression, decode, is_binary, read_bytes

_SIGNATURES = {
    b"PAR1": ".parquet",
    b"PK\x03\x04": ".xlsx",
    b"\xd0\xcf\x11\xe0": ".xlsx",
    b"$FL2": ".sav",
    b"$FL3": ".sav",
    b"<stata_dta>": ".dta",
    b"HEADER RECORD*******LIB": ".xpt",
    bytes(12) + b"\xc2\xea\x81\x60": ".sas7bdat",
    b"SQLite format 3\0": ".sqlite",
}
_R_FILE = re.compile(rb"RD[XAB][23]\r?\n|[XB]\n[\0\2\3]\0\0[\0\2\3]|A\r?\n[23]\r?\n\d{6}\r?\n")
_HEAD_BYTES = 4096
_NOT_TABLES = (".json", ".jsonl", ".sql")


def read_table(source: Source, *, as_text: Collection[str] = ()) -> Table:
    """Every expected failure is a `DataError`. Its message may quote values, so it must not leave the site.

    The columns named in `as_text`, ignoring case, stay text as written: they are only trimmed, and only an
    empty cell is missing.
    """
    with suppress(MemoryError):
        return _read_in_pieces(source, as_text) or _read(source, as_text)
    # Out here, what had been read is freed.
    raise DataError(
        f"{source.path or 'The result of the query'} does not fit in memory. Keep only the columns that are "
        "needed, or save it as a folder of Parquet files, which is read a part at a time."
    )


def _read_in_pieces(source: Source, as_text: Collection[str]) -> Table | None:
    """A large file of UTF-8 text. None for any other, and on any fault, which `_read` then words."""
    path = source.path
    if source.query or not path or (source.encoding or "utf-8").lower() not in ("utf-8", "utf8"):
        return None
    with suppress(OSError, DataError, pieces.IndivisibleError):
        if path.is_file() and (count := path.stat().st_size / pieces.PIECE_BYTES) > 1 and _is_text(path):
            table = table_from_pieces(lambda: pieces.text_pieces(path), count, source, as_text)
            return table if table.rows else None
    return None


def _is_text(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    return not (compression(head) or is_binary(head) or is_archive(head) or _kind(head, path))


def _read(source: Source, as_text: Collection[str]) -> Table:
    data = None if source.query or not source.path else read_bytes(source.path)
    try:
        if data is None:
            from site_agent.rows.reading.formats.queries import table_from_query

            table = table_from_query(source, as_text)
        elif is_archive(data):
            name, data, note = only_table(data, source.table)
            inner = source.model_copy(update={"table": None})
            table = _table_from_file(data, _kind(data, Path(name)), inner, as_text).noting(note)
        else:
            table = _table_from_file(data, _kind(data, source.path or Path()), source, as_text)
        if not table.rows:
            raise DataError("there is a header but no rows. Export the data again.")
    except DataError as error:
        error.args = (f"{source.path or 'The database'}: {error}",)
        raise
    return table


def _kind(data: bytes, path: Path) -> str:
    """By its first bytes, and else by its name. Many a file named .xls is text."""
    if _R_FILE.match(data):
        return ".rds"
    # A header can begin with PAR1 too: it is the name of a protein.
    if b"\0" in data[:_HEAD_BYTES] or is_binary(data):
        for signature, kind in _SIGNATURES.items():
            if data.startswith(signature):
                return kind
    suffix = Path(re.sub(r"\.(gz|bz2|xz)$", "", path.name.lower())).suffix
    return suffix if suffix in (".parquet", *READERS, *_NOT_TABLES) else ""


def _table_from_file(data: bytes, kind: str, source: Source, as_text: Collection[str]) -> Table:
    if kind == ".xlsx":
        return table_from_workbook(data, source, as_text)
    if not kind and not is_binary(data):
        return table_from_text(decode(data, source.encoding), source, as_text)
    return refuse_summary_rows(_typed_table(data, kind, source, as_text), lambda row: f"row {row + 1}")


def _typed_table(data: bytes, kind: str, source: Source, as_text: Collection[str]) -> Table:
    if kind == ".parquet":
        from site_agent.rows.reading.formats.parquet import table_from_parquet

        return table_from_parquet(data, source, as_text)
    if kind == ".rds":
        return table_from_r(data, source, as_text)
    if kind in READERS:
        return table_from_package(data, kind, source, as_text)
    if kind == ".sqlite":
        raise DataError("this is a SQLite database. Set `query` to the SELECT that gives its rows.")
    raise DataError(
        "this format is not read. The formats are delimited text (CSV, TSV, semicolon, pipe or space), "
        "Excel, Parquet, R, SAS, Stata and SPSS, also compressed. Export the data as one of them."
    )
