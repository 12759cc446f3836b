"""`pooled` with no rows: the coefficients are whatever terms the studies name."""

import math

import numpy as np

from compute.pooled import meta
from compute.pooled.inference import dependent_parameters
from coordinator.plan import Findings, Sites
from coordinator.plans.pooled.details import PooledDetails
from coordinator.plans.pooled.findings import coefficient_rows, report_conflicts
from coordinator.plans.pooled.studies import INTERCEPT, Folds, map_study
from coordinator.published import is_intercept, read_figures
from protocol.errors import AnalysisError, SpecError
from protocol.methods.pooled import MappedStudy, PooledSpec
from protocol.spelling import column_key
from protocol.wording import quoted


def combine_published(spec: PooledSpec, published: list[MappedStudy], sites: Sites) -> Findings:
    if spec.formula and spec.sites != []:
        sites.warn(
            "published_only", "No site's rows were given, so the result combines the published studies alone."
        )
    names = list(dict.fromkeys(term for study in published for term in _terms(study)))
    identity = np.eye(len(names))
    studies = [map_study(s, read_figures(s, sites), names, identity, _folds(s, names)) for s in published]
    densities = [study.density for study in studies]
    matrix, _ = meta.stacked(densities)
    if dependent := dependent_parameters(matrix.T @ matrix):
        raise AnalysisError(f"The studies cannot tell {quoted(names[j] for j in dependent)} apart.")
    conflicts = {study.name: meta.conflict_with_others(densities, k) for k, study in enumerate(studies)}
    return Findings(
        coefficient_rows(names, identity, meta.combine(densities), studies, spec.alpha),
        details=PooledDetails(externals=report_conflicts(conflicts, "the others", sites)),
    )


def _terms(study: MappedStudy) -> list[str]:
    if study.link:
        raise SpecError(f"The probit of {study.name!r} needs some rows, to estimate the outcome's σ.")
    counted = [
        term
        for term in study.estimates
        if term in study.map or study.shares_intercept or not is_intercept(term)
    ]
    named = [name for term in counted for name in study.map.get(term, [term])]
    return [INTERCEPT if is_intercept(name) else name for name in (*named, *study.fixed)]


def _folds(study: MappedStudy, names: list[str]) -> Folds:
    """With no design, an interaction is known by the colons in its name."""
    if worded := [column for column, value in study.fixed.items() if isinstance(value, str)]:
        raise SpecError(f"With no rows, {study.name!r} must fix {quoted(worded)} at numbers, term by term.")
    folds: Folds = {}
    by_parts = {frozenset(_parts(name)): name for name in names}
    by_parts[frozenset()] = INTERCEPT
    fixed = {_parts(column)[0]: float(value) for column, value in study.fixed.items() if ":" not in column}
    for name in names:
        if held := [fixed[part] for part in _parts(name) if part in fixed]:
            folds[name] = by_parts.get(frozenset(_parts(name)).difference(fixed), name), math.prod(held)
    return folds | {column: (INTERCEPT, float(value)) for column, value in study.fixed.items()}


def _parts(term: str) -> list[str]:
    return [column_key(part) for part in term.split(":")]
