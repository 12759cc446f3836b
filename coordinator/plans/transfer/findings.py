"""Lay out a transfer analysis, and say what is doubtful in it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from compute.arrays import Floats
from compute.borrowing import Leverage
from compute.transfer.chart import Chart
from compute.transfer.combination import (
    Combined,
    Comparison,
    OwnFit,
    borrow,
    borrow_fully,
    homogeneity_p_value,
    own_fit,
)
from compute.transfer.ladder import Panel
from compute.transfer.mixing import Mixing
from compute.transfer.reporting import coefficients, source_leverage
from coordinator.design.agreement import AMPLE_PER_COEFFICIENT, Agreement
from coordinator.inference.borrowing import Borrowed, borrowed_terms
from coordinator.plan import Findings, Sites, normal_row
from coordinator.plans.transfer.details import Chains, SourceTest, TransferDetails
from coordinator.plans.transfer.ladder import assumed_alike, climb, on_rung, standing_rungs
from protocol.methods.transfer import DIRECTION_ONLY, TargetSample, TransferSpec
from protocol.result import Estimate
from protocol.wording import quoted

_WIDE_ANGLE = 0.5
_SMALL_TARGET_SHARE = 0.1
_DISAGREEMENT_LEVEL = 0.01

_LUMPS = {
    "quantile": "Many of the target's outcomes are tied near the quantile",
    "auc": "The target's covariates take few distinct values",
}


def warn_of_target(spec: TransferSpec, target: TargetSample, own: Floats, sites: Sites) -> None:
    if not Mixing(target.r_hat, target.effective_size).reaches(spec.effective_size):
        sites.warn(
            "chain_not_mixed",
            "The random sampling (MCMC) that fits the target's model did not converge: R-hat is "
            f"{target.r_hat:.2f}, where 1 is ideal, and the effective sample size is "
            f"{target.effective_size:.0f}. Do not rely on the estimates. Try fewer covariates.",
        )
    if target.lumpy:
        sites.warn("objective_not_smooth", f"{_LUMPS[spec.loss]}, so the intervals may be far too narrow.")
    if spec.loss in DIRECTION_ONLY and (angle := np.trace(own) ** 0.5) > _WIDE_ANGLE:
        sites.warn(
            "weak_signal",
            "The target's rows say little about the covariates' relative weights: the direction of the "
            f"coefficients is uncertain by about {min(np.degrees(angle), 90):.0f}°. The intervals may then "
            "be wrong, and sources that differ may go unnoticed. Try fewer covariates.",
        )
    tau = spec.tau or 0.5
    if spec.loss == "quantile" and target.quadratic.rows * min(tau, 1 - tau) < AMPLE_PER_COEFFICIENT * len(
        own
    ):
        sites.warn(
            "small_site",
            f"The target has fewer than {AMPLE_PER_COEFFICIENT} rows per coefficient beyond the quantile, "
            "so the intervals may be unreliable. Use fewer terms, or a `tau` nearer to 0.5.",
        )


def warn_of_sources(
    spec: TransferSpec, sources: Mapping[str, Comparison], combined: Combined, sites: Sites
) -> None:
    """Also marks the sources that got no weight as excluded."""
    for (name, source), share in zip(sources.items(), combined.shares, strict=True):
        if share == 0:
            test = f"T = {source.dissimilarity:.1f}, p = {source.p_value:.1g}"
            why = test if source.convex else "its own best fit is nowhere near the target's"
            sites.exclude(name, "dissimilar", f"it differs from the target ({why})")
    used = {name: source for name, source in sources.items() if name in sites.active}
    if spec.like_sources is not None:
        # The union's validity does not rest on the weights, and it has warnings of its own.
        return
    if not used:
        sites.warn("no_usable_source", "No source could be used, so the estimates are the target's own.")
    elif (p_value := homogeneity_p_value(list(used.values()))) < _DISAGREEMENT_LEVEL:
        sites.warn(
            "sources_disagree",
            f"The target and the sources {quoted(used)} do not agree as a whole (p = {p_value:.1g}). The "
            "estimates may be biased. The comparison `target_only` borrows nothing, and has no such bias.",
        )
    if 1 - combined.shares.sum() < _SMALL_TARGET_SHARE:
        sites.warn(
            "rests_on_sources",
            "Over nine tenths of the weight in the estimates comes from the sources. They could differ from "
            "the target by many times the intervals' width, and the target is too small to notice. Set "
            "`like_sources` for intervals that allow for that, or use `target_only`.",
        )


def lay_out(
    spec: TransferSpec,
    agreement: Agreement,
    target: TargetSample,
    own: Floats,
    sources: Mapping[str, Comparison],
    combined: Combined,
    sites: Sites,
) -> Findings:
    chart = Chart(
        np.array(target.coordinates.origin), np.array(target.coordinates.axes), spec.loss in DIRECTION_ONLY
    )
    names, (_, spreads) = agreement.design.names, agreement.column_scales([spec.target])

    def rows(answer: Combined, scales: Floats = spreads) -> list[Estimate]:
        found = coefficients(chart, answer.estimate, answer.covariance, scales)
        return [normal_row(name, value, spec.alpha) for name, value in zip(names, found, strict=True)]

    adaptive, alone = rows(combined), rows(borrow(own, []))
    comparisons = {"target_only": alone, "full_borrowing": rows(borrow_fully(own, list(sources.values())))}
    fits = [own_fit(own, source) for source in sources.values()]
    panel = Panel.of(chart, combined.estimate, [OwnFit(np.zeros(len(own)), own), *fits], spreads)
    like = assumed_alike(spec.like_sources or 0, len(sources), sites)
    estimates, ladder = adaptive, climb(panel, alone, like, spec.alpha)
    if spec.like_sources is not None:
        estimates = list(map(on_rung, adaptive, alone, standing_rungs(ladder, like, sites).values()))
        comparisons["adaptive"] = adaptive
    optional: dict[str, Any] = {}
    if chart.spherical:
        optional["scales"] = dict(zip(names, spreads.tolist(), strict=True))
        optional["unit_norm"] = rows(combined, np.ones(len(names)))
    details = TransferDetails(
        design=agreement.describe(),
        target=spec.target,
        shares={
            spec.target: 1 - combined.shares.sum(),
            **dict(zip(sources, combined.shares.tolist(), strict=True)),
        },
        sources={
            name: SourceTest(
                dissimilarity=source.dissimilarity if source.convex else None, p_value=source.p_value
            )
            for name, source in sources.items()
        },
        precision_gain={
            a.term: ((a.se or 0) / b.se) ** 2 for a, b in zip(alone, adaptive, strict=True) if b.se
        },
        chains=Chains(r_hat=target.r_hat, effective_size=target.effective_size, draws=target.draws),
        ladder=ladder,
        borrowing=_borrowing(estimates, adaptive, alone, source_leverage(chart, combined, fits, spreads)),
        **optional,
    )
    return Findings(estimates, comparisons, details)


def _borrowing(
    estimates: Sequence[Estimate], adaptive: Sequence[Estimate], alone: Sequence[Estimate], leverage: Leverage
) -> dict[str, Borrowed]:
    """A union's ends are taken to move as the paper's estimate does. The target's own do not move."""
    rows = [row.model_copy(update={"se": row.se or a.se}) for row, a in zip(estimates, adaptive, strict=True)]
    borrows = np.array([row != own for row, own in zip(estimates, alone, strict=True)])
    return borrowed_terms(rows, alone, Leverage(leverage.per_unit * borrows, leverage.per_error * borrows))
