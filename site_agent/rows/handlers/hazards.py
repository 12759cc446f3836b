"""A site's part in the test of proportional hazards."""

import numpy as np

from compute.arrays import Bools, Floats
from compute.regression.fit import fit_model
from compute.regression.hazard_trends import event_ranks, trend_sums
from compute.regression.risk_groups import risk_groups
from compute.trend_test import TrendSums
from protocol.methods.hazards import HazardTrends, SumOwnTrends, SumTrends, TrendTask
from site_agent.guards.aiming.event_ranks import cleared_ranks
from site_agent.guards.faults import SiteFault, naming_columns
from site_agent.rows.access import Rows


def sum_trends(task: SumTrends, rows: Rows) -> HazardTrends:
    if len(task.point) != len(task.design.columns):
        raise SiteFault("unsupported_task", detail="The point does not fit the design.")
    point = np.array(task.point)
    rows.check_points(task.family, [point], task.design, task.standardised)
    return _summary(*_sums(task, rows, point))


def sum_own_trends(task: SumOwnTrends, rows: Rows) -> HazardTrends:
    with naming_columns(task.design):
        fit = fit_model(task.family, rows.standardised(task.design, task.standardised))
    sums, allowed = _sums(task, rows, fit.coefficients)
    return _summary(sums.moved(-fit.coefficients), allowed)


def _sums(task: TrendTask, rows: Rows, point: Floats) -> tuple[TrendSums, Bools]:
    sample = rows.standardised(task.design, task.standardised)
    groups = risk_groups(sample)
    ranks, allowed = cleared_ranks(rows.guard, task.design.model, sample, groups, event_ranks(sample))
    return trend_sums(sample, groups, point, ranks).only(allowed), allowed


def _summary(sums: TrendSums, allowed: Bools) -> HazardTrends:
    return HazardTrends(
        scores=sums.scores.tolist(),
        informations=sums.informations.tolist(),
        withheld=np.flatnonzero(~allowed).tolist(),
    )
