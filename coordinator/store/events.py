"""The record of who did what. Each entry is written in the transaction that does it."""

import time

from sqlalchemy import Connection, insert, select

from coordinator.store.database import Database
from coordinator.store.tables import events
from protocol.service.api import Event


def record(connection: Connection, actor: str, action: str, subject: str) -> None:
    row = {"time": time.time(), "actor": actor, "action": action, "subject": subject}
    connection.execute(insert(events), row)


def latest(database: Database, limit: int, offset: int = 0) -> list[Event]:
    query = select(events).order_by(events.c.number.desc()).limit(limit).offset(offset)
    with database.read() as connection:
        return [Event(**row._asdict()) for row in connection.execute(query)]
