"""Gather an analysis's job, messages and result."""

from sqlalchemy import select

from coordinator.store import analyses
from coordinator.store.database import Database
from coordinator.store.tables import assignments
from protocol.result import Result
from protocol.service.api import AnalysisDetail
from protocol.service.bundle import Bundle, Exchange


def bundle(database: Database, detail: AnalysisDetail, by: str) -> Bundle:
    analysis = detail.id
    result = Result.model_validate_json(analyses.result(database, analysis, by, "bundle_read"))
    query = select(assignments).where(assignments.c.analysis == analysis)
    with database.read() as connection:
        rows = connection.execute(query.order_by(assignments.c.round, assignments.c.site))
        exchanges = [Exchange(**row._asdict()) for row in rows]
    return Bundle(
        analysis=analysis, analyst=detail.analyst, spec=detail.spec, exchanges=exchanges, result=result
    )
