"""The routes that analysts and viewers call."""

from asyncio import to_thread
from functools import cache
from typing import Annotated

from fastapi import Body, Depends, Header, Query, Response
from fastapi.responses import HTMLResponse
from pydantic import SkipValidation

from coordinator.api.guards import ThePerson, TheRunner, person_router
from coordinator.api.paging import Limit, Offset
from coordinator.intake.jobs import admit
from coordinator.report import pages, spreadsheet
from coordinator.store import analyses, bundles, studies, topics
from coordinator.store.database import Database
from protocol.errors import AnalysisCancelledError, ForbiddenError
from protocol.limits import MAX_WAIT_SECONDS, STUDY_ID
from protocol.methods.registry import SPECS, AnySpec
from protocol.result import Result
from protocol.service.api import AnalysisDetail, AnalysisStatus, Caller, MethodInfo, Progress, SiteInfo
from protocol.service.bundle import Bundle

viewing = person_router("analysts", "viewer")
analysing = person_router("analysts", "analyst")


def _seen(id: str, person: ThePerson, runner: TheRunner) -> str:
    analyses.require_seen(runner.database, id, person)
    return id


TheAnalysis = Annotated[str, Depends(_seen)]


@viewing.get("/me", response_model_exclude_none=True)
async def who_am_i(person: ThePerson) -> Caller:
    """The token's holder and role, and when it expires, if it does."""
    return person


@viewing.get("/methods")
@cache
def list_methods() -> list[MethodInfo]:
    """What each method is for, and the fields of its job."""
    return [
        MethodInfo(name=name, json_schema=kind.model_json_schema(), **vars(kind.guide))
        for name, kind in SPECS.items()
    ]


@viewing.get("/sites")
def list_sites(runner: TheRunner) -> list[SiteInfo]:
    """The enrolled sites and the datasets that they offer."""
    return runner.sites()


@analysing.post("/analyses", status_code=201)
async def submit_analysis(
    # The type documents the body. `admit` validates it, off the event loop and in the words of `analyze`.
    job: Annotated[SkipValidation[AnySpec], Body()],
    person: ThePerson,
    runner: TheRunner,
    response: Response,
    idempotency_key: Annotated[
        str | None,
        Header(pattern="^[ -~]{1,200}$", description="A repeat with the same key gets the same analysis."),
    ] = None,
) -> AnalysisDetail:
    """Start an analysis. The answer holds its id, and the seed and sites that were settled."""

    queued = not runner.turns.is_free(person.name)

    def create() -> AnalysisDetail:
        enrolled = runner.sites()
        spec = admit(
            job, {site.name: site.datasets for site in enrolled}, {site.name: site.offer for site in enrolled}
        )
        if spec.study:
            studies.current(runner.database, spec.study, person)
        analysis = analyses.create(
            runner.database,
            spec,
            person.name,
            runner.lessee,
            idempotency_key,
            queued,
            runner.quotas.per_analyst,
        )
        return analyses.detail(runner.database, _seen(analysis, person, runner))

    detail = await to_thread(create)
    if detail.state == "running":
        runner.start(detail.id, detail.analyst)
    response.headers["Location"] = f"/v1/analyses/{detail.id}"
    return detail


@viewing.get("/analyses")
def list_analyses(
    person: ThePerson,
    runner: TheRunner,
    limit: Limit = 50,
    offset: Offset = 0,
    study: Annotated[str | None, Query(pattern=STUDY_ID, description="Only this study's.")] = None,
    search: Annotated[
        str,
        Query(max_length=200, pattern="^[^\\x00]*$", description="Words in the title, formula and the like."),
    ] = "",
) -> list[AnalysisStatus]:
    """The newest first. A study's are listed only for its people and for administrators."""
    return analyses.latest(runner.database, person, limit, offset, study, search)


@viewing.get("/analyses/{id}")
async def get_analysis(
    id: TheAnalysis,
    runner: TheRunner,
    wait: Annotated[float, Query(ge=0, le=MAX_WAIT_SECONDS, description="Seconds to wait for news.")] = 0,
    after: Annotated[int | None, Query(description="The last revision seen.")] = None,
) -> AnalysisDetail:
    """With `wait`, the answer is held until the analysis ends or, given `after`, until it changes."""
    async for _ in runner.signals.looks(topics.ended(id) if after is None else topics.analysis(id), wait):
        status = await to_thread(analyses.detail, runner.database, id)
        if status.state != "running" or (after is not None and status.revision > after):
            break
    return status


@viewing.get("/analyses/{id}/rounds")
def get_rounds(id: TheAnalysis, runner: TheRunner) -> list[Progress]:
    """Every round so far, and what each site did in it."""
    return analyses.history(runner.database, id)


@viewing.get("/analyses/{id}/result", response_model=Result)
def get_result(id: TheAnalysis, person: ThePerson, runner: TheRunner) -> Response:
    """409 while the analysis runs. One that failed answers with its error."""
    return Response(analyses.result(runner.database, id, person.name), media_type="application/json")


@viewing.get("/analyses/{id}/report", response_class=HTMLResponse)
def get_report(id: TheAnalysis, person: ThePerson, runner: TheRunner) -> str:
    """The result as one HTML file."""
    return pages.page([Result.model_validate_json(analyses.result(runner.database, id, person.name))])


@viewing.get("/analyses/{id}/csv", response_class=Response, responses={200: {"content": {"text/csv": {}}}})
def get_csv(id: TheAnalysis, person: ThePerson, runner: TheRunner) -> Response:
    """The estimates and comparisons."""
    result = Result.model_validate_json(analyses.result(runner.database, id, person.name))
    return Response(spreadsheet.to_csv(result).encode("utf-8-sig"), media_type="text/csv")


@analysing.get("/analyses/{id}/bundle", response_model=Bundle)
def get_bundle(id: TheAnalysis, person: ThePerson, runner: TheRunner) -> Response:
    """The job, every task and signed reply, and the result, for `fedinfer verify`."""
    detail = _owned(runner.database, id, person, "download its bundle")
    bundle = bundles.bundle(runner.database, detail, person.name)
    return Response(bundle.model_dump_json(), media_type="application/json")


@analysing.post("/analyses/{id}/cancel")
def cancel_analysis(id: TheAnalysis, person: ThePerson, runner: TheRunner) -> AnalysisDetail:
    """An analysis that has ended stays as it is."""
    _owned(runner.database, id, person, "cancel it")
    outcome = AnalysisCancelledError(f"{person.name} cancelled the analysis.")
    analyses.finish(runner.database, id, outcome, by=person.name)
    return analyses.detail(runner.database, id)


def _owned(database: Database, analysis: str, person: Caller, act: str) -> AnalysisDetail:
    """A study's analyses belong to all its people."""
    detail = analyses.detail(database, analysis)
    if detail.analyst != person.name and person.role != "administrator" and not detail.study:
        raise ForbiddenError(f"Only the analyst who submitted an analysis, or an administrator, can {act}.")
    return detail
