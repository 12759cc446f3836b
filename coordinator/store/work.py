"""Assignments as sites see them. What every round needs takes many sites at once."""

import time
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from sqlalchemy import Connection, bindparam, select, update

from coordinator.store import topics
from coordinator.store.analyses import touch
from coordinator.store.database import Database, announce
from coordinator.store.rounds import AWAITED, IS_OPEN
from coordinator.store.tables import analyses, assignments, sites
from protocol.service.api import Assignment

_CHOSEN = (
    select(*assignments.c["id", "analysis", "round", "request", "site"], *analyses.c["analyst", "study"])
    .join_from(assignments, analyses)
    .where(assignments.c.id.in_(bindparam("ids")))
    .order_by(analyses.c.submitted_at)
)
_OPEN_IDS = (
    select(sites.c.public_key, assignments.c.id)
    .select_from(sites.outerjoin(assignments, (assignments.c.site == sites.c.name) & IS_OPEN))
    .where(sites.c.public_key.in_(bindparam("keys")), sites.c.revoked_at.is_(None))
)
_CHANGE = update(assignments).where(assignments.c.id == bindparam("assignment"), IS_OPEN)
_ANY_AWAITED = select(assignments.c.id).where(AWAITED).limit(1)


@dataclass(frozen=True)
class Receipt:
    reply: str
    failure: str | None
    """The reply's sentence, if it is a failure."""
    public_key: str | None = None
    signature: str | None = None


def open_ids(connection: Connection, keys: Iterable[str]) -> dict[str, set[str]]:
    """Each site's open assignments, by its key. A key that is no longer a site's is left out."""
    found: dict[str, set[str]] = {}
    for key, assignment in connection.execute(_OPEN_IDS, {"keys": list(keys)}):
        found.setdefault(key, set()).update([assignment] if assignment else ())
    return found


def with_ids(connection: Connection, ids: Collection[str]) -> dict[tuple[str, str], Assignment]:
    """By site and id, the oldest analysis first. So another site's looks like one that does not exist."""
    rows = connection.execute(_CHOSEN, {"ids": list(ids)}) if ids else ()
    return {(row.site, row.id): Assignment(**row._asdict(), reads_hints=True) for row in rows}


def record_replies(database: Database, replies: Sequence[tuple[Assignment, Receipt]]) -> None:
    """The first reply stands. A repeated or late one changes nothing."""
    with database.write() as connection:
        # Locking in one order keeps two coordinators from deadlocking.
        for analysis in sorted({assignment.analysis for assignment, _ in replies}):
            touch(connection, analysis)
        rows = [
            {"assignment": assignment.id, "state": "answered", **vars(receipt)}
            for assignment, receipt in replies
        ]
        connection.execute(_CHANGE, rows)
        for analysis, number in {(assignment.analysis, assignment.round) for assignment, _ in replies}:
            if not connection.scalar(_ANY_AWAITED, {"of": analysis, "number": number}):
                announce(connection, topics.round_over(analysis))


def record_hold(database: Database, assignment: Assignment) -> None:
    """The reply awaits the operator's approval. Saying so again does not restart the clock."""
    first_time = _CHANGE.where(assignments.c.approving_since.is_(None))
    with database.write() as connection:
        touch(connection, assignment.analysis)
        connection.execute(first_time, {"assignment": assignment.id, "approving_since": time.time()})
