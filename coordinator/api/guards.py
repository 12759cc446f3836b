"""Who is calling, and whether they may. The route's class checks this before the body is parsed."""

import time
from asyncio import to_thread
from collections.abc import Awaitable, Callable, Coroutine
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, get_args

from fastapi import APIRouter, Depends, Request, Response
from fastapi.routing import APIRoute
from fastapi.security import APIKeyHeader, HTTPBearer

from coordinator.api.rate_limit import RateLimit
from coordinator.service.runner import Runner
from coordinator.store import people, sites
from coordinator.store.sites import Agent
from protocol.errors import AuthenticationError, ForbiddenError, NotFoundError
from protocol.service.api import Caller, Role
from protocol.service.signing import CLOCK_TOLERANCE_SECONDS, RequestProof, is_signed, request_statement

_BEARER = HTTPBearer(auto_error=False, scheme_name="token")
_SIGNATURE = APIKeyHeader(name="Authorization", auto_error=False, scheme_name="site signature")
_QUICK_BODY_BYTES = 2**16
_SITE_RATE_FACTOR = 10
_FAILURES_PER_SECOND = 10


@dataclass(frozen=True)
class RateLimits:
    people: RateLimit
    sites: RateLimit
    failures: RateLimit
    """By address. Only failures count, so that a stranger cannot lock out others behind the same proxy."""

    @classmethod
    def of(cls, per_second: float) -> "RateLimits":
        rates = (per_second, _SITE_RATE_FACTOR * per_second, _FAILURES_PER_SECOND)
        return cls(*map(RateLimit, rates))


async def _runner(request: Request) -> Runner:
    runner: Runner = request.app.state.runner
    return runner


async def _caller(request: Request) -> Any:
    return request.state.caller


TheRunner = Annotated[Runner, Depends(_runner)]
ThePerson = Annotated[Caller, Depends(_caller)]
TheAgent = Annotated[Agent, Depends(_caller)]


def open_router(tag: str) -> APIRouter:
    return APIRouter(prefix="/v1", tags=[tag], route_class=_guarded_by(_anyone))


def person_router(tag: str, least: Role) -> APIRouter:
    """For tokens with this role or a higher one."""
    route = _guarded_by(partial(_identify_person, least))
    return APIRouter(prefix="/v1", tags=[tag], route_class=route, dependencies=[Depends(_BEARER)])


def agent_router() -> APIRouter:
    route = _guarded_by(_identify_agent)
    return APIRouter(
        prefix="/v1/agent", tags=["agents"], route_class=route, dependencies=[Depends(_SIGNATURE)]
    )


async def _anyone(request: Request) -> None:
    return None


async def bearer_token(request: Request) -> str:
    if (bearer := await _BEARER(request)) is None:
        raise AuthenticationError("Send a token, as `Authorization: Bearer TOKEN`.")
    return bearer.credentials


async def _identify_person(least: Role, request: Request) -> Caller:
    token, sign_on = await bearer_token(request), request.app.state.sign_on
    # A provider's token has three parts, and ours have no dot, so ours never wait for the provider.
    if sign_on and token.count(".") == 2:
        person: Caller = await sign_on.holder_of(token)
    else:
        person = await to_thread(people.holder_of, (await _runner(request)).database, token)
    request.app.state.limits.people.spend(person.name)
    if get_args(Role).index(person.role) > get_args(Role).index(least):
        raise ForbiddenError(f"This needs the role {least!r}, and the token's is {person.role!r}.")
    return person


async def _identify_agent(request: Request) -> Agent:
    proof, runner = RequestProof.parse(await _SIGNATURE(request) or ""), await _runner(request)
    if not proof:
        raise AuthenticationError("The request is not signed with the key of an enrolled site.")
    if int(request.headers.get("content-length", _QUICK_BODY_BYTES)) < _QUICK_BODY_BYTES:
        _check_proof(proof, request.url.path, await request.body())
    else:
        # A large body is read for an enrolled key only, and hashed off the event loop.
        await to_thread(sites.require_enrolled, runner.database, proof.public_key)
        await to_thread(_check_proof, proof, request.url.path, await request.body())
    agent = await runner.dispatch.admit(proof)
    request.app.state.limits.sites.spend(agent.site)
    return agent


def _check_proof(proof: RequestProof, path: str, body: bytes) -> None:
    statement = request_statement("/v1" + path.rpartition("/v1")[2], body, proof.time, proof.nonce)
    if not is_signed(proof.public_key, statement, proof.signature):
        raise AuthenticationError("The request's signature is wrong.")
    if abs(proof.time - int(time.time())) > CLOCK_TOLERANCE_SECONDS:
        raise AuthenticationError(
            f"The site's clock is over {CLOCK_TOLERANCE_SECONDS} seconds off. Set it right, for example "
            "with NTP."
        )


def _guarded_by(identify: Callable[[Request], Awaitable[Any]]) -> type[APIRoute]:
    class GuardedRoute(APIRoute):
        def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
            handle = super().get_route_handler()

            async def guarded(request: Request) -> Response:
                try:
                    request.state.caller = await identify(request)
                    # PostgreSQL cannot even look for a NUL.
                    if any("\0" in part for part in request.path_params.values()):
                        raise NotFoundError("A name cannot hold a control character.")
                    return await handle(request)
                except AuthenticationError:
                    request.app.state.limits.failures.spend(request.client.host if request.client else "")
                    raise

            return guarded

    return GuardedRoute
