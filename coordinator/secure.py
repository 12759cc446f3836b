"""The coordinator's part in a secure sum: it relays the review, and adds up masked numbers.

A plan never sees this. To it the protected sites are one more site, which can answer any task that is a sum.
"""

from collections.abc import Collection, Generator, Mapping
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
_NO_USE_WAITING = (
    *("unknown_peer", "roster_changed", "not_in_study", "data_not_approved", "study_used_up"),
    *("overflow", "false_total", "step_repeated", "invalid_reply"),
    *("max_summaries", "max_curves", "max_row_sets"),
)
_LOST = (
    "The others cannot go on without it, since subtracting the two totals would show its own sums. Submit "
    "the job again once it can answer."
)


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
            if self._steps == 1 and (newcomers := self._newcomers(replies)):
                return Failure(code="roster_changed", columns=newcomers)
            if failure := self._failure(replies):
                return failure
            if found := self._stated(task, replies):
                return found
            tasks = self._passed_on(task, replies)
        return Failure(code="min_cell")

    def spread(self, task: Task[Any], **fields: Any) -> dict[str, Task[Any]]:
        """The next step: the same task for the whole roster."""
        if not (task.opens_sum or task.hides_total) and task.blank() is None:
            raise AnalysisError(
                f"The protected sites {quoted(self.members)} cannot take part: {task.title} needs each "
                "site's own answer, and they answer only as part of a total."
            )
        self._steps += 1
        step = Step.model_construct(group=self.digest, number=self._steps, **fields)
        return dict.fromkeys(self.roster, task.model_copy(update={"secure": step}))

    def total(self, task: Task[Any], replies: Mapping[str, Reply]) -> Rounds:
        """A total that is hidden takes one more round, in which the sites read it and state its summary."""
        if task.hides_total and not self._failure(replies):
            replies = yield self._passed_on(task, replies)
        if failure := self._failure(replies):
            return failure
        found = self._stated(task, replies) if task.hides_total else self._added(task, replies)
        found = found or Failure(code="invalid_reply")
        if isinstance(found, Failure) and found.code not in _OF_THE_TOTAL:
            raise stopped("At some protected site", found)
        return found

    def _added(self, task: Task[Any], replies: Mapping[str, Reply]) -> Reply | None:
        words = added(cast(MaskedSum, replies[name]).words for name in self.roster)
        try:
            return summed(words, cast(Summary, task.blank()))
        except ValueError:
            return None

    def _stated(self, task: Task[Any], replies: Mapping[str, Reply]) -> Reply | None:
        """The group's summary, if all have consented to it."""
        shares = [cast(ReviewShare, replies[name]) for name in self.roster]
        consents = sum(int.from_bytes(bytes.fromhex(share.consent), "little") for share in shares)
        text = shares[0].statement and open_statement(as_bytes(consents, KEY_BYTES), shares[0].statement)
        return parse_reply(text, task) if text else None

    def _passed_on(self, task: Task[Any], replies: Mapping[str, Reply]) -> dict[str, Task[Any]]:
        return self.spread(task, shares=tuple(cast(ReviewShare, replies[name]).share for name in self.roster))

    def _newcomers(self, replies: Mapping[str, Reply]) -> tuple[str, ...]:
        """The sites that the others have never summed with, if they are all that stands in the way."""
        failures = {name: reply for name in self.roster if isinstance(reply := replies[name], Failure)}
        named = {site for failure in failures.values() for site in failure.columns}
        is_all = all(f.code == "roster_changed" for f in failures.values())
        return tuple(sorted(named)) if is_all and named == set(self.roster) - failures.keys() else ()

    def _failure(self, replies: Mapping[str, Reply]) -> Failure | None:
        failures = {name: reply for name in self.roster if isinstance(reply := replies[name], Failure)}
        own = {n: f for n, f in failures.items() if f.status is not None and f.code not in _OF_THE_TOTAL}
        if not own:
            return next(iter(failures.values()), None)
        first = next(iter(own.values()))
        names = [name for name, failure in own.items() if failure == first]
        raise stopped(f"{'Sites' if len(names) > 1 else 'Site'} {quoted(names)}", first)


def stopped(who: str, failure: Failure) -> AnalysisError:
    advice = "" if failure.code in _NO_USE_WAITING else _LOST
    return AnalysisError(
        f"The secure sum stopped, and disclosed nothing more. {who}: {failure.explanation} {advice}".strip()
    )


@dataclass(frozen=True)
class Formed:
    """What came of the sites' pledges."""

    replies: dict[str, Reply]
    """Of the sites that are not in the group."""
    group: Group | None = None
    total: Reply | None = None
    doubt: str | None = None
    """Why there is no group, although some sites wanted one."""


def form_group(
    standings: Mapping[str, Standing], task: Task[Any], own_fits: Collection[str], stratified: bool
) -> Generator[Mapping[str, Task[Any]], Mapping[str, Reply], Formed]:
    """A site that no group can take is asked to answer alone, with the rows that its policy allows."""
    replies = {name: parse_reply(s.reply, task) for name, s in standings.items() if s.reply is not None}
    apart = dict.fromkeys(
        (name for name in standings if name in own_fits and name not in replies), Failure(code="protected")
    )
    while True:
        group = Group.of({name: standing for name, standing in standings.items() if name not in apart})
        total = (
            (yield from group.review(task, stratified))
            if group.is_large_enough
            else Failure(code="min_peers")
        )
        if not isinstance(total, Failure) or total.code != "roster_changed":
            break
        apart |= dict.fromkeys(total.columns, total)
    is_formed = not isinstance(total, Failure) or total.status is None
    if isinstance(total, Failure) and not is_formed:
        apart |= dict.fromkeys(group.members, total)
    asked = [name for name in apart if name not in replies]
    answers = (yield dict.fromkeys(asked, task.model_copy(update={"secure": "alone"}))) if asked else {}
    for name in asked:
        is_unable = isinstance(reply := answers[name], Failure) and reply.code == "protected"
        if is_unable and apart[name].code == "roster_changed":
            raise stopped("The other protected sites", apart[name])
        replies[name] = apart[name] if is_unable else reply
    if is_formed:
        return Formed(replies, group, total)
    return Formed(replies, doubt=_no_group(group.members, cast(Failure, total)) if group.members else None)


def _no_group(members: list[str], failure: Failure) -> str:
    return (
        f"{quoted(members)} could not form a secure sum. For each of them, {failure.sentence}. Each has "
        "instead answered alone, with the rows that its policy allows, or is left out."
    )
