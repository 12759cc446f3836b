"""Tokens that expire, and the row by which coordinators learn that the database takes writes."""

from alembic import op
from sqlalchemy import Boolean, Column, Double, Integer

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("tokens", Column("expires_at", Double))
    op.add_column("analyses", Column("queued", Boolean))
    pulse = op.create_table(
        "pulse",
        Column("id", Integer, primary_key=True, autoincrement=False),
        Column("time", Double, nullable=False),
    )
    op.bulk_insert(pulse, [{"id": 1, "time": 0}])
