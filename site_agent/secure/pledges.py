"""Make a site's own pledge, and check the others' before it sums with them."""

from collections import Counter

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from protocol.secure.steps import Pledge, Step, group_digest
from protocol.service.signing import is_signed, public_key_of, sign
from site_agent.guards.policy import Policy
from site_agent.secure.masks import exchange_key_of
from site_agent.secure.sessions import Roster, Session


class RefusedError(Exception):
    def __init__(self, code: str, *sites: str) -> None:
        self.code, self.sites = code, sites


def make_pledge(
    key: Ed25519PrivateKey, site: str, opening: str, policy: Policy, session: Session | None, remembered: int
) -> Pledge:
    """Without a `session`, the site answers alone."""
    pledge = Pledge(
        site=site,
        public_key=public_key_of(key),
        exchange_key=exchange_key_of(session.private_key) if session else None,
        min_peers=policy.min_peers,
        min_cell=policy.min_cell,
        remembered=remembered,
        signature="0" * 128,
    )
    return pledge.model_copy(update={"signature": sign(key, _statement(opening, pledge))})


def check_roster(step: Step, session: Session, own_key: str, policy: Policy) -> Roster:
    """Every site that joins is a named peer, and signed its pledge for this very task and analysis."""
    labels = {key: label for label, key in policy.peers.items()}
    joined = [pledge for pledge in step.pledges if pledge.exchange_key]
    keys = [pledge.exchange_key or "" for pledge in joined]
    others = [pledge for pledge in step.pledges if pledge.public_key != own_key]
    if strangers := [p.site for p in others if p.exchange_key and p.public_key not in labels]:
        raise RefusedError("unknown_peer", *strangers)
    others = [pledge for pledge in others if pledge.public_key in labels]
    checked = [p for p in step.pledges if p.public_key in labels or p.public_key == own_key]
    own = [(p.public_key, p.exchange_key) for p in step.pledges if p.public_key == own_key]
    if (
        step.group != group_digest(step.pledges)
        or own != [(own_key, exchange_key_of(session.private_key))]
        or max(Counter([*keys, *(pledge.public_key for pledge in step.pledges)]).values()) > 1
        or not all(is_signed(p.public_key, _statement(session.opening, p), p.signature) for p in checked)
    ):
        raise RefusedError("false_total")
    if len(joined) <= policy.min_peers:
        raise RefusedError("min_peers")
    peers = [pledge for pledge in others if pledge.exchange_key]
    return Roster(
        group=step.group,
        public_keys=tuple(pledge.public_key for pledge in joined),
        exchange_keys=tuple(keys),
        position=[pledge.public_key for pledge in joined].index(own_key),
        joined=tuple(labels[pledge.public_key] for pledge in peers),
        alone=tuple(labels[pledge.public_key] for pledge in others if not pledge.exchange_key),
        stratified=step.stratified,
        min_cell=max(pledge.min_cell for pledge in joined),
        remembered=max(pledge.remembered for pledge in joined),
        sites=tuple(pledge.site for pledge in peers),
    )


def _statement(opening: str, pledge: Pledge) -> bytes:
    return f"fedinfer pledge 1 {opening} {pledge.model_dump_json(exclude={'signature'})}".encode()
