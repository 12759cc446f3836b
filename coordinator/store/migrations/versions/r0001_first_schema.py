"""The first schema."""

from alembic import op
from sqlalchemy import JSON, Column, Double, ForeignKey, Index, Integer, String, Text

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "tokens",
        Column("digest", String, primary_key=True),
        Column("name", String, nullable=False),
        Column("role", String, nullable=False),
        Column("created_at", Double, nullable=False),
    )
    op.create_table(
        "invitations",
        Column("digest", String, primary_key=True),
        Column("site", String, nullable=False),
        Column("expires_at", Double, nullable=False),
        Column("used_by", String),
    )
    op.create_table(
        "sites",
        Column("name", String, primary_key=True),
        Column("public_key", String, nullable=False),
        Column("datasets", JSON, nullable=False),
        Column("version", String),
        Column("last_seen", Double),
        Index("sites_by_key", "public_key", unique=True),
    )
    op.create_table(
        "nonces",
        Column("nonce", String, primary_key=True),
        Column("expires_at", Double, nullable=False),
        Index("nonces_by_expiry", "expires_at"),
    )
    op.create_table(
        "analyses",
        Column("id", String, primary_key=True),
        Column("method", String, nullable=False),
        Column("dataset", String),
        Column("analyst", String, nullable=False),
        Column("version", String, nullable=False),
        Column("state", String, nullable=False),
        Column("revision", Integer, nullable=False),
        Column("submitted_at", Double, nullable=False),
        Column("finished_at", Double),
        Column("error", Text),
        Column("spec", Text, nullable=False),
        Column("result", Text),
        Index("analyses_by_time", "submitted_at"),
        Index("analyses_by_state", "state"),
    )
    op.create_table(
        "rounds",
        Column("analysis", String, ForeignKey("analyses.id"), primary_key=True),
        Column("number", Integer, primary_key=True),
        Column("title", String, nullable=False),
        Column("opened_at", Double, nullable=False),
    )
    op.create_table(
        "assignments",
        Column("id", String, primary_key=True),
        Column("analysis", String, ForeignKey("analyses.id"), nullable=False),
        Column("round", Integer, nullable=False),
        Column("site", String, nullable=False),
        Column("state", String, nullable=False),
        Column("public_key", String),
        Column("signature", String),
        Column("request", Text, nullable=False),
        Column("reply", Text),
        Index("assignments_by_round", "analysis", "round", "site", unique=True),
        Index("assignments_by_site", "site", "state"),
    )
