"""`rifl_ate`: each source estimates the effect in the target's population, and the estimates vote (5.3)."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from compute.rifl.inference import Evidence
from compute.weighting import are_extreme
from coordinator.design.agreement import Agreement
from coordinator.design.rounds import agree_design
from coordinator.details import Weighting
from coordinator.plan import Plan, Sites
from coordinator.plans.rifl.details import EffectDetails
from coordinator.plans.rifl.doubts import warn_of_doubts
from coordinator.plans.rifl.layout import lay_out, votes_of
from coordinator.plans.rifl.verdict import LEAST_SITES, reach_verdict, settings_of
from coordinator.policy_costs import warn_of_scaled_errors
from protocol.errors import SpecError
from protocol.methods.design import Design, Standardised
from protocol.methods.fit import OUTCOMES
from protocol.methods.rifl_ate import AverageModels, FitSourceModels, ModelColumns, RiflAteSpec, SourceModels
from protocol.wording import quoted

_TERM = "ate"


def plan_rifl_ate(spec: RiflAteSpec, sites: Sites) -> Plan:
    sites.depend_on(spec.target, "target")
    sources = sites.among(name for name in sites.active if name != spec.target)
    sources.require(LEAST_SITES)
    spec.require_affordable(len(sources.active))
    agreement = yield from agree_design(
        spec.formula,
        OUTCOMES[spec.family],
        spec.levels,
        sites,
        2,
        treatment=spec.treatment,
        covariates_only=[spec.target],
    )
    # Centred on the target, whose means are then 1 for the intercept and 0 for the rest.
    centres, spreads = agreement.column_scales([spec.target])[0], agreement.column_scales(sites.active)[1]
    common: dict[str, Any] = {"standardised": Standardised.of(centres, spreads), "family": spec.family}
    means = [1.0] + [0.0] * len(agreement.slopes)
    columns = _model_columns(spec, agreement)
    fits = yield from sources.ask_all(
        FitSourceModels(design=agreement.design, target_means=means, columns=columns, **common)
    )
    sources.require(LEAST_SITES)
    task = AverageModels(
        design=agreement.design.without_outcome(), models=[fit.models for fit in fits.values()], **common
    )
    target = (yield from sites.ask({spec.target: task}))[spec.target]

    pairs = list(zip(fits.values(), target.effects, strict=True))
    gradients = [np.append(1, average.gradient) for _, average in pairs]
    evidence = Evidence(
        estimates=np.array([average.mean + fit.correction for fit, average in pairs]),
        errors=np.sqrt(
            [g @ np.array(fit.covariance) @ g for g, fit in zip(gradients, fits.values(), strict=True)]
        ),
        shared_variance=float(np.median([average.variance for average in target.effects])) / target.rows,
    )
    rows = np.array([fit.rows for fit in fits.values()], dtype=np.float64)
    verdict = reach_verdict(_TERM, list(fits), rows, evidence, spec, settings_of(spec, sites.release))
    warn_of_doubts([verdict], spec, sources)
    _warn_of_extrapolation(fits, agreement.design, sites)
    warn_of_scaled_errors(agreement.facts, sources)
    if extreme := [
        name for name, fit in fits.items() if are_extreme(fit.rows, fit.effective_size, fit.largest_share)
    ]:
        sites.warn(
            "extreme_weights",
            f"At {quoted(extreme)} a few rows carry much of the weight, so those sources' standard errors "
            "may be too small.",
        )
    details = EffectDetails(
        terms=votes_of([verdict], spec),
        design=agreement.describe(),
        target=spec.target,
        weights={
            name: Weighting(effective_size=fit.effective_size, largest_share=fit.largest_share)
            for name, fit in fits.items()
        },
        target_se=evidence.shared_variance**0.5,
    )
    if columns:
        models = {model: [agreement.design.names[j] for j in own] for model, own in columns}
        details = details.model_copy(update={"models": models})
    return lay_out([_TERM], [verdict], spec, details)


def _model_columns(spec: RiflAteSpec, agreement: Agreement) -> ModelColumns | None:
    """None if each model has every term, so that an agent of any release can fit them."""
    slopes, chosen = agreement.slopes, {}
    for model in ModelColumns.model_fields:
        named = agreement.columns_named(getattr(spec, f"{model}_terms"))
        chosen[model] = tuple(j for j in slopes if j in named)
    if unused := [agreement.design.names[j] for j in slopes if not any(j in own for own in chosen.values())]:
        raise SpecError(
            f"No model has {quoted(unused)}, so none would adjust for it. List it in `outcome_terms`, "
            "`treatment_terms` or `density_ratio_terms`, or take it out of the formula."
        )
    return None if all(len(own) == len(slopes) for own in chosen.values()) else ModelColumns(**chosen)


def _warn_of_extrapolation(fits: Mapping[str, SourceModels], design: Design, sites: Sites) -> None:
    if lacking := [name for name, fit in fits.items() if fit.extrapolated]:
        columns = sorted({column for fit in fits.values() for column in fit.extrapolated})
        sites.warn(
            "level_extrapolated",
            f"The target has a few patients in a level that {quoted(lacking)} lacks in one treatment arm or "
            f"both (see {quoted(design.names[j] for j in columns)}). Such a site takes the effect in those "
            "patients to be that of another level. Merge the rare levels to choose which.",
        )
