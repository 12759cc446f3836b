"""Turn every error into `application/problem+json`."""

import logging
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from sqlalchemy.exc import InterfaceError, InternalError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from protocol.base import explain
from protocol.errors import UNEXPECTED, FedinferError, LimitError, NotFoundError, SpecError, UnreachableError
from protocol.service.api import Problem

log = logging.getLogger("fedinfer.coordinator")

_MEDIA_TYPE = "application/problem+json"
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}}
_OUTAGES = (OperationalError, InterfaceError, InternalError, PoolTimeoutError)
"""A write to a read-only PostgreSQL is an `InternalError`."""

DOCUMENTED: dict[int | str, dict[str, Any]] = {
    "default": {"description": "An error.", "content": {_MEDIA_TYPE: {"schema": Problem.model_json_schema()}}}
}


def answer_errors(app: FastAPI) -> None:
    for kind in (
        FedinferError,
        RequestValidationError,
        HTTPException,
        ClientDisconnect,
        *_OUTAGES,
        Exception,
    ):
        app.add_exception_handler(kind, _respond)


async def _respond(request: Request, error: Exception) -> Response:
    problem = _problem(error)
    request.app.state.runner.metrics.refusals.labels(problem.code).inc()
    if problem.status in (401, 403, 503):
        # The route's pattern, and not its path, since a stranger chooses the path.
        route, address = (
            getattr(request.scope.get("route"), "path", None),
            request.client and request.client.host,
        )
        log.warning("Refused a request", extra={"error": problem.code, "route": route, "address": address})
    headers = _HEADERS.get(problem.status) or getattr(error, "headers", None)
    return Response(problem.model_dump_json(), problem.status, headers, _MEDIA_TYPE)


def _problem(error: Exception) -> Problem:
    if isinstance(error, RequestValidationError):
        return Problem.of(SpecError(f"The request is not valid: {explain(error.errors())}"))
    if isinstance(error, ClientDisconnect):
        return Problem.of(SpecError("The request was cut short."))
    if isinstance(error, HTTPException):
        status = HTTPStatus(error.status_code)
        code = {404: NotFoundError, 405: NotFoundError, 413: LimitError}.get(status, SpecError).code
        return Problem(title=status.phrase, status=status, detail=str(error.detail), code=code)
    if isinstance(error, _OUTAGES):
        return Problem.of(UnreachableError("The coordinator cannot reach its database, or write to it."))
    if isinstance(error, FedinferError):
        return Problem.of(error)
    return Problem.of(FedinferError(UNEXPECTED))
