"""The routes by which the dashboard signs a person on and off."""

from typing import TYPE_CHECKING, Annotated

from fastapi import Depends, Request, Response

from coordinator.api.guards import TheRunner, bearer_token, open_router, person_router
from coordinator.store import people
from protocol.errors import NotFoundError
from protocol.service.api import NewToken
from protocol.service.sign_on import SignOnFinish, SignOnOffer, SignOnStart, SignOnStarted

if TYPE_CHECKING:
    from coordinator.sign_on.flow import SignOn

entering = open_router("sign-on")
leaving = person_router("sign-on", "viewer")


@entering.get("/sign-on")
async def offer_sign_on(request: Request) -> SignOnOffer:
    """Whether people can sign on here."""
    sign_on = request.app.state.sign_on
    return SignOnOffer(provider=sign_on and sign_on.settings.label)


@entering.post("/sign-on/start")
async def start_sign_on(start: SignOnStart, request: Request) -> SignOnStarted:
    """Where to send the browser, and what it must keep meanwhile."""
    return await _sign_on(request).start(start.redirect_uri)


@entering.post("/sign-on/finish", status_code=201)
async def finish_sign_on(finish: SignOnFinish, request: Request, response: Response) -> NewToken:
    """Trade the code that the browser has brought back for a token that expires."""
    response.headers["Cache-Control"] = "no-store"
    return await _sign_on(request).finish(finish)


@leaving.post("/sign-out", status_code=204)
def sign_out(token: Annotated[str, Depends(bearer_token)], runner: TheRunner) -> None:
    """End the token that this is sent with, if it came from signing on. Any other stays good."""
    people.end_sign_on(runner.database, token)


def _sign_on(request: Request) -> "SignOn":
    sign_on: SignOn | None = request.app.state.sign_on
    if sign_on is None:
        raise NotFoundError("This coordinator has no single sign-on. Ask its administrator for a token.")
    return sign_on
