"""The record of who did what. Each entry is written, and chained, in the transaction that does it."""

import time
from functools import partial

from sqlalchemy import Connection, bindparam, insert, select, update

from coordinator.store import chain
from coordinator.store.database import Database, do_last
from coordinator.store.tables import events
from protocol.service.api import Event

_HEAD = select(events.c.number, events.c.digest).where(events.c.digest.is_not(None))
_AFTER = select(events).where(events.c.number > bindparam("head")).order_by(events.c.number)
_CHAIN = update(events).where(events.c.number == bindparam("entry"))


def record(connection: Connection, actor: str, action: str, subject: str) -> None:
    """Inside a `write`. The record's lock is the last that it takes, so two writers cannot deadlock."""
    do_last(connection, partial(append, connection, actor, action, subject))


def append(connection: Connection, actor: str, action: str, subject: str) -> None:
    if connection.dialect.name == "postgresql":
        # Unlike an advisory lock, this also orders the entries of an older coordinator. Reading goes on.
        connection.exec_driver_sql("LOCK TABLE events IN EXCLUSIVE MODE")
    last = head(connection)
    if strays := connection.execute(_AFTER, {"head": last.number}).mappings().all():
        for entry in strays:
            last = _chain(connection, last, entry)
        span = f"{strays[0]['number']} to {last.number}"
        last = _add(connection, last, "coordinator", "entries_chained_late", span)
    _add(connection, last, actor, action, subject)


def head(connection: Connection) -> chain.Head:
    row = connection.execute(_HEAD.order_by(events.c.number.desc()).limit(1)).first()
    return chain.Head(row.number, row.digest) if row else chain.START


def verify(connection: Connection, expected: chain.Head = chain.START) -> chain.Verified:
    everything = select(events).order_by(events.c.number).execution_options(yield_per=1000)
    with connection.execute(everything) as rows:
        return chain.verify(rows.mappings(), expected)


def latest(database: Database, limit: int, offset: int = 0) -> list[Event]:
    query = select(events).order_by(events.c.number.desc()).limit(limit).offset(offset)
    with database.read() as connection:
        return [Event(**row._asdict()) for row in connection.execute(query)]


def _add(connection: Connection, last: chain.Head, actor: str, action: str, subject: str) -> chain.Head:
    row = {"time": round(time.time(), 6), "actor": actor, "action": action, "subject": subject}
    entry = connection.execute(insert(events).returning(events), row).mappings().one()
    return _chain(connection, last, entry)


def _chain(connection: Connection, last: chain.Head, entry: chain.Entry) -> chain.Head:
    linked = chain.link(last, entry)
    connection.execute(_CHAIN, {"entry": linked.number, "digest": linked.digest})
    return linked
