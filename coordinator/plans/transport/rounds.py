"""`transport`: the external means, cross-fitting at the primary site, then the external variances."""

from collections.abc import Collection, Sequence

import numpy as np

from compute.normal import NormalEstimate
from compute.seeds import site_seed
from compute.transport.estimate import median_of_repeats
from compute.weighting import are_extreme
from coordinator.design.agreement import Agreement
from coordinator.design.rounds import agree_design, numeric_outcome
from coordinator.details import EstimateAndError
from coordinator.plan import Findings, Plan, Sites, Steps, normal_row
from coordinator.plans.transport.arm_means import arm_rows
from coordinator.plans.transport.baseline import read_baseline
from coordinator.plans.transport.details import Arm, Gaps, TransportDetails
from coordinator.plans.transport.joining import join
from coordinator.plans.transport.levels import check_levels, unseen_columns
from coordinator.plans.transport.risks import Risks
from coordinator.plans.transport.spreads import warn_of_spreads
from protocol.errors import AnalysisError, SpecError, TooFewSitesError
from protocol.methods.design import Standardised
from protocol.methods.transport import ArmBalance, CrossFitPrimary, CrossFits, TransportSpec
from protocol.wording import quoted

_IMBALANCE = 0.1
"""In standard deviations, beyond what chance would leave."""


def plan_transport(spec: TransportSpec, sites: Sites) -> Plan:
    sites.depend_on(spec.primary, "primary")
    live = sites.among(name for name in sites.active if name != spec.primary)
    agreement = yield from agree_design(
        spec.formula,
        numeric_outcome(spec.formula, spec.levels),
        spec.levels,
        sites,
        least_sites=1,
        penalised=True,
        treatment=spec.treatment,
        covariates_only=live.active,
    )
    if not live.active and not spec.published:
        cause = "`transport` needs an external site or published summaries."
        raise TooFewSitesError(f"{cause} {sites.explain(sites.left_out)}".strip())
    if live.left_out:
        sites.warn(
            "population_changed",
            f"The estimate is for a population without the patients of {quoted(live.left_out)}, and so not "
            "the one that the job named.",
        )
    for name in live.active:
        # Losing one later would change which population is meant.
        sites.depend_on(name, "external")
    # Under random selection both populations are the same, and the combined one has more rows.
    combined = spec.population == "combined" or spec.selection == "random"
    weighted = spec.selection == "covariates" or spec.treatment is not None
    check_levels(spec, agreement, combined, sites)
    columns = _usable_columns(agreement, unseen_columns(agreement, spec.primary) if weighted else ())
    centres, spreads = agreement.column_scales([spec.primary])
    tables = [read_baseline(table, agreement, columns, spec.primary) for table in spec.published]
    counts = [*(table.rows for table in tables), *(agreement.facts[name].rows for name in live.active)]
    means = [
        *(table.means for table in tables),
        *(((agreement.column_scales([name])[0] - centres) / spreads)[columns] for name in live.active),
    ]

    smooth = tuple(columns.index(j) for name in spec.smooth if (j := agreement.find_one(name)) in columns)
    task = CrossFitPrimary(
        design=agreement.design,
        external_rows=sum(counts),
        external_means=np.average(means, axis=0, weights=counts).tolist(),
        combined=combined,
        weighted=weighted,
        repeats=spec.repeats,
        seed=site_seed(spec.settled_seed, spec.primary),
        by_arm=spec.arm_means,
        standardised=Standardised.of(centres, spreads),
        columns=tuple(columns),
        smooth=smooth,
    )
    fits = yield from _cross_fit(spec.primary, task, sites)
    effects, *by_arm = yield from join(task, fits, tables, live)

    repeats = [effect.estimate() for effect in effects]
    found, term = median_of_repeats(repeats), "ate" if spec.treatment else "mean"
    if found.se == 0:
        raise AnalysisError(
            "The outcome does not vary at the primary site, so there is no error to estimate."
        )
    alone = NormalEstimate(fits.primary_only.mean, (fits.primary_only.variance / fits.rows) ** 0.5)
    names = [agreement.design.names[j] for j in columns]
    _warn(task, fits.arms, names, sites)
    warn_of_spreads(task, agreement, spec.primary, tables, sites)
    row, own = normal_row(term, found, spec.alpha), normal_row(term, alone, spec.alpha)
    if risks := Risks.of(agreement, spec.primary, fits.arms):
        risks.warn(row, sites)
        row, own = risks.bounded(row, spec.alpha), risks.unweighted().bounded(own, spec.alpha)
    arms = zip(("treated", "untreated") if spec.treatment else ("all",), fits.arms, strict=False)
    more, optional = arm_rows(effects, by_arm, fits.arms, risks, spec.alpha, sites) if by_arm else ([], {})
    return Findings(
        [row, *more],
        {"primary_only": [own]},
        TransportDetails(
            design=agreement.describe(),
            population=spec.population,
            external_rows=sum(counts),
            variance_is_bound=any(table.covariance is None for table in tables),
            repeats=[EstimateAndError(estimate=repeat.estimate, se=repeat.se) for repeat in repeats],
            arms={label: _describe(arm, names) for label, arm in arms},
            **optional,
        ),
    )


def _cross_fit(primary: str, task: CrossFitPrimary, sites: Sites) -> Steps[CrossFits]:
    """An agent before release 0.5 gives only the difference of the arms."""
    replies = yield from sites.ask({primary: task}, forgiving=["unsupported_task"] if task.by_arm else [])
    if primary not in replies:
        sites.warn(
            "upgrade_needed",
            f"The result lacks the arms' means. For those, {primary!r} must upgrade its agent.",
        )
        replies = yield from sites.ask({primary: task.model_copy(update={"by_arm": False})})
    return replies[primary]


def _usable_columns(agreement: Agreement, unseen: Collection[int]) -> list[int]:
    """A column that any site withholds has no true mean there, so no site uses it."""
    withheld = {name for facts in agreement.facts.values() for name in facts.withheld}
    columns = [
        j
        for j in agreement.slopes
        if j not in unseen
        and not any(part.factor.name in withheld for part in agreement.design.columns[j].parts)
    ]
    if not columns:
        raise SpecError("`transport` needs a covariate that every site can summarise.")
    return columns


def _describe(arm: ArmBalance, names: Sequence[str]) -> Arm:
    balance = {name: Gaps(before=a, after=b) for name, a, b in zip(names, arm.before, arm.after, strict=True)}
    return Arm(
        rows=arm.rows, effective_size=arm.effective_size, largest_share=arm.largest_share, balance=balance
    )


def _warn(task: CrossFitPrimary, arms: Sequence[ArmBalance], names: Sequence[str], sites: Sites) -> None:
    if extreme := [arm for arm in arms if are_extreme(arm.rows, arm.effective_size, arm.largest_share)]:
        arm = extreme[0]
        sites.warn(
            "extreme_weights",
            f"The weights are very uneven: {arm.rows} rows carry the information of only "
            f"{arm.effective_size:.0f}, and one of them has {arm.largest_share:.0%} of the weight. The "
            "populations overlap little, and the interval may be too narrow.",
        )
    uneven = [
        name
        for j, name in enumerate(names)
        if any(abs(arm.after[j]) > _IMBALANCE + arm.chance for arm in arms)
    ]
    if uneven and task.weighted:
        sites.warn(
            "poor_balance",
            f"Even after weighting, the primary site differs from the population in {quoted(uneven)}. The "
            "estimate is then right only if the linear model of the outcome is.",
        )
    elif uneven:
        sites.warn(
            "selection_not_random",
            f"The primary site's patients differ from the others in {quoted(uneven)}, so they are not a "
            "random sample of the population. Set `selection` to 'covariates'.",
        )
