"""A site's part in standardised risks."""

import operator
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from compute.arrays import Floats
from compute.regression.predictions import Predicted
from protocol.base import has_shape
from protocol.methods.margins import PredictionSums, SumPredictions
from site_agent.guards.blurring.sampled_sandwich import coarse_variances
from site_agent.guards.faults import SiteFault
from site_agent.rows.access import Rows, as_it_is


def sum_predictions(task: SumPredictions, rows: Rows) -> PredictionSums:
    """The sums and gradients follow from the likelihood's at the same points, so the same guards serve."""
    if not has_shape(task.points, len(task.points), len(task.design.columns)):
        raise SiteFault("unsupported_task", detail="The points do not fit the design.")
    points, about = np.array(task.points), (task.design, task.standardised)
    rows.check_points(task.family, list(points), *about)
    predicted = partial(Predicted.of, task.family, points)
    found = reduce(operator.add, rows.each(predicted, *about, as_it_is))
    spreads, is_rounded = _spreads(found), bool(rows.policy and rows.policy.rounding)
    if is_rounded and task.design.model.cluster:
        (by_row,) = rows.each(lambda sample: predicted(replace(sample, clusters=None)), *about, as_it_is)
        spreads = coarse_variances(spreads, _spreads(by_row))
    variances, apart = spreads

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


def _spreads(found: Predicted) -> Floats:
    """(2, K): the variance of each sum, and of its difference from the first."""
    covariance = found.covariance()
    variances = covariance.diagonal()
    return np.array([variances, variances + variances[0] - 2 * covariance[0]])
