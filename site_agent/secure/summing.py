"""Answer a task under a policy with secure sums. The worker gives numbers, and this masks them."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from pydantic import TypeAdapter
from pydantic_core import from_json, to_json

from protocol.failures import Failure
from protocol.methods.registry import reply_text
from protocol.secure.replies import Standing
from protocol.secure.steps import Step
from protocol.secure.words import shape_of
from protocol.service.signing import public_key_of
from site_agent.guards.policy import Policy
from site_agent.secure.pledges import RefusedError, check_roster, make_pledge
from site_agent.secure.sessions import Answered, Roster, Session, Sessions
from site_agent.secure.shares import Masking
from site_agent.worker_messages import Answer, Job, Seat, Stance

Compute = Callable[[Job], Answer]

_SECURE: TypeAdapter[Step | Literal["alone"] | None] = TypeAdapter(Step | Literal["alone"] | None)


@dataclass(frozen=True)
class Summing:
    sessions: Sessions
    site: str
    key: Ed25519PrivateKey
    dataset: str
    policy: Policy
    compute: Compute

    def answer(self, job: Job) -> Answer:
        if self.policy.secure_sum == "never":
            return self.compute(job)
        try:
            request = from_json(job.request, cache_strings=False)
            secure = _SECURE.validate_python(request["task"].pop("secure", None))
        except (ValueError, TypeError, KeyError, AttributeError):
            return Answer.failing("unsupported_task")
        plain = replace(job, request=to_json(request).decode(), alone=secure == "alone")
        opening = _digest(plain)
        if not isinstance(secure, Step):
            answer = self.compute(plain)
            return self._stand(job, opening, answer, answer.stance) if answer.stance else answer
        try:
            return self._step(plain, secure, opening, _digest(job))
        except RefusedError as refusal:
            return Answer(reply_text(Failure(code=refusal.code, columns=refusal.sites)), refusal.code)

    def _stand(self, job: Job, opening: str, answer: Answer, stance: Stance) -> Answer:
        session = self.sessions.open(opening, job.analysis, self.dataset) if stance.joins else None
        pledge = make_pledge(self.key, self.site, opening, self.policy, session, stance.remembered)
        return replace(answer, reply=reply_text(Standing(pledge=pledge, reply=answer.reply or None)))

    def _step(self, job: Job, step: Step, opening: str, request: str) -> Answer:
        while True:
            session = self.sessions.find(opening) if step.pledges else self.sessions.find("", step.group)
            if session is None or (session.analysis, session.dataset) != (job.analysis, self.dataset):
                raise RefusedError("false_total")
            if (last := session.answered) and last.request == request:
                return Answer(last.reply, last.code)
            if last and (step.number <= last.number or step.pledges):
                raise RefusedError("step_repeated")
            if not last and (step.shares or not step.pledges):
                raise RefusedError("false_total")
            answer, moved = self._advance(job, step, session, request)
            if self.sessions.replace(session, moved):
                return answer

    def _advance(self, job: Job, step: Step, session: Session, request: str) -> tuple[Answer, Session]:
        own_key = public_key_of(self.key)
        roster = session.roster or check_roster(step, session, own_key, self.policy)
        if not {own_key, *self.policy.peers.values()}.issuperset(roster.public_keys):
            raise RefusedError("unknown_peer", "a site that has been taken off the list")
        totals, hiding = None, bytes.fromhex(session.hiding_key)
        if step.shares:
            if not session.answered or not session.answered.shape:
                raise RefusedError("false_total")
            before = Masking(session.private_key, roster, session.answered.request)
            totals, hiding = before.totals(step.shares, session.answered.shape, hiding)
        answer = self.compute(replace(job, seat=replace(_seat(roster), state=session.state, totals=totals)))
        if step.pledges and not answer.contribution:
            # Nothing was masked, so the site is still free to join another roster.
            return _with_sites_named(answer, roster), session
        shape, state = None, session.state
        if contribution := answer.contribution:
            masking, state = Masking(session.private_key, roster, request), contribution.state
            if not contribution.is_open:
                shape = dict(shape_of(contribution.sections))
                reply = reply_text(masking.review_share(contribution, self.key, hiding))
            else:
                reply = reply_text(masking.open_sum(contribution))
            answer = replace(
                answer, reply=reply, contribution=None, peers=_described(roster) if step.pledges else ()
            )
        last = Answered(
            number=step.number, request=request, reply=answer.reply, code=answer.code, shape=shape
        )
        changes = {"roster": roster, "hiding_key": hiding.hex(), "state": state, "answered": last}
        return answer, session.model_copy(update=changes)


def _described(roster: Roster) -> tuple[str, ...]:
    keys = [key for position, key in enumerate(roster.public_keys) if position != roster.position]
    return tuple(f"{site} ({key})" for site, key in zip(roster.sites, keys, strict=True))


def _with_sites_named(answer: Answer, roster: Roster) -> Answer:
    """The operator's name for a peer may not be the coordinator's."""
    if answer.code != "roster_changed":
        return answer
    failure, names = (
        Failure.model_validate_json(answer.reply),
        dict(zip(roster.joined, roster.sites, strict=True)),
    )
    named = tuple(names.get(label, label) for label in failure.columns)
    return replace(answer, reply=reply_text(failure.model_copy(update={"columns": named})))


def _seat(roster: Roster) -> Seat:
    return Seat(
        roster.group, roster.joined, roster.alone, roster.stratified, roster.min_cell, roster.remembered
    )


def _digest(job: Job) -> str:
    return hashlib.sha256(f"{json.dumps([job.analysis, job.analyst])}{job.request}".encode()).hexdigest()
