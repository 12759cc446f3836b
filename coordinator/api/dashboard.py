"""Serve the dashboard's files. They hold no data: the page signs in and calls the API like any client."""

from functools import cache
from importlib.resources import files
from pathlib import PurePath

from fastapi import APIRouter, Response

from coordinator.report.pages import stylesheet
from protocol.errors import NotFoundError

# Not guessed, since Windows may have scripts registered as plain text.
_TYPES = {".css": "text/css", ".html": "text/html", ".js": "text/javascript", ".svg": "image/svg+xml"}
_HEADERS = {
    "Cache-Control": "no-cache",
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}

router = APIRouter(include_in_schema=False)


@router.get("/")
def home() -> Response:
    return asset("index.html")


@router.get("/dashboard/{name}")
def asset(name: str) -> Response:
    if name not in _assets():
        raise NotFoundError("The dashboard has no such file.")
    return Response(_assets()[name], headers=_HEADERS, media_type=_TYPES[PurePath(name).suffix])


@cache
def _assets() -> dict[str, bytes]:
    folder = files("coordinator").joinpath("dashboard")
    found = {file.name: file.read_bytes() for file in folder.iterdir() if file.name.endswith(tuple(_TYPES))}
    return found | {"report.css": stylesheet().encode()}
