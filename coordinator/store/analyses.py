"""Analyses: their jobs, states and results."""

import json
import secrets
import time
from typing import Any

from sqlalchemy import Connection, Row, insert, select, update

from coordinator.store.database import Database
from coordinator.store.tables import analyses, assignments, rounds
from protocol.api import AnalysisDetail, AnalysisStatus, Problem, Progress
from protocol.errors import AnalysisCancelledError, ConflictError, FedinferError, NotFoundError
from protocol.result import Result
from protocol.spec import Spec
from protocol.version import VERSION

_STATUS = select(*(column for column in analyses.c if column.name not in ("spec", "result")))


def create(database: Database, spec: Spec, analyst: str) -> str:
    analysis = secrets.token_hex(8)
    row = {
        "id": analysis,
        "method": spec.method,
        "dataset": spec.dataset,
        "analyst": analyst,
        "version": VERSION,
        "state": "running",
        "revision": 0,
        "submitted_at": time.time(),
        "spec": spec.model_dump_json(),
    }
    with database.write() as connection:
        connection.execute(insert(analyses), row)
    return analysis


def touch(connection: Connection, analysis: str, **values: Any) -> bool:
    """Lock a running analysis and count a change to it. False if it has ended, which is final."""
    running = update(analyses).where(analyses.c.id == analysis, analyses.c.state == "running")
    return bool(connection.execute(running.values(revision=analyses.c.revision + 1, **values)).rowcount)


def finish(database: Database, analysis: str, outcome: Result | FedinferError) -> list[str]:
    """End the analysis unless it has ended. Returns the sites whose open work is withdrawn."""
    if isinstance(outcome, Result):
        values = {"state": "succeeded", "result": outcome.model_dump_json()}
    else:
        state = "cancelled" if isinstance(outcome, AnalysisCancelledError) else "failed"
        values = {"state": state, "error": Problem.of(outcome).model_dump_json()}
    still_open = update(assignments).where(assignments.c.analysis == analysis, assignments.c.state == "open")
    with database.write() as connection:
        touch(connection, analysis, finished_at=time.time(), **values)
        return list(connection.scalars(still_open.values(state="withdrawn").returning(assignments.c.site)))


def running(database: Database) -> list[str]:
    query = select(analyses.c.id).where(analyses.c.state == "running").order_by(analyses.c.submitted_at)
    with database.read() as connection:
        return list(connection.scalars(query))


def latest(database: Database, limit: int, offset: int) -> list[AnalysisStatus]:
    query = _STATUS.order_by(analyses.c.submitted_at.desc()).limit(limit).offset(offset)
    with database.read() as connection:
        return [AnalysisStatus(**_status(connection, row)) for row in connection.execute(query).all()]


def detail(database: Database, analysis: str) -> AnalysisDetail:
    with database.read() as connection:
        row = _find(connection, analysis, analyses.c.spec)
        return AnalysisDetail(**_status(connection, row) | {"spec": json.loads(row.spec)})


def result(database: Database, analysis: str) -> str:
    """The result as JSON, exactly as it was stored. An analysis that has none raises its error."""
    with database.read() as connection:
        row = _find(connection, analysis, analyses.c.result)
    if row.error:
        raise Problem.model_validate_json(row.error).error()
    if row.result is None:
        raise ConflictError(f"The analysis {analysis} is still running.")
    return str(row.result)


def _find(connection: Connection, analysis: str, extra: Any) -> Row[Any]:
    row = connection.execute(_STATUS.add_columns(extra).where(analyses.c.id == analysis)).first()
    if row is None:
        raise NotFoundError(f"There is no analysis {analysis!r}.")
    return row


def _status(connection: Connection, row: Row[Any]) -> dict[str, Any]:
    return row._asdict() | {
        "error": row.error and Problem.model_validate_json(row.error),
        "progress": _progress(connection, row.id) if row.state == "running" else None,
    }


def _progress(connection: Connection, analysis: str) -> Progress | None:
    newest = select(rounds).where(rounds.c.analysis == analysis).order_by(rounds.c.number.desc()).limit(1)
    current = connection.execute(newest).first()
    if current is None:
        return None
    states = connection.execute(
        select(assignments.c.site, assignments.c.state)
        .where(assignments.c.analysis == analysis, assignments.c.round == current.number)
        .order_by(assignments.c.site)
    ).all()
    return Progress(
        round=current.number,
        title=current.title,
        waiting=[site for site, state in states if state == "open"],
        answered=[site for site, state in states if state == "answered"],
    )
