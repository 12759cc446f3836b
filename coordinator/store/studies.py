"""Studies: each version of their plans, their people, and what the sites have said of them."""

import time
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from sqlalchemy import Connection, Row, delete, insert, select, update

from coordinator.store import analyses, events
from coordinator.store.database import Database
from coordinator.store.tables import sites, studies, study_people, study_plans, study_sites
from protocol.errors import ConflictError, NotFoundError
from protocol.service.api import Caller
from protocol.service.study import (
    Decision,
    Proposed,
    Standing,
    StudyDetail,
    StudyJob,
    StudyPlan,
    StudyStatus,
    fingerprint_of,
)

_CURRENT = select(study_plans).join_from(
    study_plans, studies, (studies.c.id == study_plans.c.study) & (studies.c.version == study_plans.c.version)
)


def propose(database: Database, plan: StudyPlan, version: int, by: str) -> None:
    """The first `version` makes the study, and each later one amends it."""
    with database.write() as connection:
        if version == 1:
            connection.execute(insert(studies), {"id": plan.id, "version": 0})
        advance = update(studies).where(studies.c.id == plan.id, studies.c.version == version - 1)
        if not connection.execute(advance.values(version=version)).rowcount:
            raise ConflictError("Someone else has just amended the study. Read it, and try again.")
        row = {
            "study": plan.id,
            "version": version,
            "proposed_at": time.time(),
            "plan": plan.model_dump_json(),
        }
        connection.execute(insert(study_plans), row)
        connection.execute(delete(study_people).where(study_people.c.study == plan.id))
        connection.execute(insert(study_people), [{"study": plan.id, "name": name} for name in plan.people])
        own = study_sites.c.study == plan.id
        # A site that declined may well approve the amendment.
        connection.execute(update(study_sites).where(own).values(withdrawn_at=None))
        connection.execute(delete(study_sites).where(own, study_sites.c.site.not_in(plan.keys)))
        for site in plan.keys.keys() - set(connection.scalars(select(study_sites.c.site).where(own))):
            connection.execute(insert(study_sites), {"study": plan.id, "site": site})
        events.record(connection, by, "study_proposed" if version == 1 else "study_amended", plan.id)


def current(database: Database, study: str, person: Caller) -> Proposed:
    """To anyone but its people and the administrators, a study does not exist."""
    with database.read() as connection:
        row = _find(connection, study, person)
    return Proposed(plan=row.plan, version=row.version)


def latest(database: Database, person: Caller, limit: int, offset: int) -> list[StudyStatus]:
    query = _CURRENT.where(analyses.is_seen_by(studies.c.id, person)).order_by(
        study_plans.c.proposed_at.desc()
    )
    with database.read() as connection:
        rows = connection.execute(query.limit(limit).offset(offset)).all()
        return [
            StudyStatus(**_status(connection, row, StudyPlan.model_validate_json(row.plan))) for row in rows
        ]


def detail(database: Database, study: str, person: Caller) -> StudyDetail:
    with database.read() as connection:
        plan = StudyPlan.model_validate_json((row := _find(connection, study, person)).plan)
        jobs = [StudyJob(job=job, analysis=analyses.latest_of(connection, study, job)) for job in plan.jobs]
        return StudyDetail(
            **_status(connection, row, plan), purpose=plan.purpose, dataset=plan.dataset, jobs=jobs
        )


def naming(database: Database, site: str) -> list[Proposed]:
    """The newest last."""
    query = _CURRENT.join(study_sites, study_sites.c.study == studies.c.id).where(study_sites.c.site == site)
    with database.read() as connection:
        rows = connection.execute(query.order_by(study_plans.c.proposed_at))
        return [Proposed(plan=row.plan, version=row.version) for row in rows]


def record_decision(database: Database, study: str, site: str, decision: Decision) -> None:
    """Only for the analysts to see. The site keeps the decision that counts."""
    values = {
        "approved": decision.fingerprint if decision.approved else None,
        "withdrawn_at": None if decision.approved else time.time(),
    }
    change = update(study_sites).where(study_sites.c.study == study, study_sites.c.site == site)
    with database.write() as connection:
        if not connection.execute(change.values(values)).rowcount:
            raise NotFoundError(f"There is no study {study!r} with this site.")
        events.record(
            connection, f"site {site}", "study_approved" if decision.approved else "study_withdrawn", study
        )


def _find(connection: Connection, study: str, person: Caller) -> Row[Any]:
    query = _CURRENT.where(studies.c.id == study, analyses.is_seen_by(studies.c.id, person))
    if (row := connection.execute(query).first()) is None:
        raise NotFoundError(f"There is no study {study!r} that you are a member of.")
    return row


def _status(connection: Connection, row: Row[Any], plan: StudyPlan) -> dict[str, Any]:
    fingerprint = fingerprint_of(row.plan)
    query = select(study_sites, sites.c.offer).join(sites, sites.c.name == study_sites.c.site)

    def standing(site: Row[Any]) -> Standing:
        offer: Mapping[str, Any] = (site.offer or {}).get(plan.dataset, {})
        if offer.get("policy", {}).get("approval") != "study":
            return "not_needed"
        return "withdrawn" if site.withdrawn_at else "approved" if site.approved == fingerprint else "pending"

    found = {
        site.site: standing(site) for site in connection.execute(query.where(study_sites.c.study == plan.id))
    }
    return plan.model_dump(include={"id", "title", "people"}) | {
        "version": row.version,
        "fingerprint": fingerprint,
        "proposed_at": datetime.fromtimestamp(row.proposed_at, UTC),
        "sites": dict(sorted(found.items())),
    }
