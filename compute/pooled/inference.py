"""The covariance of the estimate (Theorem 2), and tests of each external study against the rest."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from compute.arrays import Floats
from compute.normal import NormalEstimate
from compute.pooled.density import Density, OwnIntercept

_DEPENDENT = 1e-11


@dataclass(frozen=True)
class Estimated:
    theta: Floats
    log_sigma: float
    covariance: Floats
    """Of θ and then log σ, (P + 1, P + 1)."""
    freedom: float | None = None
    """Of that covariance, if the rows are clustered or weighted."""
    unknown: Sequence[Floats] = ()
    """For each study whose correlations nothing tells: how far θ moves (P, q) with each estimate's error."""


@dataclass(frozen=True)
class Conflict:
    statistic: float
    freedom: int

    @property
    def p_value(self) -> float:
        return float(chdtrc(self.freedom, self.statistic))


def bordered(matrix: Floats, corner: float) -> Floats:
    """A matrix in θ, with a last row and column for log σ."""
    larger = np.pad(matrix, (0, 1))
    larger[-1, -1] = corner
    return larger


def dependent_parameters(information: Floats) -> list[int]:
    """The parameters that take part in some combination on which there is no information."""
    return [int(j) for j in np.flatnonzero(np.linalg.norm(_flat_directions(information)[0], axis=1) > 1e-4)]


def redundant_parameters(information: Floats) -> dict[int, list[int]]:
    """The fewest parameters to drop, later ones first, each with the earlier ones that make it up."""
    # Gauss-Jordan elimination from the last column leaves each flat direction with one parameter of its own.
    rows, pivots = _flat_directions(information)[0].T.copy(), {}
    free = np.ones(len(rows), np.bool_)
    for j in reversed(range(len(information))):
        sizes = np.abs(rows[:, j]) * free
        if sizes.max(initial=0) > 1e-4:
            pivots[j] = row = int(sizes.argmax())
            free[row], pivot = False, rows[row] / rows[row, j]
            rows -= np.outer(rows[:, j], pivot)
            rows[row] = pivot
    return {j: np.flatnonzero(np.abs(rows[pivots[j], :j]) > 1e-4).tolist() for j in sorted(pivots)}


def flat_projection(information: Floats) -> Floats:
    """On to the combinations with no information. Added to it, this changes nothing that can be estimated."""
    directions, scales = _flat_directions(information)
    basis = np.linalg.qr(directions / scales[:, None])[0]
    projection: Floats = basis @ basis.T
    return projection


def _flat_directions(information: Floats) -> tuple[Floats, Floats]:
    diagonal = np.diag(information)
    scales = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    values, vectors = np.linalg.eigh(information / np.outer(scales, scales))
    return vectors[:, values <= _DEPENDENT * max(values[-1], 1.0)], scales


def covariance(
    theta: Floats, log_sigma: float, information: Floats, variability: Floats, densities: Sequence[Density]
) -> Floats:
    """A⁻¹BA⁻¹ of 2(c), from the rows' bordered information and their scores' covariance.

    It is 2(a) where every covariance is right. It does not depend on the algorithm's damping α.
    """
    bread, meat = information.copy(), variability.copy()
    for density in densities:
        jacobian = density.residuals(theta, log_sigma)[1]
        weighted = density.whitening.T @ density.whitening @ jacobian
        bread += jacobian.T @ weighted
        meat += weighted.T @ density.with_correlation_of(information[:-1, :-1]).covariance @ weighted
    inverse = np.linalg.inv(bread)
    sandwich: Floats = inverse @ meat @ inverse
    return sandwich


def sensitivities(found: Estimated, information: Floats, densities: Sequence[Density]) -> list[Floats]:
    """∂θ̂/∂γ̂ (P, q) for each study's estimates γ̂, from the rows' bordered information."""
    jacobians = [density.residuals(found.theta, found.log_sigma)[1] for density in densities]
    weighted = [d.whitening.T @ d.whitening @ j for d, j in zip(densities, jacobians, strict=True)]
    inverse = np.linalg.inv(information + sum(j.T @ w for j, w in zip(jacobians, weighted, strict=True)))
    return [inverse[:-1] @ pull.T for pull in weighted]


def worst_excess(weights: Floats, unknown: Sequence[Floats]) -> Floats:
    """What the worst correlations add to the variance that each of weights·θ (k, P) has with none."""
    moves = [weights @ influence for influence in unknown]
    return sum((np.abs(m).sum(axis=1) ** 2 - (m**2).sum(axis=1) for m in moves), np.zeros(len(weights)))


def conflict(density: Density, rest: Estimated) -> Conflict:
    """The Wald test that the study estimates what the independent `rest` does."""
    gap, jacobian = density.residuals(rest.theta, rest.log_sigma)
    return Conflict(
        float(gap @ np.linalg.solve(density.covariance + jacobian @ rest.covariance @ jacobian.T, gap)),
        gap.size,
    )


def own_intercept(own: OwnIntercept, density: Density, found: Estimated) -> NormalEstimate:
    """The intercept given the study's other estimates, with those now known from all the evidence."""
    gap, jacobian = density.residuals(found.theta, found.log_sigma)
    slopes = np.linalg.solve(density.covariance, own.covariances)
    variance = (
        own.variance - slopes @ own.covariances + slopes @ jacobian @ found.covariance @ jacobian.T @ slopes
    )
    return NormalEstimate(float(own.estimate + slopes @ gap), float(np.sqrt(variance)), found.freedom)
