"""Which coordinator drives which running analysis.

A lease only saves work: plans are deterministic and rounds are stored once, so two drivers do no harm.
"""

import time
from dataclasses import dataclass

from sqlalchemy import select, update

from coordinator.store.database import Database
from coordinator.store.tables import analyses, leases

_AT_ONCE = 10_000
"""A statement takes only so many values."""


@dataclass(frozen=True)
class Lessee:
    name: str
    seconds: float


def renew(database: Database, lessee: Lessee) -> dict[str, str]:
    """Extend the coordinator's leases and take those that have lapsed.

    Gives the analyst of each analysis that it holds, the oldest first.
    """
    query = select(leases.c.analysis, *analyses.c["analyst", "submitted_at"]).join_from(
        leases, analyses, leases.c.analysis == analyses.c.id
    )
    if database.is_shared:
        query = query.where((leases.c.holder == lessee.name) | (leases.c.expires_at < time.time()))
    with database.read() as connection:
        if connection.execute(query.limit(1)).first() is None:
            return {}
    values = {"holder": lessee.name, "expires_at": time.time() + lessee.seconds}
    with database.write(durable=False) as connection:
        # Locking in one order keeps two coordinators that both take over from deadlocking.
        held = connection.execute(query.order_by(leases.c.analysis).with_for_update(of=leases)).all()
        for start in range(0, len(held), _AT_ONCE):
            some = [row.analysis for row in held[start : start + _AT_ONCE]]
            connection.execute(update(leases).where(leases.c.analysis.in_(some)), values)
    return {row.analysis: row.analyst for row in sorted(held, key=lambda row: row.submitted_at)}


def release(database: Database, lessee: Lessee) -> None:
    with database.write() as connection:
        connection.execute(update(leases).where(leases.c.holder == lessee.name), {"expires_at": 0})
