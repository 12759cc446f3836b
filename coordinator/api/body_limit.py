"""Refuse an oversized body as it arrives. Starlette's own limit answers in plain text, not as a problem."""

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from protocol.limits import MAX_REQUEST_BYTES


def limit_bodies(app: ASGIApp) -> ASGIApp:
    async def limited(scope: Scope, receive: Receive, send: Send) -> None:
        declared = int(Headers(scope=scope).get("content-length", 0)) if scope["type"] == "http" else 0
        received = 0

        async def counted() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if max(declared, received) > MAX_REQUEST_BYTES:
                raise HTTPException(413, f"A request's body may have at most {MAX_REQUEST_BYTES:,} bytes.")
            return message

        await app(scope, counted, send)

    return limited
