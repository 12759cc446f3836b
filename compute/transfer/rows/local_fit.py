"""Reduce an objective's values at draws around a point to its score, curvature and score variance (2.2).

Draws come in pairs ±δ. The difference within a pair holds the score and the sum holds the curvature, so the
regression (9) splits in two, and each half can use the spread that suits it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from compute.arrays import Floats
from compute.regression.failure import FitFailure
from compute.transfer.quadratic import Quadratic
from compute.transfer.rows.loss import Loss

_SCORE_SPREAD = 0.5
"""In standard errors. The score's bias grows with the square of this."""
_PAIRS_PER_UNKNOWN = 4
_LEAST_PAIRS = 20
_BLOCK_CELLS = 2**20
_WIDEST_ANGLE = 0.5
_LEAST_CURVED_ROWS = 10
_MOST_LEVERAGE = 0.5


@dataclass(frozen=True)
class RowScores:
    score: Floats
    """Ŝ (d,)"""
    influence: Floats
    """Each row's influence on n·Ŝ, (d, n)."""

    @property
    def variance(self) -> Floats:
        """Σ̂: the variance of √n·Ŝ under the weights of (11), with no simulation or regression (7)."""
        variance: Floats = self.influence @ self.influence.T / (self.influence.shape[1] - 1)
        return variance


@dataclass(frozen=True)
class _Bends:
    curvature: Floats
    """Â (d, d)"""
    with_score: Floats
    """The covariance over rows of their influence on Â and on Ŝ, (d, d, d) with the score's index first."""
    noise: float
    """About the share by which noise in Â inflates ÂΣ⁻¹Â: d times the relative variance of Â's trace."""


def fit_quadratic(loss: Loss, centre: Floats, root: Floats, rng: np.random.Generator) -> Quadratic:
    """Around `centre`. `root`·`root`ᵀ is about the covariance of this site's own estimate."""
    scores = row_scores(loss, centre, root, rng)
    variance = scores.variance
    if np.linalg.eigvalsh(variance)[0] <= 1e-12 * np.trace(variance):
        raise FitFailure("flat_objective")
    # The window shrinks as n^(−1/3), more slowly than the standard error, so that it holds ever more rows.
    widening = max(1.0, loss.window * loss.rows ** (1 / 6) / np.sqrt(len(root)))
    if loss.chart.spherical:
        widening = min(widening, _WIDEST_ANGLE / float(np.linalg.norm(root)))
    bends = _bends(loss, centre, widening * root, scores, rng)
    leverages = (
        np.einsum("ji,ji->i", np.linalg.inv(variance) @ scores.influence, scores.influence) / loss.rows
    )
    # Weights chosen on a noisy Â and Σ̂ look better than they are. Each factor offsets one of the two noises.
    inflated = scores.influence / (1 - np.minimum(leverages, _MOST_LEVERAGE))
    return Quadratic(
        loss.rows,
        scores.score - _weighting_bias(scores, leverages, bends),
        bends.curvature,
        (1 + bends.noise) * (inflated @ inflated.T) / loss.rows,
    )


def row_scores(loss: Loss, centre: Floats, root: Floats, rng: np.random.Generator) -> RowScores:
    """Each row gets its own regression on the draws, and Ŝ is the mean of their slopes."""
    offsets = _SCORE_SPREAD * _whitened_draws(len(root), len(root), rng) @ root.T
    weights = np.linalg.pinv(offsets) / 2
    slopes = np.zeros((len(root), loss.rows))
    for block in _blocks(len(offsets), loss.rows):
        values = loss.by_row(centre + offsets[block])
        values -= loss.by_row(centre - offsets[block])
        slopes += weights[:, block] @ values
    score = slopes.mean(axis=1)
    return RowScores(score, loss.degree * (slopes - score[:, None]))


def _bends(loss: Loss, centre: Floats, root: Floats, scores: RowScores, rng: np.random.Generator) -> _Bends:
    """Â of (10), from M(δ) + M(−δ) − 2M(0) ≈ δᵀAδ."""
    size = len(root)
    a, b = np.triu_indices(size)
    draws = _whitened_draws(size, a.size, rng)
    twice_centre = 2 * loss.by_row(centre[None])
    moments, by_row = np.empty((len(draws), 1 + size)), np.zeros(loss.rows)
    for block in _blocks(len(draws), loss.rows):
        offsets = draws[block] @ root.T
        values = loss.by_row(centre + offsets)
        values += loss.by_row(centre - offsets)
        values -= twice_centre
        moments[block, 0] = values.mean(axis=1)
        moments[block, 1:] = values @ scores.influence.T * (loss.degree / loss.rows)
        by_row += values.sum(axis=0)
    # A curvature that a handful of rows make is noise, and would give those rows' covariates away.
    if np.abs(by_row).sum() ** 2 <= max(_LEAST_CURVED_ROWS, size) * (by_row @ by_row):
        raise FitFailure("flat_objective")
    # The constant takes up the roughness of the objective at the centre itself.
    products = np.column_stack([draws[:, a] * draws[:, b], np.ones(len(draws))])
    upper = np.zeros((1 + size, size, size))
    upper[:, a, b] = np.linalg.lstsq(products, moments)[0][:-1].T
    inverse = np.linalg.inv(root)
    matrices = inverse.T @ (upper + upper.mT) / 2 @ inverse
    noise = size * loss.degree**2 * by_row.var() / loss.rows
    return _Bends(matrices[0], matrices[1:], float(noise / max(noise, by_row.mean() ** 2)))


def _weighting_bias(scores: RowScores, leverages: Floats, bends: _Bends) -> Floats:
    """The bias that Ŝ takes on when it is weighted by ÂΣ̂⁻¹ from the same rows.

    It is of order d/n at every site, so it does not average out over sources as the noise does. With
    influences aᵢ and sᵢ, E[ÂΣ̂⁻¹Ŝ] ≈ E[aᵢΣ⁻¹sᵢ − AΣ⁻¹sᵢsᵢᵀΣ⁻¹sᵢ]/n.
    """
    variance = scores.variance
    joint = np.einsum("cab,bc->a", bends.with_score, np.linalg.inv(variance))
    through_curvature = variance @ np.linalg.lstsq(bends.curvature, joint)[0]
    bias: Floats = (through_curvature - scores.influence @ leverages) / leverages.size
    return bias


def _whitened_draws(size: int, unknowns: int, rng: np.random.Generator) -> Floats:
    """Normal draws (pairs, size) whose second moments are exactly the identity."""
    draws = rng.standard_normal((max(_LEAST_PAIRS, _PAIRS_PER_UNKNOWN * unknowns), size))
    whitened: Floats = draws @ np.linalg.inv(np.linalg.cholesky(draws.T @ draws / len(draws))).T
    return whitened


def _blocks(draws: int, rows: int) -> Iterator[slice]:
    step = max(1, _BLOCK_CELLS // rows)
    return (slice(start, start + step) for start in range(0, draws, step))
