"""Analyses: their jobs, states and results."""

import hashlib
import json
import math
import secrets
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from sqlalchemy import (
    ColumnElement,
    Connection,
    Row,
    bindparam,
    delete,
    func,
    insert,
    or_,
    select,
    true,
    update,
)
from sqlalchemy.exc import IntegrityError

from coordinator.store import events, topics
from coordinator.store.database import Database, announce
from coordinator.store.leases import Lessee
from coordinator.store.tables import analyses, assignments, leases, rounds, study_people
from protocol.errors import AnalysisCancelledError, ConflictError, FedinferError, LimitError, NotFoundError
from protocol.methods.spec import Spec
from protocol.result import Result
from protocol.service.api import AnalysisDetail, AnalysisStatus, Caller, Problem, Progress
from protocol.service.study import stated_job
from protocol.version import VERSION

_UNLISTED = ("spec", "result", "submission", "job")
_FORMULA_LENGTH = 1_000
_SEARCHED = ("id", "title", "formula", "method", "dataset", "analyst")
_STATUS = select(*(column for column in analyses.c if column.name not in _UNLISTED))
_THIS = analyses.c.id == bindparam("analysis")
_WITH_SPEC, _WITH_RESULT = (_STATUS.add_columns(c).where(_THIS) for c in (analyses.c.spec, analyses.c.result))
_TOUCH = update(analyses).where(_THIS, analyses.c.state == "running").values(revision=analyses.c.revision + 1)
_UNFINISHED = select(func.count()).where(
    analyses.c.state == "running", analyses.c.analyst == bindparam("analyst")
)
_ROUNDS = (
    select(rounds.c.number, rounds.c.title, *assignments.c["site", "state", "approving_since", "failure"])
    .where(rounds.c.analysis == bindparam("analysis"))
    .where(assignments.c.analysis == rounds.c.analysis, assignments.c.round == rounds.c.number)
    .order_by(rounds.c.number, assignments.c.site)
)
_LAST = select(func.max(rounds.c.number)).where(rounds.c.analysis == bindparam("analysis")).correlate(None)
_LAST_ROUND = _ROUNDS.where(rounds.c.number == _LAST.scalar_subquery())


def create(
    database: Database,
    spec: Spec,
    analyst: str,
    lessee: Lessee,
    submission: str | None = None,
    queued: bool = False,
    quota: float = math.inf,
) -> str:
    """The analysis's id. The analyst's second `submission` of one name gets the first one's analysis.

    `quota` is how many of the analyst's analyses may have yet to end.
    """
    analysis, now = secrets.token_hex(8), time.time()
    row = {
        "id": analysis,
        "method": spec.method,
        "dataset": spec.dataset,
        "analyst": analyst,
        "version": VERSION,
        "state": "running",
        "queued": queued,
        "revision": 0,
        "submitted_at": now,
        "spec": spec.model_dump_json(),
        "submission": submission,
        "study": spec.study,
        "job": spec.study and _digest(stated_job(spec)),
        "title": spec.title,
        "formula": (getattr(spec, "formula", None) or "").replace("\0", " ")[:_FORMULA_LENGTH] or None,
    }
    with suppress(IntegrityError):
        with database.write() as connection:
            connection.execute(insert(analyses), row)
            if connection.scalars(_UNFINISHED, {"analyst": analyst}).one() > quota:
                raise LimitError(
                    f"You have {quota} analyses running or queued, which is this coordinator's limit. Wait "
                    "for one, or cancel one."
                )
            lease = {"analysis": analysis, "holder": lessee.name, "expires_at": now + lessee.seconds}
            connection.execute(insert(leases), lease)
            events.record(connection, analyst, "analysis_submitted", analysis)
        return analysis
    earlier = select(analyses.c.id).where(analyses.c.analyst == analyst, analyses.c.submission == submission)
    with database.read() as connection:
        return str(connection.scalars(earlier).one())


def begin(database: Database, analysis: str) -> tuple[AnalysisDetail, str]:
    """The analysis, whose turn has come, and the release that it was submitted to."""
    found = detail(database, analysis)
    if found.state != "running":
        raise AnalysisCancelledError("The analysis has ended.")
    if found.queued:
        with database.write(durable=False) as connection:
            touch(connection, analysis, queued=False)
    return found, release_of(database, analysis)


def release_of(database: Database, analysis: str) -> str:
    with database.read() as connection:
        return str(_find(connection, analysis, select(analyses.c.version).where(_THIS)).version)


def is_running(database: Database, analysis: str) -> bool:
    with database.read() as connection:
        state = connection.scalar(select(analyses.c.state).where(_THIS), {"analysis": analysis})
    return bool(state == "running")


def touch(connection: Connection, analysis: str, **values: Any) -> bool:
    """Lock a running analysis and count a change to it. False if it has ended, which is final."""
    announce(connection, topics.analysis(analysis))
    return bool(connection.execute(_TOUCH, {"analysis": analysis, **values}).rowcount)


def finish(database: Database, analysis: str, outcome: Result | FedinferError, by: str | None = None) -> None:
    """End the analysis unless it has ended, and withdraw its open work. `by` is whoever cancels it."""
    if isinstance(outcome, Result):
        codes = list(dict.fromkeys(warning.code for warning in outcome.warnings))
        values: dict[str, Any] = {
            "state": "succeeded",
            "result": outcome.model_dump_json(),
            "warnings": codes,
        }
    else:
        state = "cancelled" if isinstance(outcome, AnalysisCancelledError) else "failed"
        values = {"state": state, "error": Problem.of(outcome).model_dump_json()}
    still_open = update(assignments).where(assignments.c.analysis == analysis, assignments.c.state == "open")
    with database.write() as connection:
        if touch(connection, analysis, finished_at=time.time(), queued=False, **values) and by:
            events.record(connection, by, "analysis_cancelled", analysis)
        connection.execute(delete(leases).where(leases.c.analysis == analysis))
        withdrawn = connection.scalars(still_open.values(state="withdrawn").returning(assignments.c.site))
        announce(
            connection, topics.ended(analysis), topics.round_over(analysis), *map(topics.site, withdrawn)
        )


def count_by_state(database: Database) -> dict[str, int]:
    query = select(analyses.c.state, func.count()).group_by(analyses.c.state)
    with database.read() as connection:
        return {row[0]: row[1] for row in connection.execute(query)}


def count_queued(database: Database) -> int:
    query = select(func.count()).where(analyses.c.state == "running", analyses.c.queued)
    with database.read() as connection:
        return connection.scalars(query).one()


def is_seen_by(study: ColumnElement[Any], person: Caller) -> ColumnElement[bool]:
    """What belongs to no study is for everyone."""
    own = select(study_people.c.study).where(study_people.c.name == person.name)
    return true() if person.role == "administrator" else study.is_(None) | study.in_(own)


def require_seen(database: Database, analysis: str, person: Caller) -> None:
    """Another study's analysis looks like one that does not exist."""
    with database.read() as connection:
        _find(connection, analysis, select(analyses.c.id).where(_THIS, is_seen_by(analyses.c.study, person)))


def latest(
    database: Database, person: Caller, limit: int, offset: int, study: str | None = None, search: str = ""
) -> list[AnalysisStatus]:
    query = _STATUS.where(
        is_seen_by(analyses.c.study, person), *([analyses.c.study == study] if study else [])
    )
    for word in search.split():
        query = query.where(or_(*(analyses.c[name].icontains(word, autoescape=True) for name in _SEARCHED)))
    query = query.order_by(analyses.c.submitted_at.desc()).limit(limit).offset(offset)
    with database.read() as connection:
        return [AnalysisStatus(**_status(connection, row)) for row in connection.execute(query).all()]


def latest_of(connection: Connection, study: str, job: Mapping[str, Any]) -> AnalysisStatus | None:
    query = _STATUS.where(analyses.c.study == study, analyses.c.job == _digest(job))
    row = connection.execute(
        query.order_by(analyses.c.error.is_not(None), analyses.c.submitted_at.desc()).limit(1)
    ).first()
    return AnalysisStatus(**_status(connection, row)) if row else None


def _digest(job: Mapping[str, Any]) -> str:
    """Another language may send the job back with its keys in another order."""
    return hashlib.sha256(json.dumps(job, sort_keys=True).encode()).hexdigest()


def detail(database: Database, analysis: str) -> AnalysisDetail:
    with database.read() as connection:
        row = _find(connection, analysis, _WITH_SPEC)
        return AnalysisDetail(**_status(connection, row) | {"spec": json.loads(row.spec)})


def history(database: Database, analysis: str) -> list[Progress]:
    """Every round so far."""
    by_number: dict[int, list[Row[Any]]] = {}
    with database.read() as connection:
        _find(connection, analysis, _STATUS.where(_THIS))
        for row in connection.execute(_ROUNDS, {"analysis": analysis}):
            by_number.setdefault(row.number, []).append(row)
    return list(map(_progress, by_number.values()))


def result(database: Database, analysis: str, by: str, action: str = "result_read") -> str:
    """The result as JSON, exactly as it was stored. An analysis that has none raises its error."""
    with database.read() as connection:
        row = _find(connection, analysis, _WITH_RESULT)
    if row.error:
        raise Problem.model_validate_json(row.error).error()
    if row.result is None:
        raise ConflictError(f"The analysis {analysis} is still running.")
    with database.write() as connection:
        events.record(connection, by, action, analysis)
    return str(row.result)


def _find(connection: Connection, analysis: str, query: Any) -> Row[Any]:
    row = connection.execute(query, {"analysis": analysis}).first()
    if row is None:
        raise NotFoundError(f"There is no analysis {analysis!r}.")
    return row


def _status(connection: Connection, row: Row[Any]) -> dict[str, Any]:
    last = connection.execute(_LAST_ROUND, {"analysis": row.id}).all() if row.state == "running" else []
    return row._asdict() | {
        "error": row.error and Problem.model_validate_json(row.error),
        "warnings": row.warnings or [],
        "queued": bool(row.queued),
        "progress": _progress(last) if last else None,
    }


def _progress(rows: Sequence[Row[Any]]) -> Progress:
    return Progress(
        round=rows[0].number,
        title=rows[0].title,
        waiting=[row.site for row in rows if row.state == "open"],
        answered=[row.site for row in rows if row.state == "answered"],
        approving=[row.site for row in rows if row.state == "open" and row.approving_since],
        lost={row.site: row.failure for row in rows if row.failure},
    )
