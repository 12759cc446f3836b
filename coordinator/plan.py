"""What a plan is: a generator with no I/O that yields rounds, gets the replies, and returns its findings.

    def plan(spec: SomeSpec, sites: Sites) -> Plan:
        agreement = yield from agree_design(spec, sites, ...)
        fits = yield from sites.ask_all(FitModel(design=agreement.design, ...))
        return combine(fits)

A plan must be deterministic, since a restarted coordinator replays it against the stored replies.
"""

import copy
from collections.abc import Collection, Generator, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

from compute.normal import NormalEstimate
from coordinator.details import Details
from coordinator.secure import Group, Reply, form_group
from protocol.errors import AnalysisError, DataError, TooFewSitesError
from protocol.failures import LOSSES, MEANINGS, Failure
from protocol.formula.selection import Selection
from protocol.methods.design import Suppression
from protocol.methods.tasks import S, Summary, Task
from protocol.result import Estimate, ResultWarning, SiteReport
from protocol.secure.replies import Standing
from protocol.version import VERSION
from protocol.wording import quoted

T = TypeVar("T")

_GROUP = "protected sites"
_EMPTY = ("empty_cohort", "min_rows")

Steps = Generator[Mapping[str, Task[Any]], Mapping[str, Summary | Failure], T]
"""Some rounds, and what they come to."""


@dataclass(frozen=True)
class Findings:
    """A result, but for what the runner knows better than the plan: sites, warnings and provenance."""

    estimates: list[Estimate]
    comparisons: dict[str, list[Estimate]] = field(default_factory=dict)
    details: Details = field(default_factory=Details)
    own_baselines: bool = False
    """Whether the sites share one likelihood, in which each has a baseline of its own."""


Plan = Steps[Findings]


def normal_row(term: str, value: NormalEstimate, alpha: float) -> Estimate:
    interval = value.interval(alpha)
    return Estimate(
        term=term,
        estimate=value.estimate,
        se=value.se,
        lower=interval.lower,
        upper=interval.upper,
        p_value=value.p_value,
    )


class Sites:
    """The sites of one analysis: how to ask them, what became of each, and what the analyst must be told."""

    def __init__(
        self,
        names: Iterable[str],
        needs_all: bool = False,
        selection: Selection | None = None,
        release: str = VERSION,
    ) -> None:
        self.release = release
        """Whose tasks to ask. An earlier one's are asked only to replay what it stored."""
        self.selection = selection or Selection()
        """The job's `where` and `derive`."""
        self._needs_all = needs_all
        self.reports = {name: SiteReport(name=name) for name in sorted(names)}
        self.warnings: list[ResultWarning] = []
        self.sent: dict[str, Task[Any]] = {}
        """The task that each site last answered. In a replay, its last digits may not be the plan's own."""
        self.failures: dict[str, Failure] = {}
        """Each site's latest."""
        self.suppressions: dict[str, Suppression] = {}
        self.outcomes: set[str] = set()
        """The names of the outcome's columns, by which a refusal shows that it was about them."""
        self.own_baselines = False
        """Set before the design round if each site will have one, which protected sites must allow for."""
        self.own_fits: set[str] = set()
        """The sites that are wanted for their own fit, and so must join no total."""
        self.group: str | None = None
        """The name under which the protected sites take part, as one."""
        self._group: Group | None = None
        self._roles: dict[str, str] = {}
        self._names = list(self.reports)

    def among(self, names: Iterable[str]) -> "Sites":
        """A view that asks and counts only these sites, and writes to the same record.

        It is not for methods that form secure sums.
        """
        view = copy.copy(self)
        view._names = sorted(names)
        return view

    @property
    def active(self) -> list[str]:
        return [name for name in self._names if self.reports[name].status == "used"]

    @property
    def left_out(self) -> list[str]:
        return [name for name in self._names if self.reports[name].status != "used"]

    def ask(self, tasks: Mapping[str, Task[S]], forgiving: Collection[str] = ()) -> Steps[dict[str, S]]:
        """One round. A site that gives no summary is left out from here on, with its reason.

        One that fails with a code in `forgiving` only misses this round.
        """
        replies = (yield from self._exchange(tasks)) if tasks else {}
        failures = {name: reply for name in sorted(replies) if isinstance(reply := replies[name], Failure)}
        if faults := [_Reason(name, f.code, f.sentence) for name, f in failures.items() if f.status is None]:
            raise DataError(_explained(faults))
        for name, failure in failures.items():
            self.failures[name] = failure
            if failure.code not in forgiving:
                self.leave_out(name, failure)
        return {name: cast(S, replies[name]) for name in sorted(replies) if name not in failures}

    def ask_aside(self, names: Collection[str], task: Task[Any]) -> Steps[tuple[dict[str, Reply], list[str]]]:
        """Open a sum of its own, whose failures leave no site out. Gives the replies and its members."""
        aside = Sites(names)
        replies = yield from aside._exchange(dict.fromkeys(names, task))
        for name, reply in replies.items():
            if (
                isinstance(reply, Failure)
                and reply.status in ("failed", "timed_out")
                and name in self.reports
            ):
                self.leave_out(name, reply)
        members = aside._group.members if aside._group else []
        return {self._group_name if name == aside.group else name: r for name, r in replies.items()}, members

    def unite(self, members: list[str]) -> None:
        """Report these sites as the group."""
        self.group = self._group_name
        self._regroup(members, [SiteReport(name=self.group, members=members)])

    @property
    def _group_name(self) -> str:
        return self.group or _GROUP + "'" * (_GROUP in self.reports)

    def _exchange(self, tasks: Mapping[str, Task[Any]]) -> Steps[dict[str, Reply]]:
        """Each task's reply. The group's is a total, and a task that opens a sum forms the group anew."""
        asked, group = dict(tasks), self._group
        joint = asked.pop(self.group or "", None)
        if group and joint and joint.opens_sum:
            self._regroup([self.group or ""], [SiteReport(name=name) for name in group.members])
            asked |= dict.fromkeys(group.roster, joint)
            self.group = self._group = group = None
        answers = yield asked | (group.spread(joint) if group and joint else {})
        replies = {name: answers[name] for name in sorted(asked)}
        if group and joint and self.group:
            replies[self.group] = yield from group.total(joint, answers)
            self.sent[self.group] = self.sent[group.roster[0]]
        if standings := {name: reply for name, reply in replies.items() if isinstance(reply, Standing)}:
            task = asked[next(iter(standings))]
            formed = yield from form_group(standings, task, self.own_fits, self.own_baselines)
            replies = {
                name: reply for name, reply in replies.items() if name not in standings
            } | formed.replies
            if formed.group and formed.total:
                self.group, self._group = _GROUP + "'" * (_GROUP in self.reports), formed.group
                self._regroup(
                    formed.group.members, [SiteReport(name=self.group, members=formed.group.members)]
                )
                replies[self.group] = formed.total
            if formed.doubt:
                self.warn("no_secure_sum", formed.doubt)
        return replies

    def _regroup(self, old: Collection[str], new: Iterable[SiteReport]) -> None:
        reports = {name: report for name, report in self.reports.items() if name not in old}
        self.reports = dict(sorted((reports | {report.name: report for report in new}).items()))
        self._names = list(self.reports)

    def ask_all(self, task: Task[S]) -> Steps[dict[str, S]]:
        return (yield from self.ask(dict.fromkeys(self.active, task)))

    def note(self, name: str, /, **fields: Any) -> None:
        """Set fields of the site's `SiteReport`."""
        self.reports[name] = self.reports[name].model_copy(update=fields)

    def note_flow(self, name: str, before: Sequence[int], suppression: Suppression | None) -> None:
        """Once the site's rows are noted. The counts `before` each condition may be rounded down."""
        if before:
            report = self.reports[name]
            last = (report.n or 0) + (report.dropped or 0) + (suppression.rows if suppression else 0)
            self.note(name, flow=[*(max(count, last) for count in before), last])

    def depend_on(self, name: str, role: str) -> None:
        """From here on, the analysis fails rather than go on without this site."""
        self._roles[name] = role

    def leave_out(self, name: str, failure: Failure) -> None:
        if name in self._roles:
            raise AnalysisError(
                f"The {self._roles[name]} site {name!r} gave no answer: {failure.explanation}"
            )
        if self._needs_all and failure.status in LOSSES:
            raise AnalysisError(
                f"The site {name!r} gave no answer: {failure.explanation} The analysis stopped, since the "
                "job's `on_site_loss` is 'fail'."
            )
        self.note(name, status=failure.status, reason=failure.sentence, code=failure.code)

    def exclude(self, name: str, code: str, reason: str) -> None:
        """Leave out a site for a reason that the plan found."""
        self.note(name, status="excluded", reason=reason, code=code)

    def explain(self, names: Iterable[str]) -> str:
        """The reasons noted for these sites, as sentences, and what the analyst can do about them."""
        reports = (self.reports[name] for name in names)
        return _explained(_Reason(own.name, own.code, own.reason) for own in reports if own.reason)

    def require(self, least: int) -> None:
        if len(self.active) < least:
            usable = f"{len(self.active)} can take part" + (
                f" ({quoted(self.active)})" if self.active else ""
            )
            needed = f"{least} sites" if least > 1 else "one site"
            cause = f"Too few sites: the method needs at least {needed}, and {usable}."
            is_narrow = self.selection.where and any(f.code in _EMPTY for f in self.failures.values())
            hint = " Few rows or none meet `where`. Check its numbers, and how its levels are spelt."
            raise TooFewSitesError(f"{cause} {self.explain(self.left_out)}".strip() + hint * bool(is_narrow))

    def warn(self, code: str, message: str) -> None:
        self.warnings.append(ResultWarning(code=code, message=message))


def together(parts: Mapping[str, Steps[T]]) -> Steps[dict[str, T]]:
    """Run several parts of a plan in the same rounds. No two of them may ask the same site."""
    outcomes: dict[str, T] = {}
    replies: Any = None
    while True:
        tasks: dict[str, Task[Any]] = {}
        for key in [key for key in parts if key not in outcomes]:
            try:
                tasks |= parts[key].send(replies)
            except StopIteration as finished:
                outcomes[key] = finished.value
        if not tasks:
            return outcomes
        replies = yield tasks


@dataclass(frozen=True)
class _Reason:
    site: str
    code: str | None
    sentence: str


def _explained(reasons: Iterable[_Reason]) -> str:
    """Sites with one cause are named together, and a remedy follows the last cause that it applies to."""
    by_remedy: dict[str, dict[str, list[str]]] = {}
    for reason in reasons:
        remedy = MEANINGS[reason.code].remedy if reason.code in MEANINGS else ""
        by_remedy.setdefault(remedy, {}).setdefault(reason.sentence, []).append(reason.site)
    sentences = []
    for remedy, causes in by_remedy.items():
        sentences += [f"Site{'s' * (len(own) > 1)} {quoted(own)}: {cause}." for cause, own in causes.items()]
        sentences.append(remedy)
    return " ".join(filter(None, sentences))
