"""Round a summary to a fraction of its own standard error, which costs its precision next to nothing.

A quantile fit passes exactly through some rows, and its spread is a gap between rows. Other summaries give
rows away only when many of them, each to sixteen digits, are solved together.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from compute.arrays import Floats
from compute.regression.fit import Fit, net_of_offset
from compute.regression.sample import Sample
from compute.scatter import Scatter
from protocol.methods.rifl_ate import AverageEffect

if TYPE_CHECKING:
    from compute.transfer.quadratic import Quadratic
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


def rounded_quadratic(quadratic: "Quadratic", products: Floats, step: float) -> "Quadratic":
    """`products` are the mean products of the design in the quadratic's coordinates."""
    share = step * math.sqrt(2 / quadratic.rows)
    variance = rounded_matrix(products, quadratic.score_variance, share)
    return replace(
        quadratic,
        score=rounded_vector(variance, quadratic.score, lambda _: step / math.sqrt(quadratic.rows)),
        curvature=rounded_matrix(products, quadratic.curvature, share, is_variance=False),
        score_variance=variance,
    )


def rounded_average(average: AverageEffect, scatter: Scatter, step: float) -> AverageEffect:
    """`scatter` is of the design, and then of two more columns."""
    mean, share = scatter.mean[:-2], step / math.sqrt(scatter.rows)
    products = scatter.products[:-2, :-2] / scatter.rows + np.outer(mean, mean)
    arms = np.split(np.array(average.gradient), 2)
    gradient = [
        rounded_vector(products, arm, lambda own: share * coarse(float(np.linalg.norm(own)))) for arm in arms
    ]
    variance = coarse(average.variance)
    grid = share * math.sqrt(variance)
    return AverageEffect(
        mean=round(average.mean / grid) * grid if grid else average.mean,
        gradient=np.concatenate(gradient).tolist(),
        variance=variance,
    )


def rounded_matrix(
    reference: Floats, matrix: Floats, step: float, is_variance: bool = True, least_size: float = 0.0
) -> Floats:
    """To `step` times its own size, in the coordinates in which the `reference` is the identity."""
    root, whitening = _roots(reference)
    relative = whitening @ matrix @ whitening.T
    if not (size := max(float(np.linalg.norm(relative)) / np.sqrt(len(relative)), least_size)):
        return matrix
    grid = step * coarse(size)
    relative = np.round((relative + relative.T) / (2 * grid)) * grid
    if is_variance:
        values, vectors = np.linalg.eigh(relative)
        relative = (vectors * np.maximum(values, grid)) @ vectors.T
    found: Floats = root @ relative @ root.T
    return found


def rounded_vector(reference: Floats, vector: Floats, grid: Callable[[Floats], float]) -> Floats:
    """The same for a vector. `grid` gets it in those coordinates."""
    root, whitening = _roots(reference)
    relative = whitening @ vector
    return root @ np.round(relative / width) * width if (width := grid(relative)) else vector


def _roots(reference: Floats) -> tuple[Floats, Floats]:
    """A root and its inverse that units do not change. Being symmetric, they have no signs to choose."""
    units = np.sqrt(np.maximum(reference.diagonal(), 0))
    units[units == 0] = 1
    values, vectors = np.linalg.eigh(reference / np.outer(units, units))
    kept = values > 1e-12 * max(values[-1], 0)
    roots, vectors = np.sqrt(values[kept]), vectors[:, kept]
    return units[:, None] * (vectors * roots) @ vectors.T, (vectors / roots) @ vectors.T / units


def coarse(ratio: float) -> float:
    """The nearest of a ladder whose steps are 19% apart."""
    return float(2 ** (np.round(4 * np.log2(ratio)) / 4)) if ratio else 0.0
