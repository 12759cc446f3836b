"""From the sites' figures to intervals, to the overall figures, and to the calibration plots."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from compute.arrays import Floats
from compute.blocks import Pooled
from compute.normal import NormalEstimate
from compute.validation.risks import SCORE_GRID, Measured, Scored
from compute.validation.slope import slope_between
from coordinator.design.agreement import Agreement
from coordinator.plan import Findings, Sites, normal_row
from coordinator.plans.validate.calibration import risk_groups
from coordinator.plans.validate.details import SiteFigures, ValidateDetails
from protocol.methods.validate import Figure, HazardFigures, Performance, RiskFigures, ValidateSpec
from protocol.result import Estimate
from protocol.wording import quoted

_TERMS = {
    "binomial": ("auc", "brier", "calibration_slope", "calibration_intercept"),
    "cox": ("c_index", "calibration_slope"),
}
_SHARES = ("auc", "c_index", "brier")
_FEW_EVENTS = 20
_MOST_BEYOND = 0.02
_LEAST_SPREAD = 0.05

Figures = Mapping[str, Figure | NormalEstimate | None]


def findings(
    spec: ValidateSpec,
    agreement: Agreement,
    replies: Mapping[str, Performance],
    coefficients: Mapping[str, Floats],
    sites: Sites,
) -> Findings:
    terms, refitted = _TERMS[spec.model.family], spec.model.coefficients is None

    def rows(figures: Figures, *names: str) -> list[Estimate]:
        """One event says nothing of how events vary."""
        found = [_row(term, figures[term], spec.alpha) for term in terms]
        is_bare = agreement.events(*names) < 2
        return [Estimate(term=row.term, estimate=row.estimate) for row in found] if is_bare else found

    by_site = {
        name: SiteFigures(
            events=int(agreement.outcome_total(name)),
            estimates=rows(dict(reply.risks or reply.hazards or {}), name),
            calibration=risk_groups(*_pooled([reply.risks]), spec.alpha) if reply.risks else [],
            blurred=reply.blurred,
            coefficients=dict(zip(agreement.design.names, coefficients[name], strict=True))
            if refitted
            else None,
        )
        for name, reply in replies.items()
    }
    risks = [reply.risks for reply in replies.values() if reply.risks]
    is_held = not risks or _is_on_grid(risks, sites)
    if len(replies) == 1 and (is_held or sites.group not in replies):
        estimates = next(iter(by_site.values())).estimates
    elif risks:
        estimates = rows(
            {term: v if is_held or term == "brier" else None for term, v in _overall_risks(risks).items()},
            *replies,
        )
    else:
        hazards = [reply.hazards for reply in replies.values() if reply.hazards]
        estimates = rows(_overall_hazards(hazards), *replies)
    _warn(estimates if is_held else [], {name: agreement.events(name) for name in replies}, sites)
    details = ValidateDetails(
        design=agreement.describe(),
        refitted=refitted,
        by_site=by_site,
        calibration=risk_groups(*_pooled(risks), spec.alpha) if risks else [],
    )
    return Findings(estimates, details=details)


def _row(term: str, figure: Figure | NormalEstimate | None, alpha: float) -> Estimate:
    """A share's interval is made on the logit scale. There is no p-value, since zero is no hypothesis."""
    if figure is None:
        return Estimate(term=term)
    value, se = figure.estimate, figure.se
    if term in _SHARES and not (1e-9 < value < 1 - 1e-9 and se > 1e-12):
        return Estimate(term=term, estimate=min(max(value, 0), 1))
    if term not in _SHARES:
        return normal_row(term, NormalEstimate(value, se), alpha).model_copy(update={"p_value": None})
    ends = NormalEstimate(value, se).logit_interval(alpha)
    return Estimate(term=term, estimate=value, se=se, lower=ends.lower, upper=ends.upper)


def _pooled(risks: Sequence[RiskFigures]) -> tuple[Pooled, Pooled]:
    return Pooled.of(own.events for own in risks), Pooled.of(own.others for own in risks)


def _is_on_grid(risks: Sequence[RiskFigures], sites: Sites) -> bool:
    rows = sum(part.counts for part in _pooled(risks)) * np.ones(1)
    spread = math.sqrt(np.average((SCORE_GRID - np.average(SCORE_GRID, weights=rows)) ** 2, weights=rows))
    if (is_beyond := rows[[0, -1]].sum() > _MOST_BEYOND * rows.sum()) or spread < _LEAST_SPREAD:
        cause = "within six in a million of 0 or 1" if is_beyond else "nearly the same for all patients"
        sites.warn(
            "risks_implausible",
            f"The predicted risks are {cause}, so the sites' AUCs and calibration cannot be combined. "
            "Check the intercept, the units, and that the coefficients are log odds.",
        )
        return False
    return True


def _overall_risks(risks: Sequence[RiskFigures]) -> Figures:
    """As if all rows were pooled, and so with the pairs of patients at different sites."""
    events, others = _pooled(risks)
    scored = Scored(SCORE_GRID, events.counts, others.counts)

    def widened(found: Measured | None) -> NormalEstimate | None:
        if found is None:
            return None
        merging = events.variance_of_sum(found.by_event) + others.variance_of_sum(found.by_other)
        return NormalEstimate(found.value.estimate, math.sqrt(found.value.se**2 + merging))

    auc = widened(scored.auc())
    return {
        "auc": auc and replace(auc, estimate=auc.estimate + sum(_lost_area(own, scored) for own in risks)),
        "brier": _mean([own.brier for own in risks], [own.events.rows + own.others.rows for own in risks]),
        "calibration_slope": widened(scored.calibration_slope()),
        "calibration_intercept": widened(scored.calibration_intercept()),
    }


def _lost_area(own: RiskFigures, whole: Scored) -> float:
    """A site's blocks move the overall AUC about as they move its own, of which the true value is known."""
    events, others = _pooled([own])
    if not (own.auc and events.merged and (merged := Scored(SCORE_GRID, events.counts, others.counts).auc())):
        return 0.0
    share = (
        events.rows / whole.events.sum() if events.rows < others.rows else others.rows / whole.others.sum()
    )
    return float(share * (own.auc.estimate - merged.value.estimate))


def _overall_hazards(hazards: Sequence[HazardFigures]) -> Figures:
    """Each site has its own baseline hazard, so only patients at one site are compared."""
    paired = [own for own in hazards if own.c_index and own.pairs]
    gradients, curvatures = np.sum([[own.gradients, own.curvatures] for own in hazards], axis=0)
    # A slope far from 1 is beyond the points at which the sites' likelihoods can be added up.
    slopes = [own.calibration_slope for own in hazards if own.calibration_slope and own.calibration_slope.se]
    return {
        "c_index": _mean([own.c_index for own in paired if own.c_index], [own.pairs for own in paired]),
        "calibration_slope": slope_between(gradients, curvatures)
        or _mean(slopes, [s.se**-2 for s in slopes]),
    }


def _mean(figures: Sequence[Figure], weights: Sequence[float]) -> NormalEstimate | None:
    if not figures:
        return None
    shares = np.array(weights) / sum(weights)
    estimates, errors = np.array([[figure.estimate, figure.se] for figure in figures]).T
    return NormalEstimate(float(shares @ estimates), float(np.linalg.norm(shares * errors)))


def _warn(estimates: Sequence[Estimate], events: Mapping[str, int], sites: Sites) -> None:
    if lacking := [row.term for row in estimates if row.lower is None]:
        sites.warn(
            "term_not_estimable",
            f"There is no interval for {quoted(lacking)}: the model gives all patients one score, or puts "
            "all in the right order, or there are too few events. In a secure sum, a Cox model's slope "
            "must also lie between -0.5 and 4.",
        )
    if small := [name for name, count in events.items() if count < _FEW_EVENTS]:
        sites.warn(
            "small_site",
            f"{quoted(small)} {'have' if len(small) > 1 else 'has'} fewer than {_FEW_EVENTS} patients with "
            "the event, or without it. Such a site's own figures are imprecise, and their intervals may be "
            "too narrow.",
        )
