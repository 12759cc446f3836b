"""Warn where a pooled fit's standard errors cannot be trusted."""

from collections.abc import Collection

import numpy as np
from scipy.special import chdtri

from compute.arrays import Floats
from compute.pooled.inference import Estimated
from compute.pooled.objective import State
from coordinator.design.agreement import AMPLE_PER_COEFFICIENT
from coordinator.inference.sampling import AMPLE_CLUSTERS, Support, warn_of_support
from coordinator.plans.pooled.members import Members
from coordinator.policy_costs import warn_of_scaled_errors
from protocol.methods.pooled import PooledSpec
from protocol.wording import listing, quoted

_ROBUST_EXCESS = 1.25
_EXCESS_LEVEL = 0.02
# Below each of these, a normal 95% interval covers about 93% of the time or less.
_AMPLE_FREEDOM = 20
_AMPLE_FOR_SANDWICH = 25
_AMPLE_CLUSTERS_IN_LEVEL = 6
_AMPLE_PER_SANDWICH_COEFFICIENT = 10


def warn_of_errors(
    spec: PooledSpec, members: Members, state: State, alone: Estimated, borrowed: Collection[str] = ()
) -> None:
    """`state` and `alone` are the fit to the sites' rows, which say nothing of the `borrowed` terms."""
    events, outer = members.agreement.events(*members.rows), state.totals.score_outer
    support = {
        j: n for j, n in _supporting_rows(members).items() if n or members.layout.names[j] not in borrowed
    }
    if events < AMPLE_PER_COEFFICIENT * members.parameters:
        members.sites.warn(
            "small_sample",
            f"There are fewer than {AMPLE_PER_COEFFICIENT} events (or rows) per coefficient, so the "
            "estimates may be biased and the intervals unreliable. Use fewer terms, or add sites.",
        )
    if spec.variance == "robust":
        warn_of_scaled_errors(members.agreement.facts, members.sites)
        _warn_of_thin_sandwich(members, support)
        if members.support:
            warn_of_support({"": members.support}, members.agreement, members.sites)
            _warn_of_rare_in_clusters(members, members.support, support)
    elif spec.family == "gaussian":
        _warn_of_few_residuals(members)
        if outer is not None:
            _warn_of_unequal_variances(members, support, alone.covariance[:-1, :-1], state.weight**2 * outer)
    elif outer is not None:
        _warn_of_overdispersion(members, alone.covariance[:-1, :-1], outer)


def _supporting_rows(members: Members) -> dict[int, float]:
    """By position among the parameters: for the slopes, or the intercepts of a model with nothing else."""
    rows, layout = members.rows, members.layout
    total, slopes = sum(rows.values()), enumerate(members.agreement.slopes, layout.intercepts)
    if members.agreement.slopes:
        return {position: round(total * float(members.shares[column]), 3) for position, column in slopes}
    return dict(enumerate(rows.values())) if layout.intercepts > 1 else {0: total}


def _warn_of_thin_sandwich(members: Members, support: dict[int, float]) -> None:
    names, rows = members.layout.names, sum(members.rows.values())
    is_crowded = rows < _AMPLE_PER_SANDWICH_COEFFICIENT * members.parameters
    thin = [names[j] for j, n in support.items() if is_crowded or n < _AMPLE_FOR_SANDWICH]
    if thin:
        members.sites.warn(
            "variance_uncertain",
            f"The robust (sandwich) variance of {quoted(thin)} rests on too few rows: there are {rows:,} in "
            "all, and fewer in a rare level. It then tends to be too small, and the intervals too narrow. "
            "Add sites, drop terms or merge rare levels, or set `variance` to 'model' if that is credible.",
        )


def _warn_of_rare_in_clusters(members: Members, support: Support, behind: dict[int, float]) -> None:
    """No site says how a term lies among its clusters, so this takes the worst case."""
    agreement, rows = members.agreement, sum(members.rows.values())
    if not agreement.design.model.cluster or support.effective < AMPLE_CLUSTERS:
        return
    if thin := [
        members.layout.names[j]
        for j, n in behind.items()
        if n / rows * support.clusters < _AMPLE_CLUSTERS_IN_LEVEL
    ]:
        members.sites.warn(
            "few_clusters",
            f"The rows behind {quoted(thin)} could lie in fewer than {_AMPLE_CLUSTERS_IN_LEVEL} clusters. If "
            "they do, the intervals are too narrow. Merge rare levels, or add sites.",
        )


def _warn_of_few_residuals(members: Members) -> None:
    freedom = sum(members.rows.values()) - members.parameters
    if freedom < _AMPLE_FREEDOM:
        members.sites.warn(
            "variance_uncertain",
            f"There are too few rows to know the outcome's variance well: {freedom} more than coefficients. "
            "The intervals take it as known, and so are too narrow. Add sites or drop terms, or use "
            f"each `se` with a t distribution on {freedom} degrees of freedom.",
        )


def _warn_of_unequal_variances(
    members: Members, support: dict[int, float], model: Floats, meat: Floats
) -> None:
    """The sandwich must exceed the model's variance by enough to matter, and by more than its own noise."""
    transform = members.layout.transform
    influence = transform @ model
    ratios = ((influence @ meat) * influence).sum(axis=1) / (influence * transform).sum(axis=1)
    understated = [
        f"{members.layout.names[j]!r} ({np.sqrt(ratios[j]):.1f} times)"
        for j, rows in support.items()
        if ratios[j] > max(_ROBUST_EXCESS**2, chdtri(rows, _EXCESS_LEVEL / len(support)) / rows)
    ]
    if understated:
        members.sites.warn(
            "model_variance_doubtful",
            "The outcome's variance is unequal between patients: the robust (sandwich) standard error is "
            f"larger than the model's for {listing(understated)}, so the intervals are too narrow. Set "
            "`variance` to 'robust'.",
        )


def _warn_of_overdispersion(members: Members, model: Floats, meat: Floats) -> None:
    dispersion = np.trace(model @ meat) / len(model)
    if dispersion > _ROBUST_EXCESS**2:
        members.sites.warn(
            "model_variance_doubtful",
            f"The counts vary {dispersion:.1f} times as much as a Poisson model allows, so the intervals "
            "are too narrow. Set `variance` to 'robust'.",
        )
