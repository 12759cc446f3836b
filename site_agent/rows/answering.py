"""A site answering requests. Every summary that leaves it, in-process or over HTTP, is made here."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, Protocol

from pydantic import ValidationError

from protocol.methods.design import DescribeDesign, Model
from protocol.methods.fit import OUTCOMES
from protocol.methods.registry import TASKS, Request, reply_text
from protocol.methods.tasks import Task, nested
from protocol.spelling import column_key
from site_agent.guards.faults import SiteFault
from site_agent.guards.joint.guard import JointGuard
from site_agent.guards.permission import draw_meter
from site_agent.guards.permission.study_limits import admit_in_study
from site_agent.guards.permission.versions import Versions
from site_agent.guards.selection.clearing import Asker
from site_agent.rows.access import Rows
from site_agent.rows.handlers.registry import HANDLERS
from site_agent.rows.totals.protected import Protected
from site_agent.state.ledger import Ledger
from site_agent.worker_messages import Answer, Job

log = logging.getLogger("fedinfer.site")


class Dataset(Protocol):
    def current(self) -> Rows: ...


class Site:
    def __init__(
        self, datasets: Mapping[str, Dataset], versions: Versions | None = None, ledger: Ledger | None = None
    ) -> None:
        """Without `versions`, the data must not change. The `ledger` counts the tasks of studies."""
        self._ledger = ledger
        self._datasets = datasets
        self._versions = versions

    def answer(self, job: Job) -> Answer:
        """Never raises: an exception's text may hold data, so it goes to the local log alone."""
        with draw_meter.metered(job.most_draws) as meter:
            try:
                answer = self._summarise(job)
            except SiteFault as fault:
                answer = Answer(reply_text(fault.failure), fault.failure.code, fault.detail)
            except MemoryError:
                answer = Answer.failing("crashed")
            except Exception:
                log.exception("A task of analysis %r failed unexpectedly", job.analysis)
                answer = Answer.failing("internal_error")
        return replace(answer, draws=meter.spent)

    def _summarise(self, job: Job) -> Answer:
        request = _parse(job.request)
        if request.dataset not in self._datasets:
            raise SiteFault("unknown_dataset")
        rows = self._datasets[request.dataset].current()
        methods = {request.method, request.task.method_needed or request.method}
        if rows.policy and not all(rows.policy.allows("methods", method) for method in methods):
            raise SiteFault("methods")
        if rows.policy and not rows.policy.allows("datasets", request.dataset):
            raise SiteFault("datasets")
        if job.mandate:
            assert self._ledger
            admit_in_study(job.mandate, request, rows, self._ledger)
        if self._versions:
            self._versions.require_same(job.analysis, request.dataset, rows.version, rows.stamp)
        asker = Asker(job.analysis, job.analyst)

        def alone(task: Task[Any]) -> Answer:
            task = rows.guard.admit(task, asker)
            summary = HANDLERS[type(task)](task, rows)
            if isinstance(task, DescribeDesign):
                summary = summary.model_copy(
                    update={"gap_scores": rows.with_gaps.scores(task.model)}
                    if job.reads_hints
                    else {"repeats": None}
                )
            clearances = map(rows.guard.clearance, nested(task, Model))
            return Answer(reply_text(summary), near=next((clearance.near for clearance in clearances), None))

        if isinstance(rows.guard, JointGuard):
            answer = Protected(rows, rows.guard, job, asker).answer(request, alone)
        else:
            answer = alone(request.task)
        return replace(answer, version=rows.version)


@lru_cache(1)
def _read(text: str) -> Request:
    """The last one is kept, since `analyze` gives the same text to each of its sites."""
    try:
        return Request.model_validate_json(text)
    except ValidationError as error:
        raise SiteFault("unsupported_task", detail=str(error)) from error


def _parse(text: str) -> Request:
    request = _read(text)
    if not isinstance(request.task, TASKS.get(request.method, ())):
        raise SiteFault("unsupported_task", detail=f"The method {request.method!r} has no such task.")
    if request.task.secure is not None:
        raise SiteFault("unsupported_task", detail="The policy has no secure sums.")
    if not request.task.penalises and any(model.penalised for model in nested(request.task, Model)):
        raise SiteFault(
            "unsupported_task", detail="An unpenalised task claimed the policy of a penalised one."
        )
    for model in nested(request.task, Model):
        if fault := _fault_in(model, request.task):
            raise SiteFault("unsupported_task", detail=fault)
    return request


def _fault_in(model: Model, task: Task[Any]) -> str | None:
    """The guards rely on what the coordinator's parser and plans ensure, so the site checks that again."""
    formula = model.formula
    variables = {(factor.column, factor.expression) for factor in model.factors}
    if len({column_key(name) for name, _ in variables}) < len(variables):
        return "The model spells one column in two ways, or gives two variables one name."
    if len({factor.name for factor in model.factors}) < len(model.factors) and model.expressions:
        return "Two of the model's factors have one name."
    if formula.on_both_sides:
        return "The model has a column on both sides."
    if any(factor.spline and not factor.spline.is_placed for factor in model.factors):
        return "A spline has no knots."
    if formula.risk_factors and (model.outcome != "survival" or not formula.event or model.penalised):
        return "Only an unpenalised Cox model has strata or times of entry."
    if any(f.transform != "category" for f in formula.strata) or (
        formula.entry and formula.entry.transform != "none"
    ):
        return "A stratum is no category, or the time of entry is transformed."
    if any(offset.transform == "category" for offset in formula.offsets):
        return "An offset is a category."
    if model.is_sampled and (fault := _fault_in_sampling(model, task)):
        return fault
    if (family := getattr(task, "family", None)) and model.outcome != OUTCOMES[family]:
        return "The task's family is not the model's."
    if task.reads_outcome is not None and task.reads_outcome == model.covariates_only:
        return "The task and the model differ on whether the outcome is read."
    return None


def _fault_in_sampling(model: Model, task: Task[Any]) -> str | None:
    if not task.takes_sampling or task.splits or model.penalised or model.treatment or model.covariates_only:
        return "The task has no use for clusters or weights."
    computed = {column_key(factor.column) for factor in model.factors if factor.expression}
    if model.cluster and column_key(model.cluster) in computed:
        return "A computed variable has the name of the cluster column."
    if model.weights and (model.weights.transform != "none" or model.weights in model.formula.outcomes):
        return "The weights are transformed, or are the outcome."
    return None
