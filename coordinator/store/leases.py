"""Which coordinator drives which running analysis.

A lease only saves work: plans are deterministic and rounds are stored once, so two drivers do no harm.
"""

import time
from dataclasses import dataclass

from sqlalchemy import select, update

from coordinator.store.database import Database
from coordinator.store.tables import leases


@dataclass(frozen=True)
class Lessee:
    name: str
    seconds: float


def renew(database: Database, lessee: Lessee) -> list[str]:
    """Extend the coordinator's leases and take those that have lapsed. Returns all that it holds."""
    query = select(leases.c.analysis)
    if database.is_shared:
        query = query.where((leases.c.holder == lessee.name) | (leases.c.expires_at < time.time()))
    with database.read() as connection:
        if connection.execute(query.limit(1)).first() is None:
            return []
    values = {"holder": lessee.name, "expires_at": time.time() + lessee.seconds}
    with database.write(durable=False) as connection:
        # Locking in one order keeps two coordinators that both take over from deadlocking.
        held = list(connection.scalars(query.order_by(leases.c.analysis).with_for_update()))
        connection.execute(update(leases).where(leases.c.analysis.in_(held)), values)
    return held


def release(database: Database, lessee: Lessee) -> None:
    with database.write() as connection:
        connection.execute(update(leases).where(leases.c.holder == lessee.name), {"expires_at": 0})
