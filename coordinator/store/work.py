"""Assignments as a site sees them."""

import time
from collections.abc import Collection
from dataclasses import dataclass

from sqlalchemy import bindparam, select, update

from coordinator.store import topics
from coordinator.store.analyses import touch
from coordinator.store.database import Database, announce
from coordinator.store.rounds import IN_ROUND
from coordinator.store.sites import Agent
from coordinator.store.tables import analyses, assignments, sites
from protocol.api import Assignment, Work
from protocol.errors import AuthenticationError, NotFoundError

_OPEN = assignments.c.state == "open"
_ASSIGNMENTS = select(
    assignments.c.id, assignments.c.analysis, assignments.c.round, assignments.c.request, analyses.c.analyst
).join_from(assignments, analyses)
_ONE = _ASSIGNMENTS.where(assignments.c.id == bindparam("id"), assignments.c.site == bindparam("site"))
# A poll may be held while its key is revoked or replaced, so the key is looked at again.
_OPEN_IDS = (
    select(assignments.c.id)
    .select_from(sites.outerjoin(assignments, (assignments.c.site == sites.c.name) & _OPEN))
    .where(sites.c.public_key == bindparam("key"), sites.c.revoked_at.is_(None))
)
_CHOSEN = _ASSIGNMENTS.where(assignments.c.id.in_(bindparam("ids"))).order_by(analyses.c.submitted_at)
_CHANGE = update(assignments).where(assignments.c.id == bindparam("assignment"), _OPEN)
_ANY_AWAITED = select(assignments.c.id).where(IN_ROUND, _OPEN).limit(1)


@dataclass(frozen=True)
class Receipt:
    reply: str
    failure: str | None
    """The reply's sentence, if it is a failure."""
    public_key: str | None = None
    signature: str | None = None


def work_for(database: Database, agent: Agent, holding: Collection[str]) -> Work:
    with database.read() as connection:
        still_open = set(connection.scalars(_OPEN_IDS, {"key": agent.public_key}))
        if not still_open:
            raise AuthenticationError("The key was revoked or replaced.")
        fresh = list(still_open.difference([None, *holding]))
        rows = connection.execute(_CHOSEN, {"ids": fresh}).all() if fresh else []
    return Work(
        assignments=[Assignment(**row._asdict()) for row in rows],
        withdrawn=[held for held in holding if held not in still_open],
    )


def assignment_of(database: Database, site: str, assignment: str) -> Assignment:
    """Another site's assignment looks just like one that does not exist."""
    with database.read() as connection:
        row = connection.execute(_ONE, {"id": assignment, "site": site}).first()
    if row is None:
        raise NotFoundError("This site has no such assignment.")
    return Assignment(**row._asdict())


def record_reply(database: Database, assignment: Assignment, receipt: Receipt) -> None:
    """The first reply stands. A repeated or late one changes nothing."""
    with database.write(durable=False) as connection:
        if touch(connection, assignment.analysis):
            connection.execute(_CHANGE, {"assignment": assignment.id, "state": "answered", **vars(receipt)})
            if not connection.scalar(_ANY_AWAITED, {"of": assignment.analysis, "number": assignment.round}):
                announce(connection, topics.round_over(assignment.analysis))


def record_hold(database: Database, assignment: Assignment) -> None:
    """The reply awaits the operator's approval. Saying so again does not restart the clock."""
    first_time = _CHANGE.where(assignments.c.approving_since.is_(None))
    with database.write() as connection:
        if touch(connection, assignment.analysis):
            connection.execute(first_time, {"assignment": assignment.id, "approving_since": time.time()})
