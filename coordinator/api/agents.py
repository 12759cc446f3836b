"""The routes that site agents call."""

from asyncio import to_thread

from fastapi import APIRouter, Depends

from coordinator.api.guards import SIGNATURE, Agent, AgentRoute, TheAgent, TheRunner
from coordinator.store import rounds, sites
from coordinator.store.rounds import Receipt
from protocol.api import Assignment, Enrolled, Enrolment, Poll, SignedReply, Work
from protocol.errors import AuthenticationError
from protocol.failures import Failure
from protocol.registry import Request, parse_reply
from protocol.signing import is_signed, reply_statement

enrolment_router = APIRouter(prefix="/v1", tags=["agents"])
router = APIRouter(
    prefix="/v1/agent", tags=["agents"], route_class=AgentRoute, dependencies=[Depends(SIGNATURE)]
)


@enrolment_router.post("/enrollments", status_code=201)
async def enrol(enrolment: Enrolment, runner: TheRunner) -> Enrolled:
    """Trade an invitation for the registration of the agent's public key."""
    return Enrolled(site=await to_thread(sites.enrol, runner.database, enrolment))


@router.post("/poll")
async def poll(poll: Poll, agent: TheAgent, runner: TheRunner) -> Work:
    """Held until there is work to give or to withdraw. Each call also shows that the site is alive."""
    await to_thread(sites.record_poll, runner.database, agent.site, poll)
    async for _ in runner.site_signals.looks(agent.site, min(poll.wait, runner.timeouts.site / 3)):
        work = await to_thread(rounds.work_for, runner.database, agent.site, poll.holding)
        if work.assignments or work.withdrawn:
            break
    return work


@router.put("/assignments/{id}/reply", status_code=204)
async def reply(id: str, signed: SignedReply, agent: TheAgent, runner: TheRunner) -> None:
    """Safe to repeat."""
    assignment = await to_thread(rounds.assignment_of, runner.database, agent.site, id)
    receipt = await to_thread(_vet, assignment, signed, agent)
    await to_thread(rounds.record_reply, runner.database, assignment, receipt)
    runner.analysis_signals.send(assignment.analysis)


def _vet(assignment: Assignment, signed: SignedReply, agent: Agent) -> Receipt:
    """A reply that does not fit its task is never stored, since it could hold anything."""
    statement = reply_statement(assignment, signed.reply)
    if not is_signed(agent.public_key, statement, signed.signature):
        raise AuthenticationError("The reply's signature is wrong.")
    parsed = parse_reply(signed.reply, Request.model_validate_json(assignment.request).task)
    if isinstance(parsed, Failure) and parsed.code == "invalid_reply":
        return Receipt(parsed.model_dump_json())
    return Receipt(signed.reply, agent.public_key, signed.signature)
