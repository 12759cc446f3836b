import math
from datetime import datetime, timedelta

import pytest

from site_agent.rows.reading.sources import read_table
from site_agent.rows.table import DateColumn, NumberColumn, TextColumn
from site_agent.settings.sources import Source


@pytest.fixture
def read(tmp_path):
    """Save text or bytes as a file and read it."""

    def read(content, name="data.csv", as_text=(), **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(Source(path=path, **options), as_text=as_text)

    return read


@pytest.fixture(scope="session")
def plain():
    """A table as lists, with None for missing, and the reason in place of an unreadable column."""

    def values(column):
        if isinstance(column, NumberColumn):
            return [None if math.isnan(value) else value for value in column.values.tolist()]
        if isinstance(column, TextColumn):
            return [column.labels[code] if code >= 0 else None for code in column.codes]
        if isinstance(column, DateColumn):
            return [
                None if math.isnan(day) else datetime(1970, 1, 1) + timedelta(seconds=round(86400 * day))
                for day in column.days.tolist()
            ]
        return column.reason

    return lambda table: {name: values(column) for name, column in table.columns.items()}
