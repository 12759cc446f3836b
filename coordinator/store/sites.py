"""Invitations, enrolled sites and their keys."""

import time
from datetime import UTC, datetime

from sqlalchemy import delete, insert, select, update
from sqlalchemy.exc import IntegrityError

from coordinator.store.database import Database
from coordinator.store.people import digest, new_secret
from coordinator.store.tables import invitations, nonces, sites
from protocol.api import Enrolment, Poll, SiteInfo
from protocol.errors import AuthenticationError, ConflictError


def invite(database: Database, site: str, lifetime: float) -> str:
    """A single-use invitation. For a site that is already enrolled, using it replaces the site's key."""
    invitation = new_secret("invitation")
    row = {"digest": digest(invitation), "site": site, "expires_at": time.time() + lifetime}
    with database.write() as connection:
        connection.execute(insert(invitations), row)
    return invitation


def enrol(database: Database, enrolment: Enrolment) -> str:
    """The site's name. Repeating an enrolment with the same key succeeds, in case the answer was lost."""
    key, this = enrolment.public_key, invitations.c.digest == digest(enrolment.invitation)
    with database.write() as connection:
        invitation = connection.execute(select(invitations).where(this).with_for_update()).first()
        owner = connection.scalar(select(sites.c.name).where(sites.c.public_key == key))
        if invitation and invitation.used_by == key and owner == invitation.site:
            return str(owner)
        if invitation is None or invitation.used_by or invitation.expires_at < time.time():
            raise AuthenticationError("The invitation is unknown, used or expired. Ask for a new one.")
        if owner not in (None, invitation.site):
            raise ConflictError("This key belongs to another site. Give each agent its own `state_dir`.")
        connection.execute(update(invitations).where(this).values(used_by=key))
        if not connection.execute(
            update(sites).where(sites.c.name == invitation.site).values(public_key=key)
        ).rowcount:
            connection.execute(insert(sites).values(name=invitation.site, public_key=key, datasets=[]))
        return str(invitation.site)


def site_with(database: Database, public_key: str) -> str | None:
    with database.read() as connection:
        return connection.scalar(select(sites.c.name).where(sites.c.public_key == public_key))


def spend_nonce(database: Database, nonce: str, expires_at: float) -> bool:
    """False if the nonce was seen before."""
    try:
        with database.write() as connection:
            connection.execute(delete(nonces).where(nonces.c.expires_at < time.time()))
            connection.execute(insert(nonces), {"nonce": nonce, "expires_at": expires_at})
    except IntegrityError:
        return False
    return True


def record_poll(database: Database, site: str, poll: Poll) -> None:
    values = {"datasets": poll.datasets, "version": poll.version, "last_seen": time.time()}
    with database.write() as connection:
        connection.execute(update(sites).where(sites.c.name == site), values)


def list_sites(database: Database, offline_after: float) -> list[SiteInfo]:
    with database.read() as connection:
        rows = connection.execute(select(sites).order_by(sites.c.name)).all()
    return [
        SiteInfo(
            name=row.name,
            datasets=row.datasets,
            online=(row.last_seen or 0) > time.time() - offline_after,
            last_seen=row.last_seen and datetime.fromtimestamp(row.last_seen, UTC),
            version=row.version,
        )
        for row in rows
    ]
