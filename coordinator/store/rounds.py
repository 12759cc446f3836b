"""Rounds, and each site's assignment in them. An assignment is open, answered, expired or withdrawn."""

import secrets
import time
from collections.abc import Collection
from dataclasses import dataclass

from sqlalchemy import ColumnElement, func, insert, select, update

from coordinator.execution import Round
from coordinator.store.analyses import touch
from coordinator.store.database import Database
from coordinator.store.tables import analyses, assignments, rounds, sites
from protocol.api import Assignment, Work
from protocol.errors import AnalysisCancelledError, NotFoundError, ReplayError
from protocol.failures import Failure
from protocol.version import VERSION

_ASSIGNMENT = select(
    assignments.c.id, assignments.c.analysis, assignments.c.round, assignments.c.request, analyses.c.analyst
).join_from(assignments, analyses)


@dataclass(frozen=True)
class Receipt:
    reply: str
    public_key: str | None = None
    signature: str | None = None


def _in_round(analysis: str, number: int) -> ColumnElement[bool]:
    return (assignments.c.analysis == analysis) & (assignments.c.round == number)


def open_round(database: Database, analysis: str, step: Round) -> None:
    """Store a new round. One that is stored already is being replayed, and must ask exactly the same."""
    with database.write() as connection:
        if not touch(connection, analysis):
            raise AnalysisCancelledError("The analysis has ended.")
        query = select(assignments.c.site, assignments.c.request).where(_in_round(analysis, step.number))
        stored = {row.site: row.request for row in connection.execute(query)}
        if not stored:
            connection.execute(
                insert(rounds).values(
                    analysis=analysis, number=step.number, title=step.title, opened_at=time.time()
                )
            )
            common = {"analysis": analysis, "round": step.number, "state": "open"}
            rows = [
                common | {"id": secrets.token_hex(16), "site": site, "request": request}
                for site, request in step.requests.items()
            ]
            connection.execute(insert(assignments), rows)
    if stored and stored != step.requests:
        raise _mismatch(database, analysis)


def require_last_round(database: Database, analysis: str, number: int) -> None:
    """A replay that ends before the stored rounds do has differed too."""
    with database.read() as connection:
        stored = connection.scalar(select(func.count()).where(rounds.c.analysis == analysis))
    if stored != number:
        raise _mismatch(database, analysis)


def _mismatch(database: Database, analysis: str) -> ReplayError:
    with database.read() as connection:
        version = connection.scalar(select(analyses.c.version).where(analyses.c.id == analysis))
    return ReplayError(
        f"Release {version} started this analysis, and release {VERSION} would ask the sites something else. "
        "Submit the job again."
    )


def replies(database: Database, analysis: str, number: int) -> dict[str, str] | None:
    """The round's replies by site, or None while any is awaited."""
    this = _in_round(analysis, number)
    with database.read() as connection:
        states = set(connection.scalars(select(assignments.c.state).where(this).distinct()))
        if "withdrawn" in states:
            raise AnalysisCancelledError("The analysis has ended.")
        if "open" in states:
            return None
        query = select(assignments.c.site, assignments.c.reply).where(this)
        return {row.site: row.reply for row in connection.execute(query)}


def expire(database: Database, analysis: str, number: int, unseen_since: float | None) -> list[str]:
    """Give up on the sites last seen before `unseen_since`, or on all if it is None. Returns them."""
    overdue = _in_round(analysis, number) & (assignments.c.state == "open")
    if unseen_since is not None:
        overdue &= assignments.c.site.not_in(select(sites.c.name).where(sites.c.last_seen > unseen_since))
    with database.read() as connection:
        if not connection.scalar(select(func.count()).where(overdue)):
            return []
    lapse = update(assignments).values(state="expired", reply=Failure(code="timed_out").model_dump_json())
    with database.write() as connection:
        touch(connection, analysis)
        return list(connection.scalars(lapse.where(overdue).returning(assignments.c.site)))


def work_for(database: Database, site: str, holding: Collection[str]) -> Work:
    mine = (assignments.c.site == site) & (assignments.c.state == "open")
    with database.read() as connection:
        still_open = set(connection.scalars(select(assignments.c.id).where(mine)))
        fresh = still_open.difference(holding)
        query = _ASSIGNMENT.where(assignments.c.id.in_(fresh)).order_by(analyses.c.submitted_at)
        rows = connection.execute(query).all() if fresh else []
    return Work(
        assignments=[Assignment(**row._asdict()) for row in rows],
        withdrawn=[held for held in holding if held not in still_open],
    )


def assignment_of(database: Database, site: str, assignment: str) -> Assignment:
    """Another site's assignment looks just like one that does not exist."""
    with database.read() as connection:
        row = connection.execute(
            _ASSIGNMENT.where(assignments.c.id == assignment, assignments.c.site == site)
        ).first()
    if row is None:
        raise NotFoundError("This site has no such assignment.")
    return Assignment(**row._asdict())


def record_reply(database: Database, assignment: Assignment, receipt: Receipt) -> None:
    """The first reply stands. A repeated or late one changes nothing."""
    this = update(assignments).where(assignments.c.id == assignment.id, assignments.c.state == "open")
    with database.write() as connection:
        if touch(connection, assignment.analysis):
            connection.execute(this.values(state="answered", **vars(receipt)))
