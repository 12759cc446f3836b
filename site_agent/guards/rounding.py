"""Coarsen a quantile fit, which passes exactly through some rows and whose spread is a gap between rows."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from compute.arrays import Floats
from compute.regression.fit import Fit, net_of_offset
from compute.regression.sample import Sample

if TYPE_CHECKING:
    from compute.transfer.rows.target import TargetFit

_VARIANCE_STEP = 0.08
"""Of the variance, for a fit that is rounded to one standard error."""


def rounded_quantiles(fit: Fit, sample: Sample, step: float) -> Fit:
    """To `step` standard errors, where the columns are orthonormal, so that every contrast is as coarse."""
    kept = [j for j in range(fit.coefficients.size) if j not in fit.lost]
    triangle = np.linalg.qr(sample.x[:, kept], mode="r")
    triangle *= np.sign(np.diag(triangle))[:, None] / net_of_offset(sample.y, sample).std()
    back = np.zeros((fit.coefficients.size, len(kept)))
    back[kept] = np.linalg.inv(triangle)
    model, robust = (
        triangle @ covariance[np.ix_(kept, kept)] @ triangle.T
        for covariance in (fit.model_covariance, fit.robust_covariance)
    )
    error = coarse(float(np.sqrt(np.trace(robust) / len(kept))))

    def covariance(exact: Floats) -> Floats:
        grid = step * _VARIANCE_STEP * error**2
        values, vectors = np.linalg.eigh(np.round((exact + exact.T) / (2 * grid)) * grid)
        # Rounding the coefficients adds to their variance.
        root = back @ (vectors * np.sqrt(np.maximum(values, grid) + (step * error) ** 2 / 12))
        found: Floats = root @ root.T
        return found

    point = np.round(triangle @ fit.coefficients[kept] / (step * error)) * step * error
    return replace(
        fit,
        coefficients=back @ point,
        model_covariance=covariance(model),
        robust_covariance=covariance(robust),
    )


def in_coarse_units(fit: "TargetFit", sample: Sample) -> "TargetFit":
    """The same fit on axes of another length. Their own length is the exact gap between two residuals."""
    length = float(np.linalg.norm(sample.x @ fit.chart.axes[:, 0]) / net_of_offset(sample.y, sample).std())
    stretch, quadratic = coarse(length) / length, fit.quadratic
    return replace(
        fit,
        chart=replace(fit.chart, axes=fit.chart.axes * stretch),
        posterior=replace(fit.posterior, covariance=fit.posterior.covariance / stretch**2),
        quadratic=replace(
            quadratic,
            score=quadratic.score * stretch,
            curvature=quadratic.curvature * stretch**2,
            score_variance=quadratic.score_variance * stretch**2,
        ),
    )


def coarse(ratio: float) -> float:
    """The nearest of a ladder whose steps are 19% apart."""
    return float(2 ** (np.round(4 * np.log2(ratio)) / 4))
