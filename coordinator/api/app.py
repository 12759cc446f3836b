"""Put the routes together, and turn every error into `application/problem+json`."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from coordinator.api import agents, analysts
from coordinator.api.body_limit import limit_bodies
from coordinator.runner import Runner
from protocol.api import Problem
from protocol.base import explain
from protocol.errors import FedinferError, LimitError, NotFoundError, SpecError
from protocol.version import VERSION

_PROBLEM = "application/problem+json"
_PROBLEMS: dict[int | str, dict[str, Any]] = {
    "default": {"description": "An error.", "content": {_PROBLEM: {"schema": Problem.model_json_schema()}}}
}


def create_app(runner: Runner) -> FastAPI:
    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        await runner.resume()
        yield

    app = FastAPI(
        title="fedinfer",
        version=VERSION,
        lifespan=lifespan,
        redoc_url=None,
        swagger_ui_oauth2_redirect_url=None,
        responses=_PROBLEMS,
    )
    app.state.runner = runner
    app.add_middleware(limit_bodies)
    app.add_api_route("/v1/health", health, tags=["service"])
    for router in (analysts.router, agents.enrolment_router, agents.router):
        app.include_router(router)
    for kind in (FedinferError, RequestValidationError, HTTPException, Exception):
        app.add_exception_handler(kind, _respond)
    return app


async def health() -> dict[str, str]:
    return {"status": "ok", "version": VERSION}


async def _respond(_: Request, error: Exception) -> Response:
    problem = _problem(error)
    headers = {"WWW-Authenticate": "Bearer"} if problem.status == 401 else getattr(error, "headers", None)
    return Response(problem.model_dump_json(), problem.status, headers, _PROBLEM)


def _problem(error: Exception) -> Problem:
    if isinstance(error, RequestValidationError):
        return Problem.of(SpecError(f"The request is not valid: {explain(error.errors())}"))
    if isinstance(error, HTTPException):
        status = HTTPStatus(error.status_code)
        code = {404: NotFoundError, 405: NotFoundError, 413: LimitError}.get(status, SpecError).code
        return Problem(title=status.phrase, status=status, detail=str(error.detail), code=code)
    if isinstance(error, FedinferError):
        return Problem.of(error)
    return Problem.of(FedinferError("The coordinator met an unexpected error. Its log has the detail."))
