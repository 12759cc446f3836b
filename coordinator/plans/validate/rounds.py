"""`validate`: settle each site's coefficients, and have it score its rows with them."""

from collections.abc import Mapping

import numpy as np

from compute.arrays import Floats
from coordinator.design.agreement import Agreement
from coordinator.design.rounds import agree_design
from coordinator.plan import Plan, Sites, Steps
from coordinator.plans.validate.findings import findings
from coordinator.plans.validate.given import as_in_model, coefficients_by_site
from coordinator.plans.validate.refitting import fits_without_each
from protocol.formula.parser import parse_formula
from protocol.methods.design import Standardised
from protocol.methods.fit import OUTCOMES
from protocol.methods.validate import Performance, ScoreModel, ValidateSpec
from protocol.spelling import column_key
from protocol.wording import quoted


def plan_validate(spec: ValidateSpec, sites: Sites) -> Plan:
    model = spec.model
    if model.coefficients is None:
        levels = model.levels | spec.levels
        agreement = yield from agree_design(
            model.formula, OUTCOMES[model.family], levels, sites, least_sites=1
        )
        coefficients = yield from fits_without_each(model, agreement, sites)
    else:
        agreement = as_in_model((yield from _agree_as_given(spec, sites)), model, sites)
        coefficients = coefficients_by_site(agreement, model, sites)
    sites.require(1)
    replies = yield from _score(spec, agreement, coefficients, sites)
    sites.require(1)
    _warn_of_own_rows(spec, sites)
    return findings(spec, agreement, replies, coefficients, sites)


def _agree_as_given(spec: ValidateSpec, sites: Sites) -> Steps[Agreement]:
    """A result's formula comes with its knots placed, and its derived variables written out."""
    model = spec.model
    origin = model.origin and model.origin.predictor.model.formula
    formula = origin or parse_formula(model.formula, selection=sites.selection)
    plain = {column_key(f.column) for f in (*formula.covariates, *formula.outcomes) if f.transform == "none"}
    levels = {name: own for name, own in model.levels.items() if column_key(name) in plain or not origin}
    return agree_design(
        formula, OUTCOMES[model.family], levels | spec.levels, sites, least_sites=1, any_reference=True
    )


def _score(
    spec: ValidateSpec, agreement: Agreement, coefficients: Mapping[str, Floats], sites: Sites
) -> Steps[dict[str, Performance]]:
    """Columns are centred only where an intercept, or a Cox model's baseline, takes up the shift."""
    centres, spreads = agreement.column_scales(agreement.facts)
    has_intercept = agreement.origins[0] is None
    if not has_intercept and spec.model.family != "cox":
        centres, spreads = np.zeros(centres.size), np.hypot(centres, spreads)
    tasks = {}
    for name in sites.active:
        point = coefficients[name] * spreads
        point[0] += has_intercept * (coefficients[name] @ centres)
        tasks[name] = ScoreModel(
            design=agreement.design,
            standardised=Standardised.of(centres, spreads),
            family=spec.model.family,
            point=point.tolist(),
        )
    return sites.ask(tasks)


def _warn_of_own_rows(spec: ValidateSpec, sites: Sites) -> None:
    origin = spec.model.origin
    if (
        not origin
        or origin.dataset != spec.dataset
        or (origin.where and spec.where and origin.where != spec.where)
    ):
        return
    used = [member for name in sites.active for member in sites.reports[name].members or [name]]
    if shared := [name for name in used if name in origin.sites]:
        sites.warn(
            "validated_on_own_rows",
            f"The model was fitted to the rows of {quoted(shared)}, so it looks better there than it would "
            "in new patients. Name other `sites`, or give the `pooled` job as the `model`, which leaves out "
            "each site in turn.",
        )
