"""Gather an analysis's job, messages and result."""

from datetime import UTC, datetime

from sqlalchemy import Connection, select

from coordinator.store import analyses, tables
from coordinator.store.database import Database
from coordinator.store.tables import assignments
from protocol.errors import ConflictError, NotFoundError
from protocol.result import Result
from protocol.service.api import AnalysisDetail
from protocol.service.bundle import Bundle, Exchange


def bundle(database: Database, detail: AnalysisDetail, by: str) -> Bundle:
    analysis = detail.id
    if detail.state == "running":
        raise ConflictError(f"The analysis {analysis} is still running.")
    query = select(assignments).where(assignments.c.analysis == analysis)
    with database.read() as connection:
        rows = connection.execute(query.order_by(assignments.c.round, assignments.c.site))
        exchanges = [Exchange(**row._asdict()) for row in rows]
        # Afterwards, since pruning marks an analysis before it deletes anything.
        _require_messages(connection, analysis)
    result = Result.model_validate_json(analyses.result(database, analysis, by, "bundle_read"))
    return Bundle(
        analysis=analysis, analyst=detail.analyst, spec=detail.spec, exchanges=exchanges, result=result
    )


def _require_messages(connection: Connection, analysis: str) -> None:
    row = connection.execute(
        select(tables.analyses.c.pruned_at).where(tables.analyses.c.id == analysis)
    ).first()
    if row is None:
        raise NotFoundError(f"There is no analysis {analysis!r}.")
    if row.pruned_at:
        raise ConflictError(
            f"The administrator deleted the messages of the analysis {analysis} on "
            f"{datetime.fromtimestamp(row.pruned_at, UTC):%Y-%m-%d}, so no bundle can hold it. Its result "
            "and report remain. For a bundle, run the job again, or ask for one from a backup."
        )
