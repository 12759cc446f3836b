"""The routes of studies."""

import secrets
from typing import Annotated

from fastapi import Body, Response
from fastapi.responses import HTMLResponse
from pydantic import SkipValidation

from coordinator.api.guards import TheAgent, ThePerson, TheRunner, agent_router, person_router
from coordinator.api.paging import Limit, Offset
from coordinator.intake.study_plan import settle_study
from coordinator.report.study import study_page
from coordinator.store import analyses, bundles, studies
from protocol.errors import ConflictError
from protocol.result import Result
from protocol.service.bundle import StudyBundle
from protocol.service.study import Decision, Proposal, Proposed, StudyDetail, StudyPlan, StudyStatus

viewing = person_router("studies", "viewer")
analysing = person_router("studies", "analyst")
approving = agent_router()

# The type documents the body. `Proposal.of` validates it, in the words of the command line.
Stated = Annotated[SkipValidation[Proposal], Body()]


@analysing.post("/studies", status_code=201)
def propose_study(study: Stated, person: ThePerson, runner: TheRunner) -> StudyDetail:
    """Settle the study's plan, and offer it to its sites' operators."""
    enrolled = runner.sites()
    plan = settle_study(Proposal.of(study), secrets.token_hex(8), person.name, enrolled)
    studies.propose(runner.database, plan, 1, person.name)
    return studies.detail(runner.database, plan.id, person)


@analysing.put("/studies/{id}")
def amend_study(id: str, study: Stated, person: ThePerson, runner: TheRunner) -> StudyDetail:
    """Replace the plan. If it differs at all, the operators must approve it again."""
    before = studies.current(runner.database, id, person)
    earlier = StudyPlan.model_validate_json(before.plan)
    enrolled = runner.sites()
    if (plan := settle_study(Proposal.of(study), id, person.name, enrolled, earlier)) != earlier:
        studies.propose(runner.database, plan, before.version + 1, person.name)
    return studies.detail(runner.database, id, person)


@viewing.get("/studies")
def list_studies(
    person: ThePerson, runner: TheRunner, limit: Limit = 50, offset: Offset = 0
) -> list[StudyStatus]:
    """Those that the caller is a member of, the newest first. An administrator sees all."""
    return studies.latest(runner.database, person, limit, offset)


@viewing.get("/studies/{id}")
def get_study(id: str, person: ThePerson, runner: TheRunner) -> StudyDetail:
    """To run a job of it, send that `job` to `/v1/analyses` as it is."""
    return studies.detail(runner.database, id, person)


@viewing.get("/studies/{id}/report", response_class=HTMLResponse)
def get_study_report(id: str, person: ThePerson, runner: TheRunner) -> str:
    """Each job's latest result, in one HTML file."""
    study = studies.detail(runner.database, id, person)
    results = {
        entry.id: Result.model_validate_json(analyses.result(runner.database, entry.id, person.name))
        for entry in (job.analysis for job in study.jobs)
        if entry and entry.state == "succeeded"
    }
    return study_page(study, results)


@analysing.get("/studies/{id}/bundle", response_model=StudyBundle)
def get_study_bundle(id: str, person: ThePerson, runner: TheRunner) -> Response:
    """The plan, and the bundle of each job that has a result, for `fedinfer verify`."""
    database = runner.database
    plan, study = studies.current(database, id, person), studies.detail(database, id, person)
    if plan.version != study.version:
        raise ConflictError("The study has just been amended. Try again.")
    found = [
        bundles.bundle(database, analyses.detail(database, entry.id), person.name)
        for entry in (job.analysis for job in study.jobs)
        if entry and entry.state == "succeeded"
    ]
    return Response(
        StudyBundle(plan=plan.plan, analyses=found).model_dump_json(), media_type="application/json"
    )


@approving.get("/studies")
def list_proposals(agent: TheAgent, runner: TheRunner) -> list[Proposed]:
    """The current plan of each study that names this site."""
    return studies.naming(runner.database, agent.site)


@approving.put("/studies/{id}/decision", status_code=204)
def decide(id: str, decision: Decision, agent: TheAgent, runner: TheRunner) -> None:
    """Tell the study's people that the operator has approved this plan, or has withdrawn."""
    studies.record_decision(runner.database, id, agent.site, decision)
