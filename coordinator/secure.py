"""The coordinator's part in a secure sum: it relays the review, and adds up masked numbers.

A plan never sees this. To it the protected sites are one more site, which can answer any task that is a sum.
"""

from collections.abc import Generator, Mapping
from dataclasses import dataclass, field
from typing import Any, cast

from protocol.errors import AnalysisError
from protocol.failures import TOO_FAR, Failure
from protocol.methods.registry import parse_reply
from protocol.methods.tasks import Summary, Task
from protocol.secure.replies import MaskedSum, ReviewShare, Standing
from protocol.secure.statements import KEY_BYTES, open_statement
from protocol.secure.steps import MOST_REVIEW_STEPS, Pledge, Step, group_digest
from protocol.secure.words import added, as_bytes, summed
from protocol.wording import quoted

Reply = Summary | Failure
Rounds = Generator[Mapping[str, Task[Any]], Mapping[str, Reply], Reply]

_OF_THE_TOTAL = (
    *TOO_FAR,
    *(
        "min_rows",
        "min_cell",
        "min_peers",
        "max_levels",
        "max_parameter_share",
        "near_duplicates",
        "too_wide",
    ),
)
"""The refusals that are about all of the group's rows. Any other failure is one site's."""
_REMEDIES = {
    "unknown_peer": (
        "Its operator can add that key to `peers`, or the job's `sites` can leave one of them out."
    ),
    "roster_changed": (
        "Run the job on the same protected sites as before. To change them for good, every one of their "
        "operators runs `fedinfer agent renew`."
    ),
    **dict.fromkeys(("overflow", "false_total", "step_repeated"), ""),
}
_LOST = "A total without it would show its sums by subtraction, so submit the job again once it can answer."


@dataclass
class Group:
    pledges: tuple[Pledge, ...]
    """Of the sites that join, and of those that could have and answered alone."""
    roster: list[str]
    members: list[str]
    """The roster, but for sites that said openly that they bring no rows."""
    digest: str = field(init=False)
    _steps: int = 0

    def __post_init__(self) -> None:
        self.digest = group_digest(self.pledges)

    @classmethod
    def of(cls, standings: Mapping[str, Standing]) -> "Group":
        roster = [name for name, standing in standings.items() if standing.pledge.exchange_key]
        members = [name for name in roster if standings[name].reply is None]
        return cls(tuple(standing.pledge for standing in standings.values()), roster, members)

    @property
    def is_large_enough(self) -> bool:
        joined = (pledge for pledge in self.pledges if pledge.exchange_key)
        return len(self.members) > max((pledge.min_peers for pledge in joined), default=1)

    def review(self, task: Task[Any], stratified: bool) -> Rounds:
        """The group's answer to the `task` that opened it."""
        tasks = self.spread(task, pledges=self.pledges, stratified=stratified)
        for _ in range(MOST_REVIEW_STEPS):
            replies = yield tasks
            if failure := self._failure(replies):
                return failure
            shares = [cast(ReviewShare, replies[name]) for name in self.roster]
            consents = sum(int.from_bytes(bytes.fromhex(share.consent), "little") for share in shares)
            statement = shares[0].statement
            if statement and (text := open_statement(as_bytes(consents, KEY_BYTES), statement)):
                return parse_reply(text, task)
            tasks = self.spread(task, shares=tuple(share.share for share in shares))
        return Failure(code="min_cell")

    def spread(self, task: Task[Any], **fields: Any) -> dict[str, Task[Any]]:
        """The next step: the same task for the whole roster."""
        if not task.opens_sum and task.blank() is None:
            raise AnalysisError(
                f"The protected sites {quoted(self.members)} cannot take part: {task.title} needs each "
                "site's own answer, and they answer only in a total."
            )
        self._steps += 1
        step = Step.model_construct(group=self.digest, number=self._steps, **fields)
        return dict.fromkeys(self.roster, task.model_copy(update={"secure": step}))

    def total(self, task: Task[Any], replies: Mapping[str, Reply]) -> Reply:
        if failure := self._failure(replies):
            return failure
        words = added(cast(MaskedSum, replies[name]).words for name in self.roster)
        try:
            return cast(Summary | None, summed(words, task.blank())) or Failure(code="min_effective_rows")
        except ValueError:
            return Failure(code="invalid_reply")

    def _failure(self, replies: Mapping[str, Reply]) -> Failure | None:
        failures = {name: reply for name in self.roster if isinstance(reply := replies[name], Failure)}
        own = {n: f for n, f in failures.items() if f.status is not None and f.code not in _OF_THE_TOTAL}
        if not own:
            return next(iter(failures.values()), None)
        first = next(iter(own.values()))
        names = [name for name, failure in own.items() if failure == first]
        raise AnalysisError(
            f"The secure sum stopped, and disclosed nothing more. {'Sites' if len(names) > 1 else 'Site'} "
            f"{quoted(names)}: {first.sentence}. {_REMEDIES.get(first.code, _LOST)}".strip()
        )
