"""A site's part in standardised risks."""

import operator
from functools import partial, reduce

import numpy as np

from compute.regression.predictions import Predicted
from protocol.base import has_shape
from protocol.methods.margins import PredictionSums, SumPredictions
from site_agent.guards.faults import SiteFault
from site_agent.rows.access import Rows, as_it_is


def sum_predictions(task: SumPredictions, rows: Rows) -> PredictionSums:
    """The sums and gradients follow from the likelihood's at the same points, so the same guards serve."""
    if not has_shape(task.points, len(task.points), len(task.design.columns)):
        raise SiteFault("unsupported_task", detail="The points do not fit the design.")
    points, about = np.array(task.points), (task.design, task.standardised)
    rows.check_points(task.family, list(points), *about)
    predict = partial(Predicted.of, task.family, points)
    # A cluster's rows may lie in several parts.
    parts = (
        [predict(rows.standardised(*about))]
        if task.design.model.cluster
        else rows.each(predict, *about, as_it_is)
    )
    found = reduce(operator.add, parts)
    covariance, is_rounded = found.covariance(), bool(rows.policy and rows.policy.rounding)
    variances = covariance.diagonal()
    apart = variances + variances[0] - 2 * covariance[0]

    def released(variance: float) -> float:
        """These alone hold products of two predictions. Three digits are ample for a part of a variance."""
        return float(f"{max(variance, 0):.2e}") if is_rounded else max(variance, 0)

    return PredictionSums(
        weight=found.sums[0],
        predictions=found.sums[1:].tolist(),
        gradients=found.gradients.tolist(),
        variances=list(map(released, variances.tolist())),
        difference_variances=list(map(released, apart.tolist())),
    )
