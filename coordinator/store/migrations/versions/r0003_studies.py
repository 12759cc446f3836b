"""Studies, and what a list of analyses shows of each."""

import json

from alembic import op
from sqlalchemy import JSON, Column, Double, ForeignKey, Integer, String, Text, bindparam, text

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "studies",
        Column("id", String, primary_key=True),
        Column("version", Integer, nullable=False),
    )
    op.create_table(
        "study_plans",
        Column("study", String, ForeignKey("studies.id"), primary_key=True),
        Column("version", Integer, primary_key=True),
        Column("proposed_at", Double, nullable=False),
        Column("plan", Text, nullable=False),
    )
    op.create_table(
        "study_people",
        Column("study", String, ForeignKey("studies.id"), primary_key=True),
        Column("name", String, primary_key=True),
    )
    op.create_table(
        "study_sites",
        Column("study", String, ForeignKey("studies.id"), primary_key=True),
        Column("site", String, primary_key=True),
        Column("approved", String),
        Column("withdrawn_at", Double),
    )
    for name, kind in {
        "study": String,
        "job": String,
        "title": Text,
        "formula": Text,
        "warnings": JSON,
    }.items():
        op.add_column("analyses", Column(name, kind))
    op.create_index("analyses_by_study", "analyses", ["study", "job"])
    _describe_earlier_analyses()


def _describe_earlier_analyses() -> None:
    """One at a time, since results can be large."""
    store = op.get_bind()
    for analysis in store.scalars(text("SELECT id FROM analyses")).all():
        job, result = store.execute(
            text("SELECT spec, result FROM analyses WHERE id = :id"), {"id": analysis}
        ).one()
        codes = dict.fromkeys(warning["code"] for warning in json.loads(result)["warnings"]) if result else {}
        formula = (json.loads(job).get("formula") or "").replace("\0", " ")[:1000] or None
        change = text("UPDATE analyses SET formula = :formula, warnings = :warnings WHERE id = :id")
        store.execute(
            change.bindparams(bindparam("warnings", type_=JSON)),
            {"id": analysis, "formula": formula, "warnings": list(codes)},
        )
