"""A data file, in whichever of the supported formats."""

from collections.abc import Collection
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet

from protocol.errors import DataError
from site_agent.reading.columns import assemble
from site_agent.reading.delimited import table_from_text
from site_agent.reading.options import ReadOptions
from site_agent.reading.text import decode, is_binary, read_bytes
from site_agent.table import Table

_PARQUET = b"PAR1"
# Other formats whose first bytes can pass for text. The rest are recognised as binary.
_OTHER_SUFFIXES = {".dta", ".json", ".jsonl", ".por", ".sas7bdat", ".sav", ".sql", ".xls", ".xlsx", ".xpt"}
_DETECT = ReadOptions()


def read_table(path: Path, options: ReadOptions = _DETECT, *, as_text: Collection[str] = ()) -> Table:
    """Read delimited text or Parquet, gzipped or not. Every expected failure is a `DataError`.

    The columns named in `as_text`, ignoring case, stay text as written: they are only trimmed, and only an
    empty cell is missing. Messages may quote values, so they must not leave the site.
    """
    data = read_bytes(path)
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    try:
        # A header can begin with PAR1 too: it is the name of a protein.
        if suffix == ".parquet" or (data.startswith(_PARQUET) and is_binary(data)):
            table = _table_from_parquet(data, options, as_text)
        elif suffix in _OTHER_SUFFIXES or is_binary(data):
            raise DataError(
                "this format is not read. The formats are delimited text (CSV, TSV, semicolon or pipe, also "
                "gzipped) and Parquet. Export the data as one of them, to a file named .csv or .parquet."
            )
        else:
            table = table_from_text(decode(data, options.encoding), options, as_text)
    except DataError as error:
        raise DataError(f"{path}: {error}") from None
    if not table.rows:
        raise DataError(f"{path}: the file has a header but no rows. Export the data again.")
    return table


def _table_from_parquet(data: bytes, options: ReadOptions, as_text: Collection[str]) -> Table:
    try:
        stored = pyarrow.parquet.ParquetFile(pa.BufferReader(data), page_checksum_verification=True).read()
        stored.validate(full=True)
        # pandas stores an unnamed index under such a name.
        names = ["" if name.startswith("__index_level_") else name for name in stored.column_names]
    except (pa.ArrowException, OSError, ValueError) as error:
        raise DataError(f"the Parquet file is damaged ({error}). Copy or export it again.") from None
    return assemble(names, stored.columns, stored.num_rows, as_text=as_text, decimal=options.decimal)
