"""From the sites' life tables to the curves, and to what the analyst must be told of them."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from compute.arrays import Floats, Ints
from compute.blocks import Pooled
from compute.normal import NormalEstimate
from compute.survival.curve import Curve, median_time
from compute.wald import wald_test
from coordinator.design.agreement import Agreement
from coordinator.details import StudyTest
from coordinator.plan import Findings, Sites, normal_row
from coordinator.plans.survival.details import GroupDetails, SurvivalDetails, Trace
from protocol.errors import AnalysisError
from protocol.methods.survival import LifeTables, TallyTimes
from protocol.result import Estimate
from protocol.wording import listing, quoted

_TRACE_POINTS = 150
_FEW = 10
"""Events, or patients at risk. With fewer, an interval on the log scale covers too rarely."""
_FINE_CELL = 0.02
_MUCH_MERGING = 0.25


def term_name(time: float, group: str, is_only: bool) -> str:
    return f"S({time:.10g})" if is_only else f"S({time:.10g})[{group}]"


def findings(
    task: TallyTimes, tables: Mapping[str, LifeTables], agreement: Agreement, sites: Sites, alpha: float
) -> Findings:
    grid, names = np.array(task.grid), task.design.names
    places = np.searchsorted(grid, task.times)
    by_group = zip(*(own.groups for own in tables.values()), strict=True)
    curves = {
        name: curve
        for name, own in zip(names, by_group, strict=True)
        if (
            curve := Curve(grid, Pooled.of(t.events for t in own), Pooled.of(t.censored for t in own))
        ).at_risk[0]
    }
    if not any(curve.events.rows for curve in curves.values()):
        raise AnalysisError(
            f"The sites that answered have no events. {sites.explain(sites.left_out)}".strip()
        )
    ends = {name: _known_cells(curve, places) for name, curve in curves.items()}
    if max(ends.values()) < 2:
        raise AnalysisError(
            f"The follow-up ends long before {min(filter(None, task.times)):.10g}. Give earlier `times`, in "
            f"the unit of {task.design.model.formula.response.name!r}."
        )
    shared = [place for place in places if 0 < place < min(ends.values())]
    last = int(shared[-1]) if shared else min(ends.values()) - 1
    _warn_of_follow_up(curves, places, sites)
    _warn_of_intervals(curves, places, sites)
    means = [_mean_row(curve, last, alpha) for curve in curves.values()]
    groups = {
        name: _group(curve, places, ends[name], mean, None if mean is means[0] else means[0], alpha)
        for (name, curve), mean in zip(curves.items(), means, strict=True)
    }
    _warn_of_medians(groups, grid, sites)
    details = SurvivalDetails(
        design=agreement.describe().model_copy(update={"terms": names}),
        times=task.times,
        groups=groups,
        restricted_to=grid[last],
        log_rank=_log_rank(list(tables.values()), len(curves), sites),
        events={name: sum(table.events.rows for table in own.groups) for name, own in tables.items()},
        blurred=any(curve.is_blurred for curve in curves.values()),
    )
    is_only = not task.design.columns[0].parts
    estimates = [
        row
        for name, curve in curves.items()
        for row in _rows(curve, [term_name(time, name, is_only) for time in task.times], places, alpha)
    ]
    return Findings(estimates, details=details)


def _known_cells(curve: Curve, places: Ints) -> int:
    """Past the last of the times that it reaches, a curve counts only if the grid is fine there."""
    followed = int(np.count_nonzero(curve.at_risk > 1e-6))
    end = curve.grid[followed - 1]
    if followed > 1 and end - curve.grid[followed - 2] <= _FINE_CELL * end:
        return int(np.count_nonzero(curve.is_known))
    return int(max(places[places < followed], default=0)) + 1


def _rows(curve: Curve, terms: Sequence[str], places: Ints, alpha: float) -> list[Estimate]:
    (lower, upper), known = curve.band(alpha), curve.is_known

    def row(term: str, place: int) -> Estimate:
        if not (share := float(curve.survival[place])) or not known[place]:
            return Estimate(term=term, estimate=0.0 if known[place] else None)
        se = share * curve.log_errors[place]
        return Estimate(term=term, estimate=share, se=se, lower=lower[place], upper=upper[place])

    return list(map(row, terms, places.tolist()))


def _mean_row(curve: Curve, last: int, alpha: float) -> Estimate:
    """With no event yet the standard error is zero, so the interval is the area under the curve's band."""
    mean = curve.restricted_mean(last)
    if mean.se or curve.events_so_far[last - 1]:
        return normal_row("restricted mean", mean, alpha).model_copy(update={"p_value": None})
    least = curve.band(alpha)[0][:last] @ np.diff(curve.grid[: last + 1])
    return Estimate(term="restricted mean", estimate=mean.estimate, lower=least, upper=mean.estimate)


def _difference_row(mean: Estimate, first: Estimate, alpha: float) -> Estimate:
    """Without both standard errors, the intervals' arms are combined as by Zou and Donner (2008)."""
    (own, below, above), (other, other_below, other_above) = (
        np.array([row.estimate, row.lower, row.upper], np.float64) for row in (mean, first)
    )
    gap = float(own - other)
    if mean.se is not None and first.se is not None:
        return normal_row("difference", NormalEstimate(gap, math.hypot(mean.se, first.se)), alpha)
    lower, upper = math.hypot(own - below, other_above - other), math.hypot(above - own, other - other_below)
    return Estimate(term="difference", estimate=gap, lower=gap - lower, upper=gap + upper)


def _group(
    curve: Curve, places: Ints, end: int, mean: Estimate, first: Estimate | None, alpha: float
) -> GroupDetails:
    lower, upper = curve.band(alpha)
    median, earliest, latest = (median_time(curve.grid, own[:end]) for own in (curve.survival, lower, upper))
    drawn = np.unique(np.linspace(0, end - 1, _TRACE_POINTS).round().astype(np.intp))
    return GroupDetails(
        rows=curve.events.rows + curve.censored.rows,
        events=curve.events.rows,
        at_risk=np.floor(curve.at_risk[places] + 0.5 + 1e-7).astype(np.intp).tolist(),
        median=Estimate(term="median", estimate=median, lower=earliest, upper=latest),
        restricted_mean=mean,
        restricted_mean_difference=first and _difference_row(mean, first, alpha),
        curve=Trace(
            times=curve.grid[drawn].tolist(),
            survival=curve.survival[drawn].tolist(),
            lower=lower[drawn].tolist(),
            upper=np.nan_to_num(upper[drawn]).tolist(),
        ),
    )


def _log_rank(tables: Sequence[LifeTables], groups: int, sites: Sites) -> StudyTest | None:
    if groups < 2:
        return None
    excess: Floats = np.sum([own.excess for own in tables], axis=0)
    covariance: Floats = np.sum([own.covariance for own in tables], axis=0)
    if (compared := covariance.diagonal() > 1e-9).any():
        spreads = np.sqrt(covariance.diagonal()[compared])
        correlation = covariance[np.ix_(compared, compared)] / np.outer(spreads, spreads)
        statistic, freedom, p_value = wald_test(excess[compared] / spreads, correlation)
        test = StudyTest(statistic=statistic, df=freedom, p_value=p_value)
    if not compared.any() or freedom < groups - 1:
        sites.warn(
            "groups_not_compared",
            "Some groups are never at risk together at one site, so the log-rank test cannot compare them. "
            "Their curves may differ only because the sites do.",
        )
    return test if compared.any() else None


def _warn_of_follow_up(curves: Mapping[str, Curve], places: Ints, sites: Sites) -> None:
    ended = [
        f"{name!r} from {curve.grid[places[~known][0]]:.10g}"
        for name, curve in curves.items()
        if not (known := curve.is_known[places]).all()
    ]
    if ended:
        sites.warn(
            "beyond_follow_up", f"No one is followed that long, so there is no estimate for {listing(ended)}."
        )


def _warn_of_intervals(curves: Mapping[str, Curve], places: Ints, sites: Sites) -> None:
    thin, merged = [], []
    for name, curve in curves.items():
        own = places[curve.is_known[places] & (curve.events_so_far[places] > 0)]
        if (few := own[np.minimum(curve.events_so_far[own], curve.survivors[own]) < _FEW - 1e-6]).size:
            thin.append(f"{name!r} at {listing((f'{time:.10g}' for time in curve.grid[few]), 4)}")
        if (
            own.size
            and np.median(curve.merging_variance[own] - _MUCH_MERGING * curve.log_errors[own] ** 2) > 0
        ):
            merged.append(name)
    if thin:
        sites.warn(
            "small_sample",
            f"An interval may be too narrow with fewer than {_FEW} events so far, or patients left at risk: "
            f"{'; '.join(thin)}.",
        )
    if merged:
        sites.warn(
            "coarse_curve",
            f"The sites have few events each in {quoted(merged)}, so to protect those patients they report "
            "the times only coarsely. The intervals allow for that, and are wider. Small sites can keep the "
            "detail by using secure sums.",
        )


def _warn_of_medians(groups: Mapping[str, GroupDetails], grid: Floats, sites: Sites) -> None:
    medians = {name: median for name, group in groups.items() if (median := group.median.estimate)}
    steps = np.diff(grid)[np.searchsorted(grid, list(medians.values())) - 1]
    if rough := [
        name for (name, time), step in zip(medians.items(), steps, strict=True) if step > _FINE_CELL * time
    ]:
        sites.warn(
            "coarse_grid",
            f"The `times` lie so far apart that the median of {quoted(rough)} is known only to within "
            f"{steps.max():.2g}. Add a time a little after it, or leave out the latest.",
        )
