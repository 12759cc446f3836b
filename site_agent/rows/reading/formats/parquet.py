"""Parquet files."""

from collections.abc import Collection

import pyarrow as pa
import pyarrow.parquet

from protocol.errors import DataError
from site_agent.rows.reading.columns import assemble
from site_agent.rows.table import Table
from site_agent.settings.sources import ReadOptions


def table_from_parquet(data: bytes, options: ReadOptions, as_text: Collection[str]) -> Table:
    try:
        stored = pyarrow.parquet.ParquetFile(pa.BufferReader(data), page_checksum_verification=True).read()
        stored.validate(full=True)
        names = visible_names(stored.column_names)
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise DataError(f"the Parquet file is damaged ({error}). Copy or export it again.") from None
    return assemble(names, stored.columns, stored.num_rows, options, as_text=as_text)


def visible_names(stored: list[str]) -> list[str]:
    """pandas stores an unnamed index under a name of its own."""
    return ["" if name.startswith("__index_level_") else name for name in stored]
