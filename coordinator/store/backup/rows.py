"""Move rows between a database, in whichever revision it is, and a backup's file."""

import time
from collections.abc import Collection, Iterator
from typing import IO

from sqlalchemy import JSON, Connection, MetaData, Table, func, insert, select
from sqlalchemy.dialects import postgresql, sqlite

from coordinator.store import direct
from coordinator.store.backup import file
from protocol.errors import VerificationError
from protocol.version import VERSION

# One row of these may hold many megabytes.
_FETCHED = {"analyses": 16, "assignments": 16}


def dump(connection: Connection, names: Collection[str], to: IO[bytes]) -> None:
    header = file.Header(direct.require_known(connection), VERSION, time.time())
    file.write(to, header, _contents(connection, names))


def load(connection: Connection, source: IO[bytes], overwrite: bool = False) -> None:
    """With `overwrite`, a row takes the place of one that has its primary key."""
    tables = _reflected(connection)
    for name, rows in file.batches(source):
        if name not in tables or rows[0].keys() != set(tables[name].c.keys()):
            raise VerificationError(f"The backup's table {name!r} does not fit its schema. Use another copy.")
        connection.execute(_upsert(connection, tables[name]) if overwrite else insert(tables[name]), rows)
    if direct.is_server(connection):
        for table in tables.values():
            _advance_sequence(connection, table)


def _contents(connection: Connection, names: Collection[str]) -> Iterator[file.Contents]:
    for name, table in _reflected(connection).items():
        if name in names:
            query = select(table).order_by(*table.primary_key)
            with connection.execute(query.execution_options(yield_per=_FETCHED.get(name, 1000))) as rows:
                yield file.Contents(name, table.c.keys(), rows)


def _reflected(connection: Connection) -> dict[str, Table]:
    found = MetaData()
    tables = {name: Table(name, found, autoload_with=connection) for name in direct.own_tables(connection)}
    for column in (column for table in tables.values() for column in table.c):
        if isinstance(column.type, JSON):
            column.type = JSON(none_as_null=True)
    return tables


def _upsert(connection: Connection, table: Table) -> postgresql.Insert | sqlite.Insert:
    statement = postgresql.insert(table) if direct.is_server(connection) else sqlite.insert(table)
    return statement.on_conflict_do_update(index_elements=table.primary_key, set_=dict(statement.excluded))


def _advance_sequence(connection: Connection, table: Table) -> None:
    """PostgreSQL would otherwise give the next row a number that is taken."""
    if (column := table.autoincrement_column) is not None:
        sequence = func.pg_get_serial_sequence(table.name, column.name)
        connection.execute(select(func.setval(sequence, func.max(column))))
