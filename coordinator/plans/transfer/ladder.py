"""The ladder of `transfer`, and the estimates of a job that gives `like_sources`."""

from collections.abc import Mapping, Sequence

from compute.transfer.ladder import Panel, rungs
from coordinator.plan import Sites
from coordinator.plans.transfer.details import Rung
from protocol.result import Estimate
from protocol.wording import quoted


def assumed_alike(like_sources: int, answered: int, sites: Sites) -> int:
    """A source that gave no answer may have been one of the like ones."""
    silent = len(sites.reports) - 1 - answered
    like = max(like_sources - silent, 0)
    if like < like_sources:
        sites.warn(
            "like_sources_lowered",
            f"Only {answered} of the {answered + silent} sources could be compared with the target, so the "
            f"intervals assume that at least {like} of those are like it, not {like_sources}.",
        )
    return like


def climb(panel: Panel, alone: Sequence[Estimate], like: int, alpha: float) -> dict[str, list[Rung]]:
    """By term, from the target's own interval upwards. It has a rung at `like`."""
    ladder = {row.term: [Rung(like_sources=0, lower=row.lower, upper=row.upper)] for row in alone}
    for count in sorted({*rungs(len(panel.estimates) - 1), like} - {0}):
        for steps, found in zip(ladder.values(), panel.intervals(count, alpha), strict=True):
            lower, upper = (found.lower, found.upper) if found else (None, None)
            steps.append(Rung(like_sources=count, lower=lower, upper=upper))
    return ladder


def standing_rungs(ladder: Mapping[str, Sequence[Rung]], like: int, sites: Sites) -> dict[str, Rung]:
    """Each term's rung at `like` or, if the data refute that, the highest one below that they do not."""
    chosen = {
        term: [rung for rung in steps if rung.like_sources <= like and rung.lower is not None][-1]
        for term, steps in ladder.items()
    }
    if refuted := {term: rung.like_sources for term, rung in chosen.items() if rung.like_sources < like}:
        sites.warn(
            "like_sources_refuted",
            f"No set of {like} source{'s' * (like > 1)} agrees with the target, so the intervals of "
            f"{quoted(refuted)} assume that only {max(refuted.values())} of the sources are like it. Lower "
            "`like_sources`, or use the comparison `target_only`.",
        )
    return chosen


def on_rung(adaptive: Estimate, alone: Estimate, rung: Rung) -> Estimate:
    """A union has no standard error. Its estimate is the paper's, or the end that is nearest to it."""
    if rung.like_sources == 0 or rung.lower is None or rung.upper is None:
        return alone
    estimate = min(max(adaptive.estimate or 0.0, rung.lower), rung.upper)
    return Estimate(term=adaptive.term, estimate=estimate, lower=rung.lower, upper=rung.upper)
