"""Which sites' fits can be trusted to vote, and on what."""

from collections.abc import Collection, Mapping
from typing import TypeVar

import numpy as np

from coordinator.design.agreement import AMPLE_PER_COEFFICIENT, Agreement
from coordinator.design.miscoding.outcome import check_fits
from coordinator.inference.sampling import leave_out_few_clusters
from coordinator.plan import Sites
from coordinator.plans.rifl.doubts import majority_phrase
from protocol.failures import Failure
from protocol.methods.debiasing import DebiasedFit
from protocol.methods.fit import LossCause, ModelFit
from protocol.methods.rifl import VotingSpec
from protocol.wording import listing, quoted

F = TypeVar("F", ModelFit, DebiasedFit)

# RIFL weighs each site by its own standard error. One that is too small by luck would take over the answer.
_LEAST_ROWS = 10
_LEAST_ROWS_PER_COLUMN = 3
_LEAST_EVENTS = 3
_LEAST_ROWS_TO_SPLIT = 50
_LEAST_EVENTS_TO_SPLIT = 12
_ROBUST_EXCESS = 1.25

_CAUSES: dict[LossCause, str] = {
    "constant": "it is constant there",
    "collinear": "it is collinear with other terms there",
    "separation": "separation: it predicts some outcomes perfectly",
}


def leave_out_small(agreement: Agreement, sites: Sites) -> None:
    least, events = max(_LEAST_ROWS, _LEAST_ROWS_PER_COLUMN * len(agreement.design.columns)), _LEAST_EVENTS
    if agreement.design.model.penalised:
        least, events = _LEAST_ROWS_TO_SPLIT, _LEAST_EVENTS_TO_SPLIT
    for name in sites.active:
        if agreement.facts[name].rows < least:
            sites.exclude(
                name, "too_few_rows", f"it has fewer than the {least} complete rows that this model needs"
            )
        elif agreement.events(name) == 0:
            sites.leave_out(name, Failure(code="no_events"))
        elif agreement.events(name) < events:
            sites.exclude(name, "too_few_events", f"it has fewer than {events} events or non-events")
    leave_out_few_clusters(agreement, sites)


def trusted_fits(
    fits: Mapping[str, F],
    agreement: Agreement,
    wanted: Collection[int],
    notable: Collection[int],
    sites: Sites,
) -> dict[str, F]:
    """Leave out the sites that can estimate none of the `wanted` columns. Note any loss of `notable` ones."""
    for name, fit in fits.items():
        if fit.rows != agreement.facts[name].rows:
            sites.leave_out(name, Failure(code="data_changed"))
        elif losses := _losses(name, fit, agreement, notable):
            status = "excluded" if fit.lost.keys() >= set(wanted) else "used"
            sites.note(name, status=status, code="terms_lost", reason=f"it cannot estimate {losses}")
    trusted = {name: fits[name] for name in sites.active}
    check_fits(trusted, agreement, sites)
    return trusted


def _losses(name: str, fit: ModelFit | DebiasedFit, agreement: Agreement, columns: Collection[int]) -> str:
    by_cause: dict[str, list[str]] = {}
    for position, cause in sorted(fit.lost.items()):
        if position in columns:
            absent = agreement.absent_levels(name, position)
            why = f"the level {quoted(absent)} is absent there" if absent else _CAUSES[cause]
            by_cause.setdefault(why, []).append(agreement.design.columns[position].name)
    return listing(f"{quoted(terms)} ({why})" for why, terms in by_cause.items())


def warn_of_partial_sites(voters: Mapping[str, int], spec: VotingSpec, sites: Sites) -> None:
    """`voters` counts, for each quantity that has an interval, the sites that can estimate it."""
    partial = sites.explain(sites.active)
    if not partial:
        return
    whole, majority = len(sites.active), spec.majority
    fewer = [f"{majority_phrase(n, majority)} for {term!r}" for term, n in voters.items() if n < whole]
    effect = f"A majority is then {listing(fewer)}, instead of" if fewer else "A majority stays"
    count = f"{effect} {majority_phrase(whole, majority)} sites."
    if spec.majority_of == "rows":
        count = "For each term, the majority is of the rows at the sites that can estimate it."
    sites.warn("site_used_in_part", f"{partial} Such a site counts only for the other terms. {count}")


def warn_of_standard_errors(
    fits: Mapping[str, ModelFit], agreement: Agreement, wanted: Collection[int], sites: Sites
) -> None:
    ample = AMPLE_PER_COEFFICIENT * len(agreement.design.columns)
    if small := [name for name in fits if agreement.events(name) < ample]:
        sites.warn(
            "small_site",
            f"At {quoted(small)} there are fewer than {AMPLE_PER_COEFFICIENT} events (or rows) per "
            "coefficient, so those sites' own estimates and standard errors may be unreliable, and the "
            "intervals with them. Use fewer terms.",
        )
    understated = []
    for j in sorted(wanted):
        ratios = [
            fit.robust_errors[j] / fit.covariance[j][j] ** 0.5 for fit in fits.values() if j not in fit.lost
        ]
        if ratios and np.median(ratios) > _ROBUST_EXCESS:
            understated.append(agreement.design.columns[j].name)
    if understated:
        sites.warn(
            "model_variance_doubtful",
            f"For {quoted(understated)}, the robust (sandwich) standard errors are over {_ROBUST_EXCESS} "
            "times the model's at most sites, so the intervals are too narrow. Set `variance` to 'robust'.",
        )
