"""Rounds as a plan's driver sees them. A site's assignment in one is open, answered, expired or withdrawn."""

import secrets
import time
from collections.abc import Mapping

from sqlalchemy import bindparam, func, insert, select, update

from coordinator.execution import Round
from coordinator.replay import same_requests
from coordinator.store import topics
from coordinator.store.analyses import touch
from coordinator.store.database import Database, announce
from coordinator.store.tables import analyses, assignments, rounds, sites
from coordinator.timeouts import Timeouts
from protocol.errors import AnalysisCancelledError, ReplayError
from protocol.failures import Failure
from protocol.version import VERSION

_IN_ROUND = (assignments.c.analysis == bindparam("of")) & (assignments.c.round == bindparam("number"))
IS_OPEN = assignments.c.state == "open"
AWAITED = _IN_ROUND & IS_OPEN
_REQUESTS = select(assignments.c.site, assignments.c.request).where(_IN_ROUND)
_STATES = select(assignments.c.state).where(_IN_ROUND).distinct()
_REPLIES = select(assignments.c.site, assignments.c.reply).where(_IN_ROUND)


def open_round(database: Database, analysis: str, step: Round) -> Mapping[str, str]:
    """Store a new round. One that is stored already is being replayed, and must ask the same.

    Gives the requests as the sites get them.
    """
    with database.write(durable=False) as connection:
        if not touch(connection, analysis):
            raise AnalysisCancelledError("The analysis has ended.")
        found = connection.execute(_REQUESTS, {"of": analysis, "number": step.number})
        stored = {row.site: row.request for row in found}
        if not stored:
            opened = {
                "analysis": analysis,
                "number": step.number,
                "title": step.title,
                "opened_at": time.time(),
            }
            connection.execute(insert(rounds), opened)
            common = {"analysis": analysis, "round": step.number, "state": "open"}
            rows = [
                common | {"id": secrets.token_hex(16), "site": site, "request": request}
                for site, request in step.requests.items()
            ]
            connection.execute(insert(assignments), rows)
            announce(connection, *map(topics.site, step.requests))
    if stored and not same_requests(stored, step.requests):
        raise _mismatch(database, analysis)
    return stored or step.requests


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
    this = {"of": analysis, "number": number}
    with database.read() as connection:
        states = set(connection.scalars(_STATES, this))
        if "withdrawn" in states:
            raise AnalysisCancelledError("The analysis has ended.")
        if "open" in states:
            return None
        return {row.site: row.reply for row in connection.execute(_REPLIES, this)}


def expire(database: Database, analysis: str, number: int, timeouts: Timeouts, waited: float) -> None:
    """Give up on the sites that are revoked, silent or slow. The round has been `waited` for so long."""
    now, this = time.time(), {"of": analysis, "number": number}
    columns = (assignments.c.site, assignments.c.approving_since, sites.c.last_seen, sites.c.revoked_at)
    with database.read() as connection:
        rows = connection.execute(
            select(*columns).where(AWAITED, sites.c.name == assignments.c.site), this
        ).all()
    codes: dict[str, list[str]] = {}
    for row in rows:
        # A reply that awaits approval is kept through its agent's restart, however long that takes.
        silence = 0 if row.approving_since else min(waited, now - (row.last_seen or 0))
        slow = (
            now - row.approving_since > timeouts.approval if row.approving_since else waited > timeouts.round
        )
        if row.revoked_at or slow or silence > timeouts.site:
            codes.setdefault("revoked" if row.revoked_at else "timed_out", []).append(row.site)
    for code, names in codes.items():
        _lapse(database, analysis, number, names, Failure(code=code))


def _lapse(database: Database, analysis: str, number: int, names: list[str], failure: Failure) -> None:
    values = {"state": "expired", "reply": failure.model_dump_json(), "failure": failure.sentence}
    with database.write() as connection:
        touch(connection, analysis)
        late = connection.scalars(
            update(assignments)
            .where(AWAITED, assignments.c.site.in_(names))
            .values(values)
            .returning(assignments.c.site),
            {"of": analysis, "number": number},
        )
        announce(connection, topics.round_over(analysis), *map(topics.site, late))
