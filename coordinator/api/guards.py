"""Who is calling. Credentials are checked by the route's class, before its body is parsed."""

import time
from asyncio import to_thread
from collections.abc import Awaitable, Callable, Coroutine
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import Depends, Request, Response
from fastapi.routing import APIRoute
from fastapi.security import APIKeyHeader, HTTPBearer

from coordinator.runner import Runner
from coordinator.store import people, sites
from coordinator.store.people import Person
from protocol.errors import AuthenticationError
from protocol.signing import CLOCK_TOLERANCE_SECONDS, RequestProof, is_signed, request_statement

BEARER = HTTPBearer(auto_error=False, scheme_name="token")
SIGNATURE = APIKeyHeader(name="Authorization", auto_error=False, scheme_name="site signature")


@dataclass(frozen=True)
class Agent:
    site: str
    public_key: str


async def _runner(request: Request) -> Runner:
    runner: Runner = request.app.state.runner
    return runner


async def _caller(request: Request) -> Any:
    return request.state.caller


TheRunner = Annotated[Runner, Depends(_runner)]
ThePerson = Annotated[Person, Depends(_caller)]
TheAgent = Annotated[Agent, Depends(_caller)]


async def _identify_person(request: Request) -> Person:
    bearer, database = await BEARER(request), (await _runner(request)).database
    if bearer is None:
        raise AuthenticationError("Send a token, as `Authorization: Bearer TOKEN`.")
    person = await to_thread(people.person_with, database, bearer.credentials)
    if person is None:
        raise AuthenticationError("The coordinator does not know this token.")
    return person


async def _identify_agent(request: Request) -> Agent:
    proof, database = RequestProof.parse(await SIGNATURE(request) or ""), (await _runner(request)).database
    site = await to_thread(sites.site_with, database, proof.public_key) if proof else None
    if not proof or not site:
        raise AuthenticationError("The request is not signed with the key of an enrolled site.")
    route = "/v1" + request.url.path.rpartition("/v1")[2]
    statement = await to_thread(request_statement, route, await request.body(), proof.time, proof.nonce)
    if not is_signed(proof.public_key, statement, proof.signature):
        raise AuthenticationError("The request's signature is wrong.")
    if abs(proof.time - time.time()) > CLOCK_TOLERANCE_SECONDS:
        raise AuthenticationError(f"The site's clock is over {CLOCK_TOLERANCE_SECONDS} seconds off.")
    nonce, expires_at = f"{proof.public_key}.{proof.nonce}", proof.time + 2 * CLOCK_TOLERANCE_SECONDS
    if not await to_thread(sites.spend_nonce, database, nonce, expires_at):
        raise AuthenticationError("This request has been sent before.")
    return Agent(site, proof.public_key)


def _guarded_by(identify: Callable[[Request], Awaitable[Any]]) -> type[APIRoute]:
    class GuardedRoute(APIRoute):
        def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
            handle = super().get_route_handler()

            async def guarded(request: Request) -> Response:
                request.state.caller = await identify(request)
                return await handle(request)

            return guarded

    return GuardedRoute


PersonRoute = _guarded_by(_identify_person)
AgentRoute = _guarded_by(_identify_agent)
