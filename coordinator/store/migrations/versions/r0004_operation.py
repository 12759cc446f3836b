"""Expiring tokens, sign-on, the queue, the pulse, pruned analyses, and the record's hash chain."""

from alembic import op
from sqlalchemy import Boolean, Column, Double, Integer, String, text

from coordinator.store import chain

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("tokens", Column("expires_at", Double))
    op.add_column("tokens", Column("sign_on", String))
    op.create_table(
        "accounts",
        Column("name", String, primary_key=True),
        Column("issuer", String, nullable=False),
        Column("subject", String, nullable=False),
    )
    op.create_index("accounts_by_subject", "accounts", ["issuer", "subject"], unique=True)
    op.add_column("analyses", Column("queued", Boolean))
    pulse = op.create_table(
        "pulse",
        Column("id", Integer, primary_key=True, autoincrement=False),
        Column("time", Double, nullable=False),
    )
    op.bulk_insert(pulse, [{"id": 1, "time": 0}])
    op.add_column("analyses", Column("pruned_at", Double))
    op.add_column("events", Column("digest", String))
    _chain_earlier_entries()


def _chain_earlier_entries() -> None:
    store, head = op.get_bind(), chain.START
    some = text("SELECT * FROM events WHERE number > :head ORDER BY number LIMIT 1000")
    while entries := store.execute(some, {"head": head.number}).mappings().all():
        links = [vars(head := chain.link(head, entry)) for entry in entries]
        store.execute(text("UPDATE events SET digest = :digest WHERE number = :number"), links)
