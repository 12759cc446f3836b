"""The routes that administrators call."""

from coordinator.api.guards import ThePerson, TheRunner, person_router
from coordinator.api.paging import Limit, Offset
from coordinator.store import events, keys, people
from protocol.service.api import Event, Invitation, InvitationRequest, NewToken, TokenInfo, TokenRequest

router = person_router("administrators", "administrator")


@router.post("/invitations", status_code=201)
def invite_site(request: InvitationRequest, person: ThePerson, runner: TheRunner) -> Invitation:
    """A single-use invitation for a site's agent."""
    invitation = keys.invite(runner.database, request.site, request.hours * 3600, person.name)
    return Invitation(site=request.site, invitation=invitation)


@router.post("/sites/{name:path}/revoke", status_code=204)
def revoke_site(name: str, person: ThePerson, runner: TheRunner) -> None:
    """End the site's key, its invitations and its open work."""
    keys.revoke(runner.database, name, person.name)


@router.post("/tokens", status_code=201)
def create_token(request: TokenRequest, person: ThePerson, runner: TheRunner) -> NewToken:
    return people.create_token(runner.database, request, person.name)


@router.get("/tokens")
def list_tokens(runner: TheRunner) -> list[TokenInfo]:
    return people.list_tokens(runner.database)


@router.post("/tokens/{id:path}/revoke")
def revoke_tokens(id: str, person: ThePerson, runner: TheRunner) -> list[TokenInfo]:
    """Revoke the token with this id, or all of the person with this name."""
    return people.revoke_tokens(runner.database, id, person.name)


@router.get("/events")
def list_events(runner: TheRunner, limit: Limit = 50, offset: Offset = 0) -> list[Event]:
    """Who did what, the newest first."""
    return events.latest(runner.database, limit, offset)
