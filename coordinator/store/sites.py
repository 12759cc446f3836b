"""The enrolled sites: their signed requests, what they offer, and whether they are online."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from sqlalchemy import bindparam, delete, select, update
from sqlalchemy.dialects import postgresql, sqlite

from coordinator.store.database import Database
from coordinator.store.tables import nonces, sites
from protocol.errors import AuthenticationError
from protocol.service.api import Offer, Poll, SiteInfo
from protocol.service.signing import CLOCK_TOLERANCE_SECONDS, RequestProof
from protocol.version import FIRST_GUARDED, is_before

_CURRENT = sites.c.revoked_at.is_(None)
_WITH_KEYS = select(*sites.c["name", "public_key", "datasets", "version", "last_seen"]).where(
    sites.c.public_key.in_(bindparam("keys")), _CURRENT
)
_SEEN = update(sites).where(sites.c.name == bindparam("site"))
_SPEND = {
    name: dialect.insert(nonces).on_conflict_do_nothing().returning(nonces.c.nonce)
    for name, dialect in (("sqlite", sqlite), ("postgresql", postgresql))
}
_SEEN_PRECISION_SECONDS = 0.2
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


def admit(database: Database, proofs: Sequence[RequestProof]) -> list[Agent | Exception]:
    """Spend well-signed requests' nonces, and note that their sites are alive."""
    names, now = [f"{proof.public_key}.{proof.nonce}" for proof in proofs], time.time()
    with database.write_apart() as connection:
        rows = connection.execute(_WITH_KEYS, {"keys": [proof.public_key for proof in proofs]})
        known = {row.public_key: row for row in rows}
        # Writing in one order keeps two coordinators from deadlocking.
        spending = [
            {"nonce": name, "expires_at": now + 3 * CLOCK_TOLERANCE_SECONDS}
            for name in sorted(
                {name for name, proof in zip(names, proofs, strict=True) if proof.public_key in known}
            )
        ]
        unspent = set(connection.scalars(_SPEND[connection.dialect.name], spending) if spending else ())
        outcomes: list[Agent | Exception] = []
        for name, proof in zip(names, proofs, strict=True):
            if row := known.get(proof.public_key):
                agent = Agent(row.name, row.public_key, row.datasets, row.version)
                outcomes.append(
                    agent if name in unspent else AuthenticationError("This request has been sent before.")
                )
                unspent.discard(name)
            else:
                outcomes.append(AuthenticationError(_STRANGER))
        alive = {agent.public_key for agent in outcomes if isinstance(agent, Agent)}
        if stale := [
            key for key in sorted(alive) if (known[key].last_seen or 0) < now - _SEEN_PRECISION_SECONDS
        ]:
            connection.execute(_SEEN, [{"site": known[key].name, "last_seen": now} for key in stale])
    return outcomes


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
            guarded=not is_before(row.version, FIRST_GUARDED) if row.version else None,
            public_key=row.public_key,
            offer={name: offer for name, offer in (row.offer or {}).items() if name in row.datasets},
        )
        for row in rows
    ]
