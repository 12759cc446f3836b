"""The standardised parameters θ of a pooled model: which a site sees, and how they give coefficients."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from compute.arrays import Floats, Ints
from coordinator.design.agreement import Agreement, match_name
from coordinator.inference.published import is_intercept
from protocol.errors import SpecError
from protocol.methods.design import Standardised
from protocol.methods.pooled import PooledSpec
from protocol.spelling import INTERCEPT, is_baseline, own_intercept_name


@dataclass(frozen=True)
class Layout:
    names: list[str]
    """The intercepts, then the slopes."""
    intercepts: int
    positions: Mapping[str, Ints]
    """For each site, where its design's columns are in θ."""
    standardised: Standardised
    transform: Floats
    """The coefficients are transform·θ."""
    start: Floats
    outcome_spread: float
    profiled: str | None
    """The protected sites, if each fits an intercept of its own and keeps it. θ has none for them."""

    def with_terms(self, terms: list[str]) -> "Layout":
        """With further coefficients, last, that no site sees. The paper's internal mapping drops them."""
        for j, term in enumerate(terms):
            if (
                match_name(term, self.names + terms[:j]) is not None
                or is_intercept(term)
                or is_baseline(term)
            ):
                raise SpecError(
                    f"`external_terms` has {term!r}, which is a term already. List only those that the "
                    "formula lacks."
                )
        transform = np.eye(len(self.names) + len(terms))
        transform[: len(self.names), : len(self.names)] = self.transform
        start = np.pad(self.start, (0, len(terms)))
        return replace(self, names=self.names + terms, transform=transform, start=start)


def lay_out(spec: PooledSpec, agreement: Agreement, sites: list[str], protected: str | None = None) -> Layout:
    has_intercept = agreement.origins[0] is None
    apart = spec.site_intercepts and has_intercept
    centres, spreads = agreement.column_scales(sites)
    if not has_intercept and spec.family != "cox":
        # With no intercept to take up the shift, centring would change the model.
        centres, spreads = np.zeros(centres.size), np.hypot(centres, spreads)
    profiled = protected if apart and protected in sites else None
    shown = [site for site in sites if site != profiled]
    groups = [[site] for site in shown] if apart else [sites] * has_intercept
    slopes = np.arange(len(groups), len(groups) + len(agreement.slopes))
    transform = np.eye(len(groups) + slopes.size)
    transform[slopes, slopes] = 1 / spreads[agreement.slopes]
    transform[: len(groups), slopes] = -(centres / spreads)[agreement.slopes]
    return Layout(
        names=[own_intercept_name(group[0]) if apart else INTERCEPT for group in groups]
        + [agreement.design.names[j] for j in agreement.slopes],
        intercepts=len(groups),
        positions={
            site: np.array(
                ([shown.index(site) * apart] if has_intercept and site in shown else []) + slopes.tolist(),
                np.intp,
            )
            for site in sites
        },
        standardised=Standardised.of(centres, spreads),
        transform=transform,
        start=np.array([_null_intercept(spec, agreement, group) for group in groups] + [0.0] * slopes.size),
        outcome_spread=agreement.response_scale(sites).spread,
        profiled=profiled,
    )


def _null_intercept(spec: PooledSpec, agreement: Agreement, sites: list[str]) -> float:
    """About the intercept of the model with no slopes, from the design round's facts."""
    facts = [agreement.facts[site] for site in sites]
    rows, total = sum(fact.rows for fact in facts), sum(map(agreement.outcome_total, sites))
    offset = sum(fact.rows * fact.offset_mean for fact in facts) / rows
    if spec.family == "binomial":
        return math.log((total + 0.5) / (rows - total + 0.5)) - offset
    return (math.log((total + 0.5) / rows) if spec.family == "poisson" else total / rows) - offset
