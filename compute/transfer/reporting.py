"""From a chart's coordinates back to coefficients in the data's units, by the delta method."""

from collections.abc import Sequence

import numpy as np

from compute.arrays import Floats
from compute.borrowing import Influence, Leverage, leverage
from compute.normal import NormalEstimate
from compute.transfer.chart import Chart
from compute.transfer.combination import Combined, OwnFit


def linearised(chart: Chart, theta: Floats, scales: Floats) -> tuple[Floats, Floats]:
    """β (p,) and ∂β/∂θ (p, d). A direction is given the length at which ‖β ∘ scales‖ = 1."""
    beta, jacobian = chart.coefficients(theta), chart.jacobian(theta)
    if chart.spherical:
        length = np.linalg.norm(beta * scales)
        beta = beta / length
        jacobian = (jacobian - np.outer(beta, (beta * scales**2) @ jacobian)) / length
    return beta, jacobian


def coefficients(chart: Chart, theta: Floats, covariance: Floats, scales: Floats) -> list[NormalEstimate]:
    beta, jacobian = linearised(chart, theta, scales)
    errors = np.linalg.norm(jacobian @ np.linalg.cholesky(covariance), axis=1)
    return [NormalEstimate(*pair) for pair in zip(beta.tolist(), errors.tolist(), strict=True)]


def source_leverage(chart: Chart, combined: Combined, sources: Sequence[OwnFit], scales: Floats) -> Leverage:
    """How the coefficients move with the sources' own, while the weights are held."""
    _, jacobian = linearised(chart, combined.estimate, scales)
    inverse, size = np.linalg.pinv(jacobian * scales[:, None]) * scales, len(scales)
    influences = (
        Influence(jacobian @ response @ inverse, source.errors(jacobian), range(size))
        for response, source in zip(combined.responses, sources, strict=True)
    )
    found = leverage(influences, size)
    # A direction keeps its length, so only this part of a step along one coefficient changes it.
    kept = np.maximum(np.einsum("ij,ji->i", jacobian, inverse), 1e-12)
    return Leverage(found.per_unit / kept, found.per_error)
