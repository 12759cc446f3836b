"""Refuse an oversized body as it arrives. Starlette's own limit answers in plain text, not as a problem."""

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from protocol.limits import MAX_REQUEST_BYTES, MAX_SMALL_REQUEST_BYTES

_LARGE_ROUTES = ("/analyses", "/reply", "/offer")


def limit_bodies(app: ASGIApp) -> ASGIApp:
    async def limited(scope: Scope, receive: Receive, send: Send) -> None:
        declared = int(Headers(scope=scope).get("content-length", 0)) if scope["type"] == "http" else 0
        limit = (
            MAX_REQUEST_BYTES if scope.get("path", "").endswith(_LARGE_ROUTES) else MAX_SMALL_REQUEST_BYTES
        )
        received = 0

        async def counted() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if max(declared, received) > limit:
                raise HTTPException(413, f"This request's body may have at most {limit:,} bytes.")
            return message

        await app(scope, counted, send)

    return limited
