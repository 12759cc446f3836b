"""Reduce an objective's values at draws around a point to its score, curvature and score variance (2.2).

Draws come in pairs ±δ. The difference within a pair holds the score and the sum holds the curvature, so the
regression (9) splits in two, and each half can use the spread that suits it.
"""

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, reduce
from typing import Any

import numpy as np

from compute.arrays import Floats
from compute.regression.failure import FitFailure
from compute.scatter import Scatter
from compute.transfer.chart import Chart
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
class Parts:
    """A site's rows, for a loss that is a sum over them. Any loss can be visited as one part."""

    kind: type[Loss]
    chart: Chart
    rows: int
    each: Callable[[Callable[[Loss], Any]], list[Any]]


@dataclass(frozen=True)
class _Sums:
    """What the second pass adds up. sᵢ is a row's influence on Ŝ, and bᵢ its bend summed over the draws."""

    by_draw: Floats
    """For each draw, the rows' bends and their products with sᵢ, (pairs, 1 + d)."""
    bends: Floats
    """Σ bᵢ, Σ |bᵢ| and Σ bᵢ²."""
    inflated: Floats
    """Σ sᵢsᵢᵀ/(1 − hᵢ)², with hᵢ the row's leverage on Σ̂."""
    leveraged: Floats
    """Σ hᵢsᵢ"""

    def __add__(self, other: "_Sums") -> "_Sums":
        return _Sums(*map(np.add, vars(self).values(), vars(other).values()))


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
    slopes = cache(_slopes_around(centre, root, rng))
    return _fit(Parts(type(loss), loss.chart, loss.rows, lambda use: [use(loss)]), slopes, centre, root, rng)


def fit_quadratic_in_parts(parts: Parts, centre: Floats, root: Floats, rng: np.random.Generator) -> Quadratic:
    """The same in two passes, each of which finds the rows' slopes anew."""
    return _fit(parts, _slopes_around(centre, root, rng), centre, root, rng)


def points_visited(size: int) -> int:
    """At how many points a quadratic in `size` coordinates evaluates its loss."""
    return 2 * _pairs(size) + 2 * _pairs(size * (size + 1) // 2) + 1


def row_scores(loss: Loss, centre: Floats, root: Floats, rng: np.random.Generator) -> RowScores:
    slopes = _slopes_around(centre, root, rng)(loss)
    score = slopes.mean(axis=1)
    return RowScores(score, loss.degree * (slopes - score[:, None]))


def _slopes_around(centre: Floats, root: Floats, rng: np.random.Generator) -> Callable[[Loss], Floats]:
    """Each row gets its own regression on the draws, and Ŝ is the mean of their slopes (d, n)."""
    offsets = _SCORE_SPREAD * _whitened_draws(len(root), len(root), rng) @ root.T
    weights = np.linalg.pinv(offsets) / 2

    def slopes_of(loss: Loss) -> Floats:
        slopes = np.zeros((len(root), loss.rows))
        for block in _blocks(len(offsets), loss.rows):
            values = loss.by_row(centre + offsets[block])
            values -= loss.by_row(centre - offsets[block])
            slopes += weights[:, block] @ values
        return slopes

    return slopes_of


def _fit(
    parts: Parts, slopes: Callable[[Loss], Floats], centre: Floats, root: Floats, rng: np.random.Generator
) -> Quadratic:
    rows, size, degree = parts.rows, len(root), parts.kind.degree
    scatter = reduce(operator.add, parts.each(lambda loss: Scatter.of(slopes(loss))))
    score, variance = scatter.mean, degree**2 * scatter.products / (rows - 1)
    if np.linalg.eigvalsh(variance)[0] <= 1e-12 * np.trace(variance):
        raise FitFailure("flat_objective")
    # The window shrinks as n^(−1/3), more slowly than the standard error, so that it holds ever more rows.
    widening = max(1.0, parts.kind.window * rows ** (1 / 6) / np.sqrt(size))
    if parts.chart.spherical:
        widening = min(widening, _WIDEST_ANGLE / float(np.linalg.norm(root)))
    draws, wide = _whitened_draws(size, size * (size + 1) // 2, rng), widening * root

    def second_pass(loss: Loss) -> _Sums:
        influence = degree * (slopes(loss) - score[:, None])
        return _sums(loss, centre, draws @ wide.T, influence, np.linalg.inv(variance) / rows)

    sums = reduce(operator.add, parts.each(second_pass))
    bends = _bends(sums, draws, wide, rows, degree)
    # Weights chosen on a noisy Â and Σ̂ look better than they are. Each factor offsets one of the two noises.
    return Quadratic(
        rows,
        score - _weighting_bias(variance, sums, bends) / rows,
        bends.curvature,
        (1 + bends.noise) * sums.inflated / rows,
    )


def _sums(loss: Loss, centre: Floats, offsets: Floats, influence: Floats, precision: Floats) -> _Sums:
    """A bend is M(δ) + M(−δ) − 2M(0), which is about δᵀAδ."""
    twice_centre = 2 * loss.by_row(centre[None])
    by_draw, by_row = np.empty((len(offsets), 1 + len(centre))), np.zeros(loss.rows)
    for block in _blocks(len(offsets), loss.rows):
        values = loss.by_row(centre + offsets[block])
        values += loss.by_row(centre - offsets[block])
        values -= twice_centre
        by_draw[block, 0] = values.sum(axis=1)
        by_draw[block, 1:] = values @ influence.T * loss.degree
        by_row += values.sum(axis=0)
    leverages = np.einsum("ji,ji->i", precision @ influence, influence)
    inflated = influence / (1 - np.minimum(leverages, _MOST_LEVERAGE))
    bends = np.array([by_row.sum(), np.abs(by_row).sum(), by_row @ by_row])
    return _Sums(by_draw, bends, inflated @ inflated.T, influence @ leverages)


def _bends(sums: _Sums, draws: Floats, root: Floats, rows: int, degree: int) -> _Bends:
    """Â of (10), by regressing the bends on the draws."""
    size, (total, absolute, squares) = len(root), sums.bends
    a, b = np.triu_indices(size)
    # A curvature that a handful of rows make is noise, and would give those rows' covariates away.
    if absolute**2 <= max(_LEAST_CURVED_ROWS, size) * squares:
        raise FitFailure("flat_objective")
    # The constant takes up the roughness of the objective at the centre itself.
    products = np.column_stack([draws[:, a] * draws[:, b], np.ones(len(draws))])
    upper = np.zeros((1 + size, size, size))
    upper[:, a, b] = np.linalg.lstsq(products, sums.by_draw / rows)[0][:-1].T
    inverse = np.linalg.inv(root)
    matrices = inverse.T @ (upper + upper.mT) / 2 @ inverse
    mean = total / rows
    noise = size * degree**2 * (squares / rows - mean**2) / rows
    return _Bends(matrices[0], matrices[1:], float(noise / max(noise, mean**2)))


def _weighting_bias(variance: Floats, sums: _Sums, bends: _Bends) -> Floats:
    """n times the bias that Ŝ takes on when it is weighted by ÂΣ̂⁻¹ from the same rows.

    It is of order d/n at every site, so it does not average out over sources as the noise does. With
    influences aᵢ and sᵢ, E[ÂΣ̂⁻¹Ŝ] ≈ E[aᵢΣ⁻¹sᵢ − AΣ⁻¹sᵢsᵢᵀΣ⁻¹sᵢ]/n.
    """
    joint = np.einsum("cab,bc->a", bends.with_score, np.linalg.inv(variance))
    bias: Floats = variance @ np.linalg.lstsq(bends.curvature, joint)[0] - sums.leveraged
    return bias


def _pairs(unknowns: int) -> int:
    return max(_LEAST_PAIRS, _PAIRS_PER_UNKNOWN * unknowns)


def _whitened_draws(size: int, unknowns: int, rng: np.random.Generator) -> Floats:
    """Normal draws (pairs, size) whose second moments are exactly the identity."""
    draws = rng.standard_normal((_pairs(unknowns), size))
    whitened: Floats = draws @ np.linalg.inv(np.linalg.cholesky(draws.T @ draws / len(draws))).T
    return whitened


def _blocks(draws: int, rows: int) -> Iterator[slice]:
    step = max(1, _BLOCK_CELLS // rows)
    return (slice(start, start + step) for start in range(0, draws, step))
