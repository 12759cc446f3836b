"""`pooled` with no rows: the coefficients are whatever terms the studies name."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from compute.pooled import meta
from compute.pooled.inference import dependent_parameters
from compute.pooled.objective import Objective
from compute.pooled.search import Quadratic
from coordinator.inference.published import is_intercept, read_figures
from coordinator.plan import Findings, Sites
from coordinator.plans.pooled.coefficients import Coefficients, contrast_weights, with_inference
from coordinator.plans.pooled.details import PooledDetails
from coordinator.plans.pooled.externals.curved_maps import best_fit, warn_of_bends
from coordinator.plans.pooled.externals.studies import Folds, map_study
from coordinator.plans.pooled.findings import coefficient_rows, report_conflicts
from protocol.errors import AnalysisError, SpecError
from protocol.methods.pooled import MappedStudy, PooledSpec
from protocol.spelling import INTERCEPT, column_key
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
    if is_curved := any(density.curves for density in densities):
        nothing = Quadratic(np.zeros(len(names)), 0.0, 0 * identity, 0 * identity, identity)
        best = best_fit(Objective(densities, None), nothing, names, identity, spec.alpha)
        studies = [replace(study, density=study.density.tangent(best.theta)) for study in studies]
    curved, densities = densities, [study.density for study in studies]
    matrix, _ = meta.stacked(densities)
    if dependent := dependent_parameters(matrix.T @ matrix):
        raise AnalysisError(f"The studies cannot tell {quoted(names[j] for j in dependent)} apart.")
    conflicts = {study.name: meta.conflict_with_others(densities, k) for k, study in enumerate(studies)}
    if spec.margins:
        raise SpecError("`margins` needs the sites' rows.")
    found = meta.combine(densities)
    if is_curved and best.rival:
        sites.warn("map_not_linear", best.rival)
    elif is_curved:
        warn_of_bends(curved, nothing.hessian, found, names, identity, spec.alpha, sites)
    findings = Findings(
        coefficient_rows(names, identity, found, studies, spec.alpha),
        details=PooledDetails(externals=report_conflicts(conflicts, "the others", sites)),
    )
    contrasts = contrast_weights(spec.contrasts, names)
    return with_inference(findings, spec, contrasts, Coefficients.of(names, identity, found))


def _terms(study: MappedStudy) -> list[str]:
    if study.link:
        raise SpecError(f"The probit of {study.name!r} needs some rows, to estimate the outcome's σ.")
    if not study.variance_fields:
        raise SpecError(f"{study.name!r} has no variance, and only the sites' rows can suggest one.")
    counted = [
        term
        for term in study.estimates
        if term in study.map or study.shares_intercept or not is_intercept(term)
    ]
    named = [name for term in counted for name in study.weights(term)]
    return [INTERCEPT if is_intercept(name) else name for name in (*named, *study.fixed)]


def _folds(study: MappedStudy, names: list[str]) -> Folds:
    """With no design, an interaction is known by the colons in its name."""
    fixed = {_parts(term): _fixed_number(study, term) for term in study.fixed}
    by_parts = {_parts(name): name for name in names}
    by_parts[frozenset()] = INTERCEPT
    folds: Folds = {}
    for name in names:
        parts = _parts(name)
        if held := [parts] if parts in fixed else [term for term in fixed if len(term) == 1 and term < parts]:
            folds[name] = by_parts.get(parts.difference(*held), name), math.prod(fixed[term] for term in held)
    return folds


def _parts(term: str) -> frozenset[str]:
    return frozenset(map(column_key, term.split(":")))


def _fixed_number(study: MappedStudy, term: str) -> float:
    """A whole number comes as text, since it might have been a level."""
    with suppress(ValueError):
        if math.isfinite(number := float(study.fixed[term])):
            return number
    raise SpecError(f"With no rows, {study.name!r} must fix {term!r} at a number, term by term.")
