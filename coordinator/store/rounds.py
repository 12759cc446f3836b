"""Rounds as a plan's driver sees them. A site's assignment in one is open, answered, expired or withdrawn."""

import secrets
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, Row, bindparam, func, insert, select, update

from coordinator.execution import Round
from coordinator.replay.comparison import same_requests
from coordinator.service.timeouts import Timeouts
from coordinator.store import topics
from coordinator.store.analyses import release_of, touch
from coordinator.store.database import Database, announce
from coordinator.store.tables import assignments, rounds, sites
from protocol.errors import AnalysisCancelledError, ReplayError
from protocol.failures import Failure
from protocol.version import VERSION

_IN_ROUND = (assignments.c.analysis == bindparam("of")) & (assignments.c.round == bindparam("number"))
IS_OPEN = assignments.c.state == "open"
AWAITED = _IN_ROUND & IS_OPEN
_REQUESTS = select(assignments.c.site, assignments.c.request).where(_IN_ROUND)
_STATES = select(assignments.c.state).where(_IN_ROUND).distinct()
_SEALS = select(*assignments.c["id", "state", "signature"]).where(_IN_ROUND)
_REPLIES = _SEALS.add_columns(assignments.c.site, assignments.c.reply)


class RoundLost(Exception):
    """The store no longer holds what it did, as after a failover to a standby that lagged."""


@dataclass(frozen=True)
class Closed:
    """A round that awaits no site."""

    number: int
    replies: dict[str, str]
    seals: frozenset[tuple[Any, ...]]
    """They tell these very replies from any others."""


@dataclass(frozen=True)
class Waited:
    """A moment in a round. The seconds count only while sites could be heard."""

    now: float
    in_all: float
    since_outage: float


def open_round(database: Database, analysis: str, step: Round, last: Closed | None) -> Mapping[str, str]:
    """Store a new round. One that is stored already is being replayed, and must ask the same.

    Gives the requests as the sites get them.
    """
    with database.write() as connection:
        if not touch(connection, analysis):
            raise AnalysisCancelledError("The analysis has ended.")
        _require_kept(connection, analysis, last)
        found = connection.execute(_REQUESTS, {"of": analysis, "number": step.number})
        stored = {row.site: row.request for row in found}
        if not stored:
            _insert(connection, analysis, step)
    if stored and not same_requests(stored, step.requests):
        raise _mismatch(database, analysis)
    return stored or step.requests


def _insert(connection: Connection, analysis: str, step: Round) -> None:
    opened = {"analysis": analysis, "number": step.number, "title": step.title, "opened_at": time.time()}
    connection.execute(insert(rounds), opened)
    common = {"analysis": analysis, "round": step.number, "state": "open"}
    rows = [
        common | {"id": secrets.token_hex(16), "site": site, "request": request}
        for site, request in step.requests.items()
    ]
    connection.execute(insert(assignments), rows)
    announce(connection, *map(topics.site, step.requests))


def require_last_round(database: Database, analysis: str, last: Closed | None) -> None:
    """A replay that ends before the stored rounds do has differed too."""
    with database.read() as connection:
        _require_kept(connection, analysis, last)
        stored = connection.scalar(select(func.count()).where(rounds.c.analysis == analysis))
    if stored != (last.number if last else 0):
        raise _mismatch(database, analysis)


def _require_kept(connection: Connection, analysis: str, last: Closed | None) -> None:
    """A database loses only its latest changes, so if it has this round it has the earlier ones."""
    if last and _seals(connection.execute(_SEALS, {"of": analysis, "number": last.number})) != last.seals:
        raise RoundLost


def _seals(rows: Iterable[Row[Any]]) -> frozenset[tuple[Any, ...]]:
    return frozenset((row.id, row.state, row.signature) for row in rows)


def _mismatch(database: Database, analysis: str) -> ReplayError:
    version = release_of(database, analysis)
    return ReplayError(
        f"Release {version} started this analysis, and release {VERSION} would ask the sites something else. "
        "Submit the job again."
    )


def closed(database: Database, analysis: str, number: int) -> Closed | None:
    """None while any reply is awaited."""
    this = {"of": analysis, "number": number}
    with database.read() as connection:
        states = set(connection.scalars(_STATES, this))
        if "withdrawn" in states:
            raise AnalysisCancelledError("The analysis has ended.")
        if "open" in states:
            return None
        rows = connection.execute(_REPLIES, this).all()
    if not rows or any(row.reply is None for row in rows):
        raise RoundLost
    return Closed(number, {row.site: row.reply for row in rows}, _seals(rows))


def expire(database: Database, analysis: str, number: int, timeouts: Timeouts, waited: Waited) -> bool:
    """Give up on the sites that are revoked, silent or slow.

    False if the round waits only for operators, and for sites that seem to be away.
    """
    this = {"of": analysis, "number": number}
    columns = (assignments.c.site, assignments.c.approving_since, sites.c.last_seen, sites.c.revoked_at)
    with database.read() as connection:
        rows = connection.execute(
            select(*columns).where(AWAITED, sites.c.name == assignments.c.site), this
        ).all()
    codes: dict[str, list[str]] = {}
    for row in rows:
        if row.revoked_at or _is_late(row, timeouts, waited):
            codes.setdefault("revoked" if row.revoked_at else "timed_out", []).append(row.site)
    for code, names in codes.items():
        _lapse(database, analysis, number, names, Failure(code=code))
    lately = waited.now - timeouts.site / 2
    is_sure = waited.since_outage > min(waited.in_all, timeouts.site / 2)
    return not rows or any(
        not row.approving_since and (not is_sure or (row.last_seen or 0) > lately) for row in rows
    )


def _is_late(row: Any, timeouts: Timeouts, waited: Waited) -> bool:
    # A reply that awaits approval is kept through its agent's restart, however long that takes.
    if row.approving_since:
        return bool(waited.now - row.approving_since > timeouts.approval)
    silence = min(waited.in_all, waited.since_outage, waited.now - (row.last_seen or 0))
    return bool(silence > timeouts.site or waited.in_all > timeouts.round)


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
