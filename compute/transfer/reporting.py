"""From a chart's coordinates back to coefficients in the data's units, by the delta method."""

import numpy as np

from compute.arrays import Floats
from compute.normal import NormalEstimate
from compute.transfer.chart import Chart


def coefficients(chart: Chart, theta: Floats, covariance: Floats, scales: Floats) -> list[NormalEstimate]:
    """A direction is given the length at which ‖β ∘ scales‖ = 1. A flat chart does not use `scales`."""
    beta, jacobian = chart.coefficients(theta), chart.jacobian(theta)
    if chart.spherical:
        length = np.linalg.norm(beta * scales)
        beta = beta / length
        jacobian = (jacobian - np.outer(beta, (beta * scales**2) @ jacobian)) / length
    errors = np.linalg.norm(jacobian @ np.linalg.cholesky(covariance), axis=1)
    return [NormalEstimate(*pair) for pair in zip(beta.tolist(), errors.tolist(), strict=True)]
