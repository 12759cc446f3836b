"""Who may do what after a restore: no one, unless a later database says otherwise."""

import time
from dataclasses import dataclass
from typing import IO

from sqlalchemy import Connection, delete, select, update

from coordinator.store import chain, events
from coordinator.store import tables as t
from coordinator.store.backup import file, rows
from protocol.errors import VerificationError

CARRIED = frozenset(
    table.name
    for table in (
        *(t.tokens, t.invitations, t.sites, t.retired_keys, t.nonces, t.events),
        *(t.studies, t.study_plans, t.study_people, t.study_sites),
    )
)
"""What is taken from the later database. With the record, a head that was noted since still verifies."""


@dataclass(frozen=True)
class Ended:
    """What held until now, for the administrator to check and give out again."""

    people: list[tuple[str, str]]
    """Names and roles."""
    sites: list[str]
    members: dict[str, list[str]]
    """By study."""


def end_all(connection: Connection) -> Ended:
    """A site's key is suspended and not retired, so that a new invitation can bring it back."""
    now, valid, enrolled = time.time(), t.tokens.c.revoked_at.is_(None), t.sites.c.revoked_at.is_(None)
    unexpired = t.tokens.c.expires_at.is_(None) | (t.tokens.c.expires_at > now)
    people = connection.execute(select(t.tokens.c.name, t.tokens.c.role).where(valid, unexpired))
    ended = Ended(
        sorted({(name, role) for name, role in people}),
        sorted(connection.scalars(select(t.sites.c.name).where(enrolled))),
        {},
    )
    for study, name in connection.execute(select(t.study_people).order_by(*t.study_people.c)):
        ended.members.setdefault(study, []).append(name)
    connection.execute(update(t.tokens).where(valid).values(revoked_at=now))
    connection.execute(update(t.sites).where(enrolled).values(revoked_at=now))
    connection.execute(delete(t.invitations))
    connection.execute(delete(t.study_people))
    connection.execute(update(t.study_sites).values(approved=None))
    return ended


def continues(connection: Connection, later: IO[bytes]) -> bool:
    """Whether the later record holds the restored one's head, and is unbroken from there on."""
    head = events.head(connection)
    entries = (entry for table, batch in file.batches(later) if table == t.events.name for entry in batch)
    # Every record continues an empty one, that of another federation too.
    if head == chain.START or not any(chain.Head(e["number"], e["digest"]) == head for e in entries):
        return False
    try:
        chain.verify(entries, head, head)
    except VerificationError:
        return False
    return True


def carry_over(connection: Connection, later: IO[bytes]) -> None:
    """Whatever the later database no longer holds stays ended."""
    end_all(connection)
    connection.execute(delete(t.study_sites))
    rows.load(connection, later, overwrite=True)
