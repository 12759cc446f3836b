"""A task at a site whose policy has secure sums: answered alone, or as a share of a total."""

import logging
import secrets
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from protocol.methods.describe import DescribeColumns, DescribeOneColumn
from protocol.methods.design import Model
from protocol.methods.registry import SUMMED_METHODS, Request, reply_text
from protocol.methods.tasks import Task, nested
from protocol.secure.words import refusal_sections, summary_sections
from site_agent.guards.faults import SiteFault
from site_agent.guards.joint.guard import TOO_FEW, JointGuard
from site_agent.guards.selection.clearing import Asker
from site_agent.rows.access import Rows
from site_agent.rows.handlers.describe import deferred_columns
from site_agent.rows.handlers.registry import HANDLERS
from site_agent.rows.totals.column_totals import with_points
from site_agent.rows.totals.hidden_totals import hidden_share
from site_agent.worker_messages import Answer, Contribution, Job, Seat, Stance

log = logging.getLogger("fedinfer.site")

Alone = Callable[[Task[Any]], Answer]


@dataclass(frozen=True)
class Protected:
    rows: Rows
    guard: JointGuard
    job: Job
    asker: Asker

    def answer(self, request: Request, alone: Alone) -> Answer:
        """No summary of the site's own is in the answer, unless `alone` made it."""
        task, seat, is_summed = request.task, self.job.seat, request.method in SUMMED_METHODS
        if not task.reads_rows:
            return alone(task)
        if isinstance(task, DescribeColumns):
            return Answer(reply_text(deferred_columns(task, self.rows)))
        if (model := next(nested(task, Model), None)) is None:
            raise SiteFault("protected", detail="The task reads rows, but has no model to review.")
        if seat and task.hides_total:
            return Answer("", contribution=hidden_share(task, self.rows, self.guard, seat, self.asker))
        if seat:
            contribution = (
                self.guard.review(model, seat, self.asker) if task.opens_sum else self._share(task, seat)
            )
            if isinstance(task, DescribeOneColumn):
                contribution = with_points(contribution, task, self.rows, self.guard, seat)
            return Answer("", contribution=contribution)
        if task.opens_sum and is_summed and not self.job.alone:
            return self._stand(task, model, alone)
        try:
            return self._alone(task, alone)
        except SiteFault as fault:
            if task.opens_sum and fault.failure.code in TOO_FEW:
                raise SiteFault("protected", *fault.failure.columns, detail=str(fault)) from None
            raise

    def _alone(self, task: Task[Any], alone: Alone) -> Answer:
        """The second look is for a total that another worker has entered meanwhile."""
        if self.guard.is_bound() or ((answer := alone(task)) and self.guard.is_bound()):
            raise SiteFault("protected")
        return answer

    def _stand(self, task: Task[Any], model: Model, alone: Alone) -> Answer:
        is_alone = not self.guard.can_review(model) and not self.guard.is_bound()
        if is_alone or self.guard.can_answer_whole(model, self.asker):
            return replace(self._alone(task, alone), stance=Stance(joins=False))
        failure = self.guard.presence(model, self.asker).failure
        stance = Stance(joins=True, remembered=self.guard.remembered())
        return Answer(
            reply_text(failure) if failure else "", failure.code if failure else None, stance=stance
        )

    def _share(self, task: Task[Any], seat: Seat) -> Contribution:
        """A refusal goes under the masks too, or it would show which sites have rows, and which objected."""
        if (blank := task.blank()) is None or seat.totals is not None:
            raise SiteFault("protected")
        self.guard.require_reviewed(task, seat)
        try:
            admitted = self.guard.admit_to_total(task, seat, self.asker)
            summary = HANDLERS[type(task)](admitted, self.rows) if admitted else blank
            return Contribution(summary_sections(summary), seat.state or "", is_open=True)
        except SiteFault as fault:
            code = fault.failure.code
            log.info("Analysis %r, inside a total: %s", self.job.analysis, fault)
        except OverflowError:
            code = "overflow"
        sections = refusal_sections(blank, code, secrets.randbits(128))
        return Contribution(sections, seat.state or "", withheld="numbers", is_open=True)
