"""A SQL query that the operator wrote. Nothing of an analyst's ever reaches it."""

from collections.abc import Collection
from pathlib import Path

import pandas as pd
from sqlalchemy import URL, NullPool, create_engine, make_url
from sqlalchemy.exc import SQLAlchemyError

from protocol.errors import DataError
from site_agent.rows.reading.formats.frames import table_from_frame
from site_agent.rows.table import Table
from site_agent.settings.sources import Source

_READ_ONLY = {"sqlite": "PRAGMA query_only = ON", "postgresql": "SET TRANSACTION READ ONLY"}


def table_from_query(source: Source, as_text: Collection[str]) -> Table:
    """The transaction is never committed."""
    try:
        with create_engine(_url(source), poolclass=NullPool).connect() as connection:
            if guard := _READ_ONLY.get(connection.dialect.name):
                connection.exec_driver_sql(guard)
            found = connection.exec_driver_sql(source.query or "", execution_options={"no_parameters": True})
            frame = pd.DataFrame(list(map(tuple, found)), columns=list(found.keys()), dtype=object)
    except ImportError as error:
        raise DataError(f"the database's driver is not installed: {error}.") from None
    except (SQLAlchemyError, ValueError) as error:
        raise DataError(f"the query failed: {str(getattr(error, 'orig', None) or error).strip()}") from None
    return table_from_frame(frame, source, as_text)


def _url(source: Source) -> URL:
    url = make_url(source.url) if source.url else URL.create("sqlite", database=str(source.path))
    # SQLite would create an empty database at a mistyped path.
    if url.get_backend_name() == "sqlite" and not Path(url.database or "").is_file():
        raise DataError("the database's file does not exist. Check the path.")
    # Before 2.1, SQLAlchemy's own choice of driver is psycopg2.
    return url.set(drivername="postgresql+psycopg") if url.drivername in ("postgres", "postgresql") else url
