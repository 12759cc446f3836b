"""A site's part in the test of proportional hazards."""

from typing import Any

import numpy as np

from compute.arrays import Bools, Floats
from compute.regression.fit import fit_model
from compute.regression.hazard_trends import event_ranks, trend_sums
from compute.regression.risk_groups import risk_groups
from compute.trend_test import TrendSums
from protocol.methods.hazards import HazardTrends, OwnHazardTrends, SumOwnTrends, SumTrends, TrendTask
from site_agent.guards.event_ranks import cleared_ranks
from site_agent.guards.faults import SiteFault, naming_columns
from site_agent.rows.access import Rows


def sum_trends(task: SumTrends, rows: Rows) -> HazardTrends:
    if len(task.point) != len(task.design.columns):
        raise SiteFault("unsupported_task", detail="The point does not fit the design.")
    point = np.array(task.point)
    rows.check_points(task.family, [point], task.design, task.standardised)
    sums, allowed = _sums(task, rows, point)
    sums = sums.only(allowed)
    return HazardTrends(
        scores=sums.scores.tolist(),
        informations=sums.informations.tolist(),
        withheld=np.flatnonzero(~allowed).tolist(),
    )


def sum_own_trends(task: SumOwnTrends, rows: Rows) -> OwnHazardTrends:
    with naming_columns(task.design):
        fit = fit_model(task.family, rows.standardised(task.design, task.standardised))
    sums, allowed = _sums(task, rows, fit.coefficients)
    found = sums.adjusted().only(allowed)
    return OwnHazardTrends(
        score=found.score.tolist(),
        variance=found.variance.tolist(),
        withheld=np.flatnonzero(~allowed).tolist(),
    )


def _sums(task: TrendTask[Any], rows: Rows, point: Floats) -> tuple[TrendSums, Bools]:
    sample = rows.standardised(task.design, task.standardised)
    groups = risk_groups(sample)
    ranks, allowed = cleared_ranks(rows.guard, task.design.model, sample, groups, event_ranks(sample))
    return trend_sums(sample, groups, point, ranks), allowed
