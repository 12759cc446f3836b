"""Let a study's people back in, after a restore that could not tell who had been taken off it."""

from collections.abc import Collection

from sqlalchemy import delete, insert, select

from coordinator.store import events
from coordinator.store.database import Database
from coordinator.store.tables import studies, study_people, study_plans
from protocol.errors import NotFoundError, SpecError
from protocol.service.study import StudyPlan


def readmit(database: Database, study: str, names: Collection[str], by: str) -> None:
    """Only those whom the plan names, since the plan is what the sites approve."""
    with database.write() as connection:
        # The lock keeps out an amendment that takes one of them off.
        version = connection.scalar(select(studies.c.version).where(studies.c.id == study).with_for_update())
        if version is None:
            raise NotFoundError(f"There is no study {study!r}.")
        text = select(study_plans.c.plan).where(
            study_plans.c.study == study, study_plans.c.version == version
        )
        people = StudyPlan.model_validate_json(connection.scalars(text).one()).people
        if strangers := sorted(set(names) - set(people)):
            raise SpecError(f"The plan names {', '.join(people)}, and not {strangers[0]!r}. Amend it first.")
        connection.execute(
            delete(study_people).where(study_people.c.study == study, study_people.c.name.in_(names))
        )
        for name in sorted(set(names)):
            connection.execute(insert(study_people), {"study": study, "name": name})
            events.record(connection, by, "member_readmitted", f"{name} to the study {study}")
