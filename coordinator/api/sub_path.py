"""Keep the addresses that we give out right where a proxy serves us under a path such as /fed/."""

import re
from urllib.parse import urlsplit

from fastapi import APIRouter, Response
from fastapi.openapi.docs import get_swagger_ui_html
from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

DOCS_FILES = "static-offline-docs"
_PREFIX = re.compile(r"(/[\w.~%-]+)+", re.ASCII)

router = APIRouter(include_in_schema=False)


@router.get("/docs")
async def docs() -> Response:
    """FastAPI's own page names its files from the root."""
    return get_swagger_ui_html(
        title="fedinfer API",
        openapi_url="openapi.json",
        swagger_js_url=f"{DOCS_FILES}/swagger-ui-bundle.js",
        swagger_css_url=f"{DOCS_FILES}/swagger-ui.css",
        swagger_favicon_url="dashboard/icon.svg",
        swagger_ui_parameters={"validatorUrl": None},
    )


def mend_locations(app: ASGIApp) -> ASGIApp:
    async def mended(scope: Scope, receive: Receive, send: Send) -> None:
        async def mending(message: Message) -> None:
            if message["type"] == "http.response.start" and message["status"] in (201, 307):
                headers = MutableHeaders(scope=message)
                if location := headers.get("location"):
                    mend = _prefixed if message["status"] == 201 else _relative
                    headers["location"] = mend(location, scope)
            await send(message)

        await app(scope, receive, mending)

    return mended


def _prefixed(path: str, scope: Scope) -> str:
    """Programs append this one to the coordinator's address, so it cannot become relative."""
    prefix = Headers(scope=scope).get("x-forwarded-prefix", "").rstrip("/")
    return prefix + path if _PREFIX.fullmatch(prefix) else path


def _relative(url: str, scope: Scope) -> str:
    """The router redirects a stray slash to a whole URL, which lacks the proxy's path and often its port."""
    target = urlsplit(url)
    to_root = "../" * (scope["raw_path"].count(b"/") - 1) or "./"
    return to_root + target.path.lstrip("/") + (f"?{target.query}" if target.query else "")
