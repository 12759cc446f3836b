"""The routes that site agents call."""

from asyncio import to_thread

from coordinator.api.guards import TheAgent, TheRunner, agent_router, open_router
from coordinator.service.dispatch import Visit
from coordinator.store import keys, sites, topics, work
from protocol.errors import AuthenticationError
from protocol.service.api import Enrolled, Enrolment, Offer, PeerKeys, Poll, SignedReply, Succession, Work
from protocol.service.signing import is_signed, succession_statement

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
    visit = Visit(agent, poll.holding, poll.replies)
    async for _ in runner.signals.looks(topics.site(agent.site), min(poll.wait, runner.timeouts.poll)):
        found, visit = await runner.dispatch.visit(visit), Visit(agent, poll.holding)
        if found.assignments or found.withdrawn:
            break
    return found


@router.put("/assignments/{id}/reply", status_code=204)
def reply(id: str, signed: SignedReply, agent: TheAgent, runner: TheRunner) -> None:
    """Safe to repeat."""
    runner.dispatch.receive(agent, id, signed)


@router.post("/assignments/{id}/hold", status_code=204)
def hold(id: str, agent: TheAgent, runner: TheRunner) -> None:
    """Say that the reply is ready, and awaits the operator's approval."""
    work.record_hold(runner.database, runner.dispatch.assignment(agent, id))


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


@router.get("/peers")
def peers(agent: TheAgent, runner: TheRunner) -> PeerKeys:
    """Every site's public key, for an operator to confirm with that site and then name in `peers`."""
    found = runner.sites()
    return PeerKeys(keys={site.name: site.public_key for site in found if site.public_key})
