"""Which key speaks for a site: invitations, enrolment, rotation and revocation."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import Connection, delete, insert, select, update
from sqlalchemy.exc import IntegrityError

from coordinator.store import events, topics
from coordinator.store.database import Database, announce
from coordinator.store.people import digest, new_secret
from coordinator.store.tables import invitations, retired_keys, sites
from protocol.errors import AuthenticationError, ConflictError, NotFoundError
from protocol.service.api import Enrolment


def invite(database: Database, site: str, lifetime: float, by: str) -> str:
    """A single-use invitation. For a site that is already enrolled, using it replaces the site's key."""
    invitation = new_secret("invitation")
    row = {"digest": digest(invitation), "site": site, "expires_at": time.time() + lifetime}
    with database.write() as connection:
        connection.execute(insert(invitations), row)
        events.record(connection, by, "site_invited", site)
    return invitation


def enrol(database: Database, enrolment: Enrolment) -> str:
    """The site's name. Repeating an enrolment with the same key succeeds, in case the answer was lost."""
    key, this = enrolment.public_key, invitations.c.digest == digest(enrolment.invitation)
    with _changing_keys(database) as connection:
        invitation = connection.execute(select(invitations).where(this).with_for_update()).first()
        current = select(sites.c.name).where(sites.c.public_key == key, sites.c.revoked_at.is_(None))
        if invitation and invitation.used_by == key and connection.scalar(current) == invitation.site:
            return str(invitation.site)
        if invitation is None or invitation.used_by or invitation.expires_at < time.time():
            raise AuthenticationError("The invitation is unknown, used or expired. Ask for a new one.")
        connection.execute(update(invitations).where(this).values(used_by=key))
        _install(connection, invitation.site, key)
        events.record(connection, _actor(invitation.site), "site_enrolled", key)
        return str(invitation.site)


def rotate(database: Database, site: str, old_key: str, new_key: str) -> None:
    still_current = select(sites).where(sites.c.public_key == old_key, sites.c.revoked_at.is_(None))
    with _changing_keys(database) as connection:
        if connection.execute(still_current.with_for_update()).first() is None:
            raise AuthenticationError("The key is no longer this site's.")
        _install(connection, site, new_key)
        events.record(connection, _actor(site), "key_rotated", new_key)


def revoke(database: Database, site: str, by: str) -> None:
    """Also ends the site's invitations. A new one, used with a new key, lets it back in."""
    this = sites.c.name == site
    with _changing_keys(database) as connection:
        invited = connection.execute(delete(invitations).where(invitations.c.site == site)).rowcount
        row = connection.execute(select(sites).where(this).with_for_update()).first()
        if row is None and not invited:
            raise NotFoundError(f"There is no site {site!r}.")
        if row and row.revoked_at is None:
            connection.execute(update(sites).where(this).values(revoked_at=time.time()))
        if row:
            _retire(connection, row.public_key)
        events.record(connection, by, "site_revoked", site)
        announce(connection, topics.site(site))


def _install(connection: Connection, site: str, key: str) -> None:
    if _is_retired(connection, key):
        raise ConflictError("This key was revoked or replaced. Enrol with --new-key.")
    if connection.scalar(select(sites.c.name).where(sites.c.public_key == key)) not in (None, site):
        raise ConflictError("This key belongs to another site. Give each agent its own `state_dir`.")
    this = sites.c.name == site
    row = connection.execute(select(sites).where(this).with_for_update()).first()
    if row is None:
        connection.execute(insert(sites).values(name=site, public_key=key, datasets=[]))
        return
    if row.public_key != key:
        _retire(connection, row.public_key)
    connection.execute(update(sites).where(this).values(public_key=key, revoked_at=None))
    announce(connection, topics.site(site))


def _is_retired(connection: Connection, key: str) -> bool:
    return bool(connection.scalar(select(retired_keys).where(retired_keys.c.public_key == key)))


def _retire(connection: Connection, key: str) -> None:
    """A revoked site's key is retired already, and one that a restore suspended is not."""
    if not _is_retired(connection, key):
        connection.execute(insert(retired_keys).values(public_key=key))


@contextmanager
def _changing_keys(database: Database) -> Iterator[Connection]:
    try:
        with database.write() as connection:
            yield connection
    except IntegrityError:
        raise ConflictError("Another request changed this site's key at the same moment.") from None


def _actor(site: str) -> str:
    return f"site {site}"
