"""The routes that site agents call."""

from asyncio import to_thread

from coordinator.api.guards import TheAgent, TheRunner, agent_router, open_router
from coordinator.runner import Runner
from coordinator.store import keys, sites, topics, work
from coordinator.store.sites import Agent
from coordinator.store.work import Receipt
from protocol.api import Assignment, Enrolled, Enrolment, Offer, Poll, SignedReply, Succession, Work
from protocol.errors import AuthenticationError
from protocol.failures import Failure
from protocol.registry import Request, is_padded, parse_reply
from protocol.signing import is_signed, reply_statement, succession_statement

enrolment_router = open_router("agents")
router = agent_router()


@enrolment_router.post("/enrollments", status_code=201)
async def enrol(enrolment: Enrolment, runner: TheRunner) -> Enrolled:
    """Trade an invitation for the registration of the agent's public key."""
    return Enrolled(site=await to_thread(keys.enrol, runner.database, enrolment))


@router.post("/poll")
async def poll(poll: Poll, agent: TheAgent, runner: TheRunner) -> Work:
    """Held until there is work to give or to withdraw. It renews the lease of the site's open work."""
    if (poll.datasets, poll.version) != (agent.datasets, agent.version):
        await to_thread(sites.record_poll, runner.database, agent.site, poll)
    async for _ in runner.signals.looks(topics.site(agent.site), min(poll.wait, runner.timeouts.poll)):
        found = await to_thread(work.work_for, runner.database, agent, poll.holding)
        if found.assignments or found.withdrawn:
            break
    return found


@router.put("/assignments/{id}/reply", status_code=204)
async def reply(id: str, signed: SignedReply, agent: TheAgent, runner: TheRunner) -> None:
    """Safe to repeat."""
    await to_thread(_receive, runner, agent, id, signed)


@router.post("/assignments/{id}/hold", status_code=204)
def hold(id: str, agent: TheAgent, runner: TheRunner) -> None:
    """Say that the reply is ready, and awaits the operator's approval."""
    work.record_hold(runner.database, work.assignment_of(runner.database, agent.site, id))


@router.get("/site")
async def own_site(agent: TheAgent) -> Enrolled:
    """The site that this key speaks for."""
    return Enrolled(site=agent.site)


@router.put("/offer", status_code=204)
def offer(offer: Offer, agent: TheAgent, runner: TheRunner) -> None:
    """Tell analysts each dataset's column names and policy."""
    sites.record_offer(runner.database, agent.site, offer)


@router.put("/key", status_code=204)
def rotate_key(succession: Succession, agent: TheAgent, runner: TheRunner) -> None:
    """Replace the key that signs this request. It can never be used again."""
    new_key = succession.public_key
    if not is_signed(new_key, succession_statement(agent.public_key, new_key), succession.signature):
        raise AuthenticationError("The new key's signature is wrong.")
    keys.rotate(runner.database, agent.site, agent.public_key, new_key)


def _receive(runner: Runner, agent: Agent, id: str, signed: SignedReply) -> None:
    assignment = work.assignment_of(runner.database, agent.site, id)
    receipt = _vet(assignment, signed, agent)
    work.record_reply(runner.database, assignment, receipt)
    runner.metrics.replies.labels("failure" if receipt.failure else "summary").inc()


def _vet(assignment: Assignment, signed: SignedReply, agent: Agent) -> Receipt:
    """A reply that does not fit its task is never stored, since it could hold anything."""
    if not is_signed(agent.public_key, reply_statement(assignment, signed.reply), signed.signature):
        raise AuthenticationError("The reply's signature is wrong.")
    parsed = parse_reply(signed.reply, Request.model_validate_json(assignment.request).task)
    invalid = Failure(code="invalid_reply")
    if parsed == invalid or is_padded(signed.reply, parsed):
        return Receipt(invalid.model_dump_json(), invalid.sentence)
    sentence = parsed.sentence if isinstance(parsed, Failure) else None
    return Receipt(signed.reply, sentence, agent.public_key, signed.signature)
