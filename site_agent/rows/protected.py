"""A task at a site whose policy has secure sums: answered alone, or as a share of a total."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from protocol.methods.design import Model
from protocol.methods.registry import SUMMED_METHODS, Request, reply_text
from protocol.methods.tasks import Task, nested
from protocol.secure.words import summary_sections
from site_agent.guards.clearing import Asker
from site_agent.guards.faults import SiteFault
from site_agent.guards.joint.guard import TOO_FEW, JointGuard
from site_agent.rows.access import Rows
from site_agent.rows.handlers.registry import HANDLERS
from site_agent.worker_messages import Answer, Contribution, Job, Seat, Stance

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
        model = next(nested(task, Model), None)
        if model is None:
            return alone(task)
        if seat:
            contribution = (
                self.guard.review(model, seat, self.asker) if task.opens_sum else self._share(task, seat)
            )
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
        if self.guard.can_answer_whole(model, self.asker):
            return replace(self._alone(task, alone), stance=Stance(joins=False))
        failure = self.guard.presence(model, self.asker).failure
        stance = Stance(joins=True, remembered=self.guard.remembered())
        return Answer(
            reply_text(failure) if failure else "", failure.code if failure else None, stance=stance
        )

    def _share(self, task: Task[Any], seat: Seat) -> Contribution:
        if (summary := task.blank()) is None or seat.totals is not None:
            raise SiteFault("protected")
        withheld = None
        if admitted := self.guard.admit_to_total(task, seat, self.asker):
            try:
                summary = HANDLERS[type(task)](admitted, self.rows)
            except SiteFault as fault:
                # This alone is decided by the site's own rows, so it must not show whose they are.
                if fault.failure.code != "min_effective_rows":
                    raise
                withheld = "check"
        return Contribution(summary_sections(summary), seat.state or "", withheld)
