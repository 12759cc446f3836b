"""The routes that people call."""

from asyncio import to_thread
from typing import Annotated

from fastapi import APIRouter, Body, Depends, Query, Response
from pydantic import SkipValidation

from coordinator.api.guards import BEARER, PersonRoute, ThePerson, TheRunner
from coordinator.intake import admit
from coordinator.store import analyses, sites
from protocol.api import AnalysisDetail, AnalysisStatus, SiteInfo
from protocol.errors import ForbiddenError
from protocol.limits import MAX_WAIT_SECONDS
from protocol.registry import AnySpec
from protocol.result import Result

router = APIRouter(prefix="/v1", tags=["analysts"], route_class=PersonRoute, dependencies=[Depends(BEARER)])


@router.get("/sites")
async def list_sites(runner: TheRunner) -> list[SiteInfo]:
    """The enrolled sites and the datasets that they offer."""
    return await to_thread(sites.list_sites, runner.database, runner.timeouts.site)


@router.post("/analyses", status_code=201)
async def submit_analysis(
    # The type documents the body. `admit` validates it, off the event loop and in the words of `analyze`.
    job: Annotated[SkipValidation[AnySpec], Body()],
    person: ThePerson,
    runner: TheRunner,
    response: Response,
) -> AnalysisDetail:
    """Start an analysis. The answer holds its id, and the seed and sites that were settled."""
    if person.role == "viewer":
        raise ForbiddenError("A viewer's token cannot submit analyses.")
    spec = await to_thread(admit, job, await list_sites(runner))
    analysis = await to_thread(analyses.create, runner.database, spec, person.name)
    runner.start(analysis)
    response.headers["Location"] = f"/v1/analyses/{analysis}"
    return await to_thread(analyses.detail, runner.database, analysis)


@router.get("/analyses")
async def list_analyses(
    runner: TheRunner,
    limit: Annotated[int, Query(ge=1, le=1000)] = 50,
    offset: Annotated[int, Query(ge=0, lt=2**31)] = 0,
) -> list[AnalysisStatus]:
    """The newest first."""
    return await to_thread(analyses.latest, runner.database, limit, offset)


@router.get("/analyses/{id}")
async def get_analysis(
    id: str,
    runner: TheRunner,
    wait: Annotated[float, Query(ge=0, le=MAX_WAIT_SECONDS, description="Seconds to wait for news.")] = 0,
    after: Annotated[int | None, Query(description="The last revision seen.")] = None,
) -> AnalysisDetail:
    """With `wait`, the answer is held until the analysis ends or, given `after`, until it changes."""
    async for _ in runner.analysis_signals.looks(id, wait):
        status = await to_thread(analyses.detail, runner.database, id)
        if status.state != "running" or (after is not None and status.revision > after):
            break
    return status


@router.get("/analyses/{id}/result", response_model=Result)
async def get_result(id: str, runner: TheRunner) -> Response:
    """409 while the analysis runs. One that failed answers with its error."""
    return Response(await to_thread(analyses.result, runner.database, id), media_type="application/json")


@router.post("/analyses/{id}/cancel")
async def cancel_analysis(id: str, person: ThePerson, runner: TheRunner) -> AnalysisDetail:
    """An analysis that has ended stays as it is."""
    owner = (await to_thread(analyses.detail, runner.database, id)).analyst
    if person.role != "administrator" and (person.role, person.name) != ("analyst", owner):
        raise ForbiddenError(
            "Only the analyst who submitted it, or an administrator, can cancel an analysis."
        )
    await runner.cancel(id, person.name)
    return await to_thread(analyses.detail, runner.database, id)
