"""Revocation, what sites offer, coordinators' leases, approvals, and the record of who did what."""

from alembic import op
from sqlalchemy import JSON, Column, Double, Integer, String

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("tokens", Column("revoked_at", Double))
    op.add_column("sites", Column("revoked_at", Double))
    op.add_column("sites", Column("offer", JSON))
    op.add_column("analyses", Column("submission", String))
    op.create_index("analyses_by_submission", "analyses", ["analyst", "submission"], unique=True)
    op.add_column("assignments", Column("approving_since", Double))
    op.add_column("assignments", Column("failure", String))
    op.create_table(
        "leases",
        Column("analysis", String, primary_key=True),
        Column("holder", String, nullable=False),
        Column("expires_at", Double, nullable=False),
    )
    op.execute("INSERT INTO leases SELECT id, '', 0 FROM analyses WHERE state = 'running'")
    op.create_table("retired_keys", Column("public_key", String, primary_key=True))
    op.create_table(
        "events",
        Column("number", Integer, primary_key=True),
        Column("time", Double, nullable=False),
        Column("actor", String, nullable=False),
        Column("action", String, nullable=False),
        Column("subject", String, nullable=False),
    )
