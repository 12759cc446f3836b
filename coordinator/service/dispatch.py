"""Take the sites' replies, and give them their work."""

import random
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any

from coordinator.service.batching import Batcher
from coordinator.service.metrics import Metrics
from coordinator.store import sites, work
from coordinator.store.database import Database
from coordinator.store.sites import Agent
from coordinator.store.work import Receipt
from protocol.errors import AuthenticationError, NotFoundError
from protocol.failures import Failure
from protocol.methods.registry import Request, is_padded, parse_reply
from protocol.methods.tasks import Task
from protocol.service.api import Assignment, SignedReply, Work
from protocol.service.signing import is_signed, reply_statement

_INVALID = Failure(code="invalid_reply")
_MOST_IN_ANSWER = 100
_MOST_HELD = 5_000


@dataclass(frozen=True)
class Visit:
    """One look at a site's work, after storing the replies that it brought."""

    agent: Agent
    holding: Collection[str]
    replies: Mapping[str, SignedReply] = field(default_factory=dict)


class Dispatch:
    def __init__(self, database: Database, metrics: Metrics) -> None:
        self._database, self._metrics = database, metrics
        self.admit = Batcher(partial(sites.admit, database))
        self.visit = Batcher(self._serve)

    def assignment(self, agent: Agent, id: str) -> Assignment:
        with self._database.read() as connection:
            found = work.with_ids(connection, [id]).get((agent.site, id))
        if found is None:
            raise NotFoundError("This site has no such assignment.")
        return found

    def receive(self, agent: Agent, id: str, signed: SignedReply) -> None:
        assignment = self.assignment(agent, id)
        self._store([(assignment, _vet(assignment, signed, agent))])

    def _serve(self, visits: Sequence[Visit]) -> list[Work | Exception]:
        refusals = self._take_replies(visits) if any(visit.replies for visit in visits) else {}
        with self._database.read() as connection:
            still_open = work.open_ids(connection, {visit.agent.public_key for visit in visits})
            wanted = [_next_ids(still_open.get(visit.agent.public_key, set()), visit) for visit in visits]
            fresh = work.with_ids(connection, set().union(*wanted))
        outcomes: list[Work | Exception] = []
        for position, (visit, ids) in enumerate(zip(visits, wanted, strict=True)):
            if (own := still_open.get(visit.agent.public_key)) is None:
                # A poll may be held while its key is revoked or replaced.
                outcomes.append(AuthenticationError("The key was revoked or replaced."))
                continue
            given = [assignment for (_, id), assignment in fresh.items() if id in ids] if ids else []
            withdrawn = [held for held in visit.holding if held not in own]
            is_partial = bool(own.difference(visit.holding, ids))
            outcomes.append(
                refusals.get(position)
                or Work(assignments=given, withdrawn=withdrawn, takes_replies=True, is_partial=is_partial)
            )
        return outcomes

    def _take_replies(self, visits: Sequence[Visit]) -> dict[int, Exception]:
        """The errors of the visits whose replies are not theirs to give, by position."""
        with self._database.read() as connection:
            known = work.with_ids(connection, [id for visit in visits for id in visit.replies])
        vetted, refusals = [], dict[int, Exception]()
        for position, visit in enumerate(visits):
            own = [
                (known[key], signed)
                for id, signed in visit.replies.items()
                if (key := (visit.agent.site, id)) in known
            ]
            try:
                vetted += [(assignment, _vet(assignment, signed, visit.agent)) for assignment, signed in own]
            except Exception as error:
                # Whatever one site sends, the others in the batch must not pay for it.
                refusals[position] = error
        self._store(vetted)
        return refusals

    def _store(self, replies: Sequence[tuple[Assignment, Receipt]]) -> None:
        if replies:
            work.record_replies(self._database, replies)
        for _, receipt in replies:
            self._metrics.replies.labels("failure" if receipt.failure else "summary").inc()


def _next_ids(still_open: set[str], visit: Visit) -> set[str]:
    """A site that has many open gets them a part at a time, and never more than a poll can list."""
    room = min(_MOST_IN_ANSWER, max(0, _MOST_HELD - len(visit.holding)))
    unlisted = still_open.difference(visit.holding)
    # By lot, since an agent that keeps its polls small would otherwise get the same part every time.
    return unlisted if len(unlisted) <= room else set(random.sample(list(unlisted), room))


def _vet(assignment: Assignment, signed: SignedReply, agent: Agent) -> Receipt:
    """A reply that does not fit its task is never stored, since it could hold anything."""
    if not is_signed(agent.public_key, reply_statement(assignment, signed.reply), signed.signature):
        raise AuthenticationError("The reply's signature is wrong.")
    parsed = parse_reply(signed.reply, _task(assignment.request))
    if parsed == _INVALID or is_padded(signed.reply, parsed):
        return Receipt(_INVALID.model_dump_json(), _INVALID.sentence)
    sentence = parsed.sentence if isinstance(parsed, Failure) else None
    return Receipt(signed.reply, sentence, agent.public_key, signed.signature)


@lru_cache(8)
def _task(request: str) -> Task[Any]:
    """Most rounds ask every site the same."""
    return Request.model_validate_json(request).task
