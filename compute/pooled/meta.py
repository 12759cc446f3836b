"""Confidence densities with no rows at all: a multivariate fixed-effect meta-analysis."""

from collections.abc import Sequence

import numpy as np

from compute.arrays import Floats
from compute.pooled.density import Density
from compute.pooled.inference import Conflict, Estimated, bordered


def stacked(densities: Sequence[Density]) -> tuple[Floats, Floats]:
    """The least-squares problem whose solution is the estimate: its matrix and right-hand side."""
    matrix = np.vstack([d.whitening @ d.matrix for d in densities])
    return matrix, np.concatenate([d.whitening @ (d.estimates - d.shift) for d in densities])


def combine(densities: Sequence[Density]) -> Estimated:
    """With no rows to suggest a study's missing correlations, each variance takes the worst case for them."""
    matrix, right = stacked(densities)
    inverse = np.linalg.inv(matrix.T @ matrix)
    covariance = np.zeros_like(inverse)
    for density in densities:
        influence = inverse @ (density.whitening @ density.matrix).T
        covariance += influence @ influence.T
        if not density.complete:
            covariance += np.diag(np.abs(influence).sum(axis=1) ** 2 - (influence**2).sum(axis=1))
    return Estimated(inverse @ (right @ matrix), 0.0, bordered(covariance, 0))


def conflict_with_others(densities: Sequence[Density], position: int) -> Conflict | None:
    """The fall in Cochran's Q when the study is left out. None if the others say nothing about its terms."""
    whole, rest = _misfit(densities), _misfit([d for k, d in enumerate(densities) if k != position])
    freedom = whole.freedom - rest.freedom
    return Conflict(max(whole.statistic - rest.statistic, 0.0), freedom) if freedom else None


def _misfit(densities: Sequence[Density]) -> Conflict:
    if not densities:
        return Conflict(0.0, 0)
    matrix, right = stacked(densities)
    matrix = matrix / np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
    solution, _, rank, _ = np.linalg.lstsq(matrix, right, rcond=1e-9)
    return Conflict(float(((right - matrix @ solution) ** 2).sum()), right.size - int(rank))
