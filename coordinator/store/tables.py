"""The present schema. Times are seconds since the epoch. A change here needs a migration."""

from sqlalchemy import (
    JSON,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    MetaData,
    String,
    Table,
    Text,
)

metadata = MetaData()

tokens = Table(
    "tokens",
    metadata,
    Column("digest", String, primary_key=True),
    Column("name", String, nullable=False),
    Column("role", String, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("revoked_at", Double),
    Column("expires_at", Double),
    # The purpose of the sign-on that gave it. Null if an administrator made it.
    Column("sign_on", String),
)

accounts = Table(
    "accounts",
    metadata,
    Column("name", String, primary_key=True),
    Column("issuer", String, nullable=False),
    Column("subject", String, nullable=False),
    Index("accounts_by_subject", "issuer", "subject", unique=True),
)

invitations = Table(
    "invitations",
    metadata,
    Column("digest", String, primary_key=True),
    Column("site", String, nullable=False),
    Column("expires_at", Double, nullable=False),
    Column("used_by", String),
)

sites = Table(
    "sites",
    metadata,
    Column("name", String, primary_key=True),
    Column("public_key", String, nullable=False),
    Column("datasets", JSON, nullable=False),
    Column("version", String),
    Column("last_seen", Double),
    # A restore sets it without retiring the key, which a new invitation can then bring back.
    Column("revoked_at", Double),
    Column("offer", JSON),
    Index("sites_by_key", "public_key", unique=True),
)

retired_keys = Table("retired_keys", metadata, Column("public_key", String, primary_key=True))

nonces = Table(
    "nonces",
    metadata,
    Column("nonce", String, primary_key=True),
    Column("expires_at", Double, nullable=False),
    Index("nonces_by_expiry", "expires_at"),
)

analyses = Table(
    "analyses",
    metadata,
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
    Column("submission", String),
    Column("study", String),
    # In a study, the digest of the job, by which a plan finds its analyses.
    Column("job", String),
    Column("title", Text),
    Column("formula", Text),
    Column("warnings", JSON),
    Column("queued", Boolean),
    # When its messages were deleted.
    Column("pruned_at", Double),
    Index("analyses_by_study", "study", "job"),
    Index("analyses_by_submission", "analyst", "submission", unique=True),
    Index("analyses_by_time", "submitted_at"),
    Index("analyses_by_state", "state"),
)

leases = Table(
    "leases",
    metadata,
    Column("analysis", String, primary_key=True),
    Column("holder", String, nullable=False),
    Column("expires_at", Double, nullable=False),
)

# Its one row is written over and over, to learn whether the database takes writes.
pulse = Table(
    "pulse",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("time", Double, nullable=False),
)

rounds = Table(
    "rounds",
    metadata,
    Column("analysis", String, ForeignKey("analyses.id"), primary_key=True),
    Column("number", Integer, primary_key=True),
    Column("title", String, nullable=False),
    Column("opened_at", Double, nullable=False),
)

assignments = Table(
    "assignments",
    metadata,
    Column("id", String, primary_key=True),
    Column("analysis", String, ForeignKey("analyses.id"), nullable=False),
    Column("round", Integer, nullable=False),
    Column("site", String, nullable=False),
    Column("state", String, nullable=False),
    # The key is kept beside the signature, so that a reply can be checked after its site has a new key.
    Column("public_key", String),
    Column("signature", String),
    Column("request", Text, nullable=False),
    Column("reply", Text),
    Column("approving_since", Double),
    Column("failure", String),
    Index("assignments_by_round", "analysis", "round", "site", unique=True),
    Index("assignments_by_site", "site", "state"),
)

events = Table(
    "events",
    metadata,
    Column("number", Integer, primary_key=True),
    Column("time", Double, nullable=False),
    Column("actor", String, nullable=False),
    Column("action", String, nullable=False),
    Column("subject", String, nullable=False),
    # Of this entry and the digest before it. A coordinator older than 0.6 leaves it empty.
    Column("digest", String),
)

studies = Table(
    "studies",
    metadata,
    Column("id", String, primary_key=True),
    Column("version", Integer, nullable=False),
)

study_plans = Table(
    "study_plans",
    metadata,
    Column("study", String, ForeignKey("studies.id"), primary_key=True),
    Column("version", Integer, primary_key=True),
    Column("proposed_at", Double, nullable=False),
    Column("plan", Text, nullable=False),
)

study_people = Table(
    "study_people",
    metadata,
    Column("study", String, ForeignKey("studies.id"), primary_key=True),
    Column("name", String, primary_key=True),
)

study_sites = Table(
    "study_sites",
    metadata,
    Column("study", String, ForeignKey("studies.id"), primary_key=True),
    Column("site", String, primary_key=True),
    # The fingerprint of the plan that the site last approved.
    Column("approved", String),
    Column("withdrawn_at", Double),
)
