"""Combine the sites' estimates of each term by random effects, and lay out the result."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from compute import meta_analysis
from compute.arrays import Floats
from compute.meta_analysis import RandomEffects
from coordinator.details import EstimateAndError
from coordinator.plan import Findings, normal_row
from coordinator.plans.meta.details import MetaDetails, TermSpread, WithoutSite
from protocol.result import Estimate

LEAST_SITES = 2

BySite = Mapping[str, EstimateAndError]


def combine(by_term: Mapping[str, BySite], alpha: float, **details: Any) -> Findings:
    """A term that too few sites estimate keeps an empty row."""
    rows, fixed, plain = ({term: Estimate(term=term) for term in by_term} for _ in range(3))
    spreads = {}
    for term, own in by_term.items():
        if len(own) < LEAST_SITES:
            continue
        estimates, errors = _arrays(own)
        fit = RandomEffects.of(estimates, errors)
        rows[term] = Estimate(
            term=term, estimate=fit.estimate, se=fit.se, p_value=fit.p_value, **vars(fit.interval(alpha))
        )
        fixed[term] = normal_row(term, meta_analysis.fixed_effect(estimates, errors), alpha)
        plain[term] = normal_row(term, meta_analysis.random_effects(estimates, errors, fit.between), alpha)
        spreads[term] = _spread(own, fit, alpha)
    return Findings(
        list(rows.values()),
        {"fixed_effect": list(fixed.values()), "random_effects": list(plain.values())},
        MetaDetails(terms=spreads, **details),
    )


def _arrays(own: BySite) -> tuple[Floats, Floats]:
    return np.array([site.estimate for site in own.values()]), np.array([site.se for site in own.values()])


def _spread(own: BySite, fit: RandomEffects, alpha: float) -> TermSpread:
    estimates, errors = _arrays(own)
    weights, prediction = 1 / (errors**2 + fit.between), fit.prediction(alpha)
    without: Sequence[RandomEffects] = (
        meta_analysis.leave_one_out(estimates, errors) if len(own) > LEAST_SITES else []
    )
    return TermSpread(
        tau_squared=fit.between,
        i_squared=fit.i_squared,
        statistic=meta_analysis.cochran_q(estimates, errors),
        df=fit.freedom,
        p_value=meta_analysis.homogeneity_p_value(estimates, errors),
        prediction=(prediction.lower, prediction.upper),
        site_estimates=dict(own),
        weights=dict(zip(own, (weights / weights.sum()).tolist(), strict=True)),
        leave_one_out={name: _without(rest, alpha) for name, rest in zip(own, without, strict=False)},
    )


def _without(fit: RandomEffects, alpha: float) -> WithoutSite:
    return WithoutSite(
        estimate=fit.estimate,
        se=fit.se,
        **vars(fit.interval(alpha)),
        tau_squared=fit.between,
        i_squared=fit.i_squared,
    )
