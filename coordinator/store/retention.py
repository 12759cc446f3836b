"""Delete old analyses' messages, or the whole analyses, while coordinators go on working."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from sqlalchemy import Connection, delete, exists, func, select, update

from coordinator.store import direct, events
from coordinator.store.database import Database
from coordinator.store.tables import analyses, assignments, rounds

_MESSAGES_AT_ONCE = 200
_HAS_ROUNDS = exists().where(rounds.c.analysis == analyses.c.id)


@dataclass(frozen=True)
class Rule:
    ended_before: float
    whole: bool = False
    """Whether the job and the result go too."""
    keep_studies: bool = False


def due(database: Database, rule: Rule) -> list[str]:
    """The oldest first. An analysis that has ended never runs again, so the list cannot go stale."""
    query = select(analyses.c.id).where(
        analyses.c.state != "running", analyses.c.finished_at < rule.ended_before
    )
    if not rule.whole:
        # By its rounds, which go last, and not by its mark: an interrupted pruning is then finished.
        query = query.where(_HAS_ROUNDS)
    if rule.keep_studies:
        query = query.where(analyses.c.study.is_(None))
    with database.read() as connection:
        return list(connection.scalars(query.order_by(analyses.c.finished_at)))


def size(database: Database, analysis: str, whole: bool) -> int:
    """The characters of text that pruning deletes."""
    parts = [(assignments.c.analysis, assignments.c["request", "reply", "public_key", "signature"])]
    if whole:
        parts.append((analyses.c.id, analyses.c["spec", "result"]))
    with database.read() as connection:
        return sum(
            length or 0
            for id, texts in parts
            for length in connection.execute(
                select(*(func.sum(func.length(text)) for text in texts)).where(id == analysis)
            ).one()
        )


def prune(database: Database, analysis: str, whole: bool, by: str) -> None:
    """The mark comes first, so that no bundle is ever made of some of the messages."""
    this = analyses.c.id == analysis
    mark = update(analyses).where(this, analyses.c.pruned_at.is_(None)).values(pruned_at=time.time())
    with _briefly(database, durable=True) as connection:
        if connection.execute(mark).rowcount:
            events.record(connection, by, "analysis_pruned", analysis)
    while _delete_some(database, analysis):
        pass
    if whole:
        with _briefly(database, durable=True) as connection:
            if connection.execute(delete(analyses).where(this)).rowcount:
                events.record(connection, by, "analysis_deleted", analysis)


def compact(location: str) -> None:
    """Give the free space back to the system. This rewrites the tables, so no coordinator may run."""
    with direct.connect(location) as connection:
        direct.require_idle(connection)
        on_server = "VACUUM FULL analyses, rounds, assignments"
        connection.exec_driver_sql(on_server if direct.is_server(connection) else "VACUUM")


def _delete_some(database: Database, analysis: str) -> bool:
    """Whether more may be left."""
    some = select(assignments.c.id).where(assignments.c.analysis == analysis).limit(_MESSAGES_AT_ONCE)
    with _briefly(database, durable=False) as connection:
        deleted = connection.execute(delete(assignments).where(assignments.c.id.in_(some))).rowcount
        if deleted < _MESSAGES_AT_ONCE:
            connection.execute(delete(rounds).where(rounds.c.analysis == analysis))
    return deleted == _MESSAGES_AT_ONCE


@contextmanager
def _briefly(database: Database, durable: bool) -> Iterator[Connection]:
    with database.write(durable) as connection:
        started = time.monotonic()
        if not database.is_shared:
            # Free pages would otherwise keep the deleted text.
            connection.exec_driver_sql("PRAGMA secure_delete = ON")
        yield connection
    if not database.is_shared:
        # SQLite has no queue for its one writer, so a coordinator gets in only during a pause.
        time.sleep(time.monotonic() - started)
