"""Admit a task under an approved study: for a job of its plan, on the approved data, and in bounds."""

import hashlib
import json
from functools import lru_cache
from typing import TYPE_CHECKING

from protocol.methods.describe import DescribeOneColumn
from protocol.methods.design import Design, Model
from protocol.methods.registry import Request
from protocol.methods.tasks import nested
from protocol.service.study import StudyPlan
from site_agent.guards.faults import SiteFault
from site_agent.guards.permission.study_scope import Role, needs
from site_agent.state.ledger import Ledger
from site_agent.worker_messages import Mandate

if TYPE_CHECKING:
    from site_agent.rows.access import Rows

_MOST_MODELS = 4
"""For a job, and as many designs. Its knots and levels can differ between runs, if other sites take part."""
_MOST_TASKS = 20
_MOST_STEPS = 200
"""Of a fit that iterates, with `_STEPS_PER_SITE` more if it is repeated without each site."""
_STEPS_PER_SITE = 10
_ITERATED = ("evaluate_likelihood", "evaluate_imputed", "solve_surrogate")


def admit_in_study(mandate: Mandate, request: Request, rows: "Rows", ledger: Ledger) -> None:
    """Whether a task is in the plan depends on no value, so that is decided first."""
    plan, task = _plan(mandate.plan), request.task
    roles = [
        (job, Role(spec, mandate.site, rows.holds_text))
        for job, spec in zip(plan.jobs, plan.specs, strict=True)
    ]
    if not (wanting := [(job, role) for job, role in roles if needs(role, request)]):
        raise SiteFault("not_in_study", detail=f"No job of the study {plan.title!r} needs the task.")
    if rows.contents != mandate.contents:
        raise SiteFault(
            "data_not_approved", detail=f"Approve the study {plan.title!r} again, if all is well."
        )
    if isinstance(task, DescribeOneColumn):
        return
    kind = str(getattr(task, "kind", ""))
    for job, role in wanting:
        folds = len(plan.keys) * (role.job.method == "validate")
        most = _MOST_STEPS + _STEPS_PER_SITE * folds if kind in _ITERATED else _MOST_TASKS
        items = [
            (own.__name__, part.model_dump_json(exclude_defaults=True), _MOST_MODELS)
            for own in (Model, Design)
            for part in nested(task, own)
        ]
        items.append((kind, task.model_dump_json(exclude_defaults=True), most))
        if _count(ledger, plan.id, _digest(json.dumps(job, sort_keys=True)), items):
            return
    raise SiteFault("study_used_up")


def _count(ledger: Ledger, study: str, job: str, items: list[tuple[str, str, int]]) -> bool:
    """All or none. What was counted once is free from then on."""
    query = "SELECT digest FROM study_tasks WHERE study = ? AND job = ? AND kind = ?"
    with ledger.transaction() as store:
        for kind, text, most in items:
            if (
                len({digest for (digest,) in store.execute(query, (study, job, kind))} | {_digest(text)})
                > most
            ):
                return False
        rows = [(study, job, kind, _digest(text)) for kind, text, _ in items]
        store.executemany("INSERT OR IGNORE INTO study_tasks VALUES (?, ?, ?, ?)", rows)
    return True


@lru_cache(8)
def _plan(text: str) -> StudyPlan:
    return StudyPlan.model_validate_json(text)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]
