"""The enrolled sites: their signed requests, what they offer, and whether they are online."""

import time
from dataclasses import dataclass
from datetime import UTC, datetime

from sqlalchemy import bindparam, delete, insert, select, update
from sqlalchemy.exc import IntegrityError

from coordinator.store.database import Database
from coordinator.store.tables import nonces, sites
from protocol.api import Offer, Poll, SiteInfo
from protocol.errors import AuthenticationError

_CURRENT = sites.c.revoked_at.is_(None)
_SEEN = (
    update(sites)
    .where(sites.c.public_key == bindparam("key"), _CURRENT)
    .values(last_seen=bindparam("now"))
    .returning(sites.c.name, sites.c.datasets, sites.c.version)
)
_SPEND = insert(nonces)
_STRANGER = "The request is not signed with the key of an enrolled site. Was the site revoked?"


@dataclass(frozen=True)
class Agent:
    site: str
    public_key: str
    datasets: list[str]
    version: str | None


def require_enrolled(database: Database, public_key: str) -> None:
    with database.read() as connection:
        if not connection.scalar(select(sites.c.name).where(sites.c.public_key == public_key, _CURRENT)):
            raise AuthenticationError(_STRANGER)


def admit(database: Database, public_key: str, nonce: str, expires_at: float) -> Agent:
    """Spend a well-signed request's nonce, and note that its site is alive."""
    try:
        with database.write(durable=False) as connection:
            row = connection.execute(_SEEN, {"key": public_key, "now": time.time()}).first()
            if row is None:
                raise AuthenticationError(_STRANGER)
            connection.execute(_SPEND, {"nonce": f"{public_key}.{nonce}", "expires_at": expires_at})
    except IntegrityError:
        raise AuthenticationError("This request has been sent before.") from None
    return Agent(row.name, public_key, row.datasets, row.version)


def forget_old_nonces(database: Database) -> None:
    with database.write(durable=False) as connection:
        connection.execute(delete(nonces).where(nonces.c.expires_at < time.time()))


def record_poll(database: Database, site: str, poll: Poll) -> None:
    with database.write() as connection:
        values = {"datasets": poll.datasets, "version": poll.version}
        connection.execute(update(sites).where(sites.c.name == site), values)


def record_offer(database: Database, site: str, offer: Offer) -> None:
    with database.write() as connection:
        connection.execute(
            update(sites).where(sites.c.name == site), {"offer": offer.model_dump()["datasets"]}
        )


def datasets_by_site(database: Database) -> dict[str, list[str]]:
    query = select(sites.c.name, sites.c.datasets).where(_CURRENT).order_by(sites.c.name)
    with database.read() as connection:
        return {row.name: row.datasets for row in connection.execute(query)}


def list_sites(database: Database, offline_after: float) -> list[SiteInfo]:
    with database.read() as connection:
        rows = connection.execute(select(sites).where(_CURRENT).order_by(sites.c.name)).all()
    return [
        SiteInfo(
            name=row.name,
            datasets=row.datasets,
            online=bool(row.version) and row.last_seen > time.time() - offline_after,
            last_seen=row.last_seen and datetime.fromtimestamp(row.last_seen, UTC),
            version=row.version,
            public_key=row.public_key,
            offer={name: offer for name, offer in (row.offer or {}).items() if name in row.datasets},
        )
        for row in rows
    ]
