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
        *(t.tokens, t.accounts, t.invitations, t.sites, t.retired_keys, t.nonces, t.events),
        *(t.studies, t.study_plans, t.study_people, t.study_sites),
    )
)
"""What is taken from the later database. With the record, a head that was noted since still verifies."""


@dataclass(frozen=True)
class Ended:
    """What held until now, for the administrator to check and give out again."""

    people: list[tuple[str, str]]
    """Names and roles."""
    accounts: list[tuple[str, str]]
    """Names, and their accounts' ids at the provider of single sign-on."""
    sites: list[str]
    members: dict[str, list[str]]
    """By study."""


def end_all(connection: Connection) -> Ended:
    """A site's key is suspended and not retired, so that a new invitation can bring it back."""
    ended, now = _granted(connection), time.time()
    for table in (t.tokens, t.sites):
        connection.execute(update(table).where(table.c.revoked_at.is_(None)).values(revoked_at=now))
    # As when an account gives up its name: the name stays taken, so that no stranger signs on under it.
    connection.execute(update(t.accounts).values(issuer="", subject=t.accounts.c.name))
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


def _granted(connection: Connection) -> Ended:
    unexpired = t.tokens.c.expires_at.is_(None) | (t.tokens.c.expires_at > time.time())
    made = select(t.tokens.c.name, t.tokens.c.role).where(
        t.tokens.c.revoked_at.is_(None), t.tokens.c.sign_on.is_(None), unexpired
    )
    linked = select(t.accounts.c.name, t.accounts.c.subject).where(t.accounts.c.issuer != "")
    members: dict[str, list[str]] = {}
    for study, name in connection.execute(select(t.study_people).order_by(*t.study_people.c)):
        members.setdefault(study, []).append(name)
    return Ended(
        sorted({(name, role) for name, role in connection.execute(made)}),
        sorted((name, subject) for name, subject in connection.execute(linked)),
        sorted(connection.scalars(select(t.sites.c.name).where(t.sites.c.revoked_at.is_(None)))),
        members,
    )
