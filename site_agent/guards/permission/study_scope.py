"""Whether a task is one that a job of an approved study needs. The coordinator's word counts for nothing.

The plan fixes the rows, the columns and the model. The coordinator still chooses what only the other sites
can tell it: the coefficients at which a likelihood is evaluated, the knots of a spline, and the like. The
other guards bound those, and `study_limits` how often they are chosen.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from protocol.formula.terms import Factor, Formula, Term
from protocol.methods.describe import DescribeColumns, DescribeOneColumn
from protocol.methods.design import Design, DesignColumn, Model
from protocol.methods.fit import OUTCOMES
from protocol.methods.reading import formula_of, own_terms
from protocol.methods.registry import Request
from protocol.methods.survival import by_group
from protocol.methods.tasks import Task, nested
from protocol.methods.validate import ScoreModel
from protocol.spelling import INTERCEPT, column_key, intercept_owner, level_key, own_intercept_name, term_key


@dataclass(frozen=True)
class Role:
    """A job, as one of its sites takes part in it."""

    job: Any
    """A `Spec` of any method."""
    site: str
    holds_text: Callable[[str], bool]
    """Of a column at this site."""

    def has(self, field: str, *values: object) -> bool:
        own = getattr(self.job, field, None)
        return own in values if values else bool(own)

    @property
    def study(self) -> Any:
        """The site's entry among the job's `externals`."""
        studies = getattr(self.job, "externals", None) or ()
        return next((study for study in studies if getattr(study, "site", None) == self.site), None)

    @property
    def leads(self) -> bool:
        return any(self.has(field, self.site) for field in ("main", "primary", "target"))

    @property
    def gives_own_fit(self) -> bool:
        return self.job.method in ("rifl", "meta") or self.study is not None

    @property
    def gives_sums(self) -> bool:
        is_fitted = self.job.method == "validate" and not self.job.model.coefficients
        return is_fitted or (self.job.method == "pooled" and self.study is None)

    @property
    def lends_covariates(self) -> bool:
        return self.job.method in ("transport", "rifl_ate") and self.leads == (self.job.method == "rifl_ate")


_NEEDS: dict[str, Callable[[Role, Any], bool]] = {
    "list_columns": lambda role, task: False,
    "describe_design": lambda role, task: True,
    "fit_model": lambda role, task: (role.gives_own_fit and not role.has("penalty", "lasso")) or role.study,
    "fit_debiased": lambda role, task: role.has("penalty", "lasso"),
    "correct_distances": lambda role, task: role.has("penalty", "lasso"),
    "choose_imputed_rows": lambda role, task: role.has("missing", "impute"),
    "fit_imputed": lambda role, task: role.has("missing", "impute") and role.gives_own_fit,
    "evaluate_imputed": lambda role, task: role.has("missing", "impute") and role.gives_sums,
    "evaluate_likelihood": lambda role, task: role.gives_sums,
    "solve_surrogate": lambda role, task: role.gives_sums and not role.has("algorithm", "newton"),
    "sum_predictions": lambda role, task: role.gives_sums and role.has("margins"),
    "sum_trends": lambda role, task: role.gives_sums,
    "sum_own_trends": lambda role, task: role.job.method != "htlgmm" or role.leads,
    "sample_target": lambda role, task: role.leads,
    "score_at_draws": lambda role, task: not role.leads,
    "fit_htlgmm": lambda role, task: role.leads and task.nested <= role.has("nested_validation"),
    "cross_fit_primary": lambda role, task: role.leads and task.by_arm <= role.has("arm_means"),
    "summarise_scores": lambda role, task: not role.leads,
    "fit_source_models": lambda role, task: not role.leads,
    "average_models": lambda role, task: role.leads,
    "tally_times": lambda role, task: role.job.times in (None, task.times),
    "score_model": lambda role, task: (
        role.gives_sums or _has_coefficients(task, role.job.model.coefficients, role.site)
    ),
}
"""By the kind of a task that holds the job's model. A kind that is not listed is refused."""
_REPEATED = ("family", "penalty", "tau", "loss", "imputations", "repeats", "effective_size", "kernel")
"""Settings that a task takes over from its job."""


def needs(role: Role, request: Request) -> bool:
    job, task = role.job, request.task
    if (request.method, request.dataset) != (job.method, job.dataset) or role.site not in (job.sites or ()):
        return False
    if isinstance(task, DescribeColumns):
        return task == DescribeColumns.of(job)
    if isinstance(task, DescribeOneColumn):
        return task.model in (own.model for own in _single_columns(role))
    is_needed = _NEEDS.get(getattr(task, "kind", ""))
    models = list(nested(task, Model))
    return (
        bool(models and is_needed and is_needed(role, task))
        and all(_is_planned(model, role) for model in models)
        and _has_settings(task, job)
    )


def _single_columns(role: Role) -> Iterator[DescribeOneColumn]:
    """Those that a protected site is asked for one by one, or whose spread places knots or times."""
    job, selection = role.job, role.job.parsed_selection
    if formula := formula_of(job):
        factors = (*formula.covariates, *(f for term in own_terms(job, role.study) for f in term.factors))
        unplaced = [factor for factor in factors if factor.spline and not factor.spline.is_placed]
        for factor in (*unplaced, *([formula.response] if getattr(job, "times", ()) is None else [])):
            plain = Factor(column=factor.column, expression=factor.expression)
            yield DescribeOneColumn.of_variable(plain, None, selection.where)
        return
    categorical = set(map(column_key, job.levels))
    for name in job.columns:
        yield from (
            DescribeOneColumn.of(name, column_key(name) in categorical, by, selection)
            for by in (job.by, None)
        )
    if job.by:
        yield DescribeOneColumn.of(job.by, True, None, selection)


def _is_planned(model: Model, role: Role) -> bool:
    job, selection = role.job, role.job.parsed_selection
    if (formula := formula_of(job)) is None:
        return False
    family = getattr(getattr(job, "model", job), "family", None)
    may_penalise = job.method == "transport" or (
        job.method != "transfer" and not role.has("penalty", None, "none")
    )

    def is_variable(factor: Factor | None, field: str) -> bool:
        name = getattr(job, field, None)
        planned = selection.factor(name) if name else None
        return (factor and _spelled_alike(factor)) == (planned and _spelled_alike(planned))

    return (
        _has_formula(model.formula, formula, role)
        and model.where == selection.where
        and (family is None or model.outcome == OUTCOMES[family])
        and is_variable(model.treatment, "treatment")
        and is_variable(model.weights, "weights")
        and column_key(model.cluster or "") == column_key(getattr(job, "cluster", None) or "")
        and model.covariates_only == role.lends_covariates
        and (may_penalise or not model.penalised)
        and all(_may_be_category(name, model, role) for name in model.categorical)
    )


def _has_formula(asked: Formula, planned: Formula, role: Role) -> bool:
    job = role.job
    planned = by_group(planned) if job.method == "survival" else planned
    planned = planned.model_copy(update={"intercept": planned.intercept or role.has("site_intercepts")})
    terms = planned.terms
    if is_reduced := job.method == "htlgmm" and role.study is not None:
        named = {_without_levels(name) for name in role.study.terms or ()}
        given = (
            t for t in terms if not named or named & {_without_levels(t.name), _without_levels(t.label or "")}
        )
        terms = (*given, *own_terms(job, role.study))
    known = [next((own for own in terms if _is_term(term, own)), None) for term in asked.terms]
    is_whole = all(known) if is_reduced else tuple(known) == terms
    return is_whole and asked.model_copy(update={"terms": ()}) == planned.model_copy(update={"terms": ()})


def _without_levels(name: str) -> str:
    return term_key(re.sub(r"\[.*?\]", "", name))


def _is_term(asked: Term, planned: Term) -> bool:
    """Knots that the plan leaves open may have been placed."""

    def as_planned(factor: Factor, own: Factor) -> Factor:
        if not (factor.spline and own.spline):
            return factor
        blank = {name: () for name in ("knots", "ends") if not getattr(own.spline, name)}
        return factor.model_copy(update={"spline": factor.spline.model_copy(update=blank)})

    return len(asked.factors) == len(planned.factors) and all(
        as_planned(factor, own) == own for factor, own in zip(asked.factors, planned.factors, strict=True)
    )


def _may_be_category(name: str, model: Model, role: Role) -> bool:
    """A number that is read as a category would give its distribution, which the plan does not ask for."""
    declared = [*role.job.levels, *getattr(getattr(role.job, "model", None), "levels", ())]
    own = [factor for factor in model.factors if column_key(factor.column) == column_key(name)]
    return column_key(name) in map(column_key, declared) or all(
        factor.transform == "category"
        or factor in model.dichotomies
        or factor.node.kind in ("text", "flag")
        or all(map(role.holds_text, factor.sources))
        for factor in own
    )


def _has_settings(task: Task[Any], job: Any) -> bool:
    asked = dict(getattr(task, "objective", ())) | dict(task)
    planned = dict(getattr(job, "model", job)) | {"tau": getattr(job, "tau", None) or 0.5}
    is_same = all(asked[name] == planned[name] for name in _REPEATED if name in asked and name in planned)
    return is_same and all(_has_event(design, job) for design in nested(task, Design))


def _has_event(design: Design, job: Any) -> bool:
    """With the other value as its event, a Cox model would describe the censoring."""
    if design.model.binary is None:
        return True
    levels = getattr(getattr(job, "model", None), "levels", {}) | job.levels
    declared = {column_key(name): labels for name, labels in levels.items()}
    order = declared.get(column_key(design.model.binary.column)) or design.model.binary.node.level_order
    return (design.event or "1") != level_key(order[0] if order else "0")


def _has_coefficients(task: ScoreModel, planned: dict[str, float], site: str) -> bool:
    centres, spreads = np.array(task.standardised.centers), np.array(task.standardised.spreads)
    columns = task.design.columns
    known = {term_key(name): value for name, value in planned.items() if intercept_owner(name) is None}
    if (own := own_intercept_name(site)) in planned:
        known[term_key(INTERCEPT)] = planned[own]
    keys = [term_key(column.name) for column in columns]
    if not (len(task.point) == centres.size == spreads.size == len(keys) and sorted(keys) == sorted(known)):
        return False
    found, slopes = np.array(task.point) / spreads, np.array([known[key] for key in keys])
    is_slope = np.array([bool(column.parts) for column in columns])
    baseline = found[~is_slope].sum() - found @ centres
    return bool(
        all(map(_is_named_truly, columns))
        and np.allclose(found[is_slope], slopes[is_slope], rtol=1e-9, atol=0)
        and (is_slope.all() or abs(baseline - slopes[~is_slope].sum()) < 1e-6)
    )


def _is_named_truly(column: DesignColumn) -> bool:
    parts = (
        re.escape(part.factor.name) + r"\[(?:T\.)?(.*)\]" * (part.level is not None) for part in column.parts
    )
    found = re.fullmatch(":".join(parts) or INTERCEPT, column.name)
    levels = [part.level for part in column.parts if part.level is not None]
    return found is not None and list(map(level_key, found.groups())) == levels


def _spelled_alike(factor: Factor) -> Factor:
    return factor.model_copy(update={"column": column_key(factor.column)})
