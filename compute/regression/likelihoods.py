"""The Gaussian, logistic and Poisson likelihoods, and the choice of a likelihood by family."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from compute.arrays import Floats
from compute.evaluation import Evaluation, Likelihood, Order
from compute.regression.clusters import clustered_outer
from compute.regression.cox import CoxLikelihood
from compute.regression.risk_groups import group_likelihoods, has_risk_groups
from compute.regression.sample import Sample
from compute.regression.strata import Stratified

# A block of the design and its weighted copy stay in the processor's cache.
BLOCK_CELLS = 2**18
# With fewer rows than this in a block, adding up the p-by-p products costs more than forming them.
MIN_BLOCK_ROWS = 512
# No count has a mean near exp(100), and its square is still far from overflow.
MAX_LOG_MEAN = 100.0


def likelihood(family: str, sample: Sample) -> Likelihood:
    """The likelihood of "gaussian", "binomial", "poisson" or "cox" on these rows."""
    if family in _ROW_LOSSES and (sample.weights is not None or sample.clusters is not None):
        return SampledLikelihood(sample, *_ROW_LOSSES[family])
    match family:
        case "gaussian":
            return GlmLikelihood(sample, gaussian_terms)
        case "binomial":
            return GlmLikelihood(sample, logistic_terms)
        case "poisson":
            return GlmLikelihood(sample, poisson_terms, constant=log_factorial_sum(sample.y))
        case "cox":
            return Stratified(group_likelihoods(sample)) if has_risk_groups(sample) else CoxLikelihood(sample)
    raise ValueError(f"no likelihood for the family {family!r}")


@dataclass(frozen=True)
class RowTerms:
    """Some rows' summed loss, and each row's first and second derivative in its linear predictor η."""

    loss: float
    slope: Floats
    curvature: Floats


def gaussian_terms(eta: Floats, y: Floats) -> RowTerms:
    """(y − η)² / 2."""
    error = eta - y
    return RowTerms(float(error @ error) / 2, error, np.ones_like(eta))


def logistic_terms(eta: Floats, y: Floats) -> RowTerms:
    """log(1 + exp η) − yη, written so that a well-predicted row keeps its relative accuracy."""
    sign = 1 - 2 * y
    miss = sign * eta
    odds = np.exp(-np.abs(eta))
    likelier = 1 / (1 + odds)
    rarer = odds * likelier
    wrong = (miss > 0).astype(np.float64)
    loss = miss @ wrong + _sum_of_log1p(odds)
    # Arithmetic chooses between the two several times faster than `where`, which branches on every row.
    return RowTerms(float(loss), sign * (rarer + wrong * (likelier - rarer)), likelier * rarer)


def _sum_of_log1p(values: Floats) -> float:
    """Logarithms are slow, so values in [0, 1] are first paired, by (1 + a)(1 + b) − 1 = a + b + ab."""
    total = 0.0
    for _ in range(4 if values.size > MIN_BLOCK_ROWS else 0):
        half = values.size // 2
        total += math.log1p(values[-1]) if values.size % 2 else 0.0
        first, second = values[:half], values[half : 2 * half]
        values = first + second + first * second
    return total + float(np.log1p(values).sum())


def poisson_terms(eta: Floats, y: Floats) -> RowTerms:
    """exp η − yη. Past MAX_LOG_MEAN, exp goes on as its Taylor quadratic, which is finite and convex."""
    capped = np.minimum(eta, MAX_LOG_MEAN)
    excess = eta - capped
    mean = np.exp(capped)
    growth = mean * excess
    loss = mean.sum() + growth @ (1 + excess / 2) - y @ eta
    return RowTerms(float(loss), mean + growth - y, mean)


def log_factorial_sum(y: Floats) -> float:
    """Σ log yᵢ!."""
    values, counts = np.unique(y, return_counts=True)
    return float(counts @ np.array([math.lgamma(value + 1.0) for value in values.tolist()]))


@dataclass(frozen=True)
class GlmLikelihood:
    """constant + Σ ℓ(xᵢ'β + offsetᵢ, yᵢ), in one pass over blocks of rows."""

    sample: Sample
    row_terms: Callable[[Floats, Floats], RowTerms]
    constant: float = 0.0

    def evaluate(self, beta: Floats, order: Order = 2) -> Evaluation:
        """The loss, the gradient Σ ℓ′ᵢxᵢ and the Hessian Σ ℓ″ᵢxᵢxᵢ'."""
        p = len(beta)
        loss, gradient, hessian = self.constant, np.zeros(p), np.zeros((p, p))
        for x, terms in self._blocks(beta):
            loss += terms.loss
            if order >= 1:
                gradient += terms.slope @ x
            if order == 2:
                weighted = x * np.sqrt(terms.curvature)[:, None]
                hessian += weighted.T @ weighted
        return Evaluation(loss, gradient, hessian)

    def score_outer(self, beta: Floats) -> Floats:
        """Σ ℓ′ᵢ² xᵢxᵢ'."""
        total = np.zeros((len(beta), len(beta)))
        for x, terms in self._blocks(beta):
            scores = x * terms.slope[:, None]
            total += scores.T @ scores
        return total

    def _blocks(self, beta: Floats) -> Iterator[tuple[Floats, RowTerms]]:
        n, p = self.sample.x.shape
        size = max(MIN_BLOCK_ROWS, BLOCK_CELLS // max(p, 1))
        for start in range(0, n, size):
            rows = slice(start, start + size)
            x = self.sample.x[rows]
            eta = x @ beta
            if self.sample.offset is not None:
                eta = eta + self.sample.offset[rows]
            yield x, self.row_terms(eta, self.sample.y[rows])


def _poisson_losses(eta: Floats, y: Floats) -> Floats:
    excess = np.maximum(eta - MAX_LOG_MEAN, 0)
    losses: Floats = np.exp(eta - excess) * (1 + excess + excess**2 / 2) - y * eta
    return losses


_ROW_LOSSES: dict[str, tuple[Callable[[Floats, Floats], RowTerms], Callable[[Floats, Floats], Floats]]] = {
    "gaussian": (gaussian_terms, lambda eta, y: (eta - y) ** 2 / 2),
    "binomial": (logistic_terms, lambda eta, y: np.logaddexp(0, (1 - 2 * y) * eta)),
    "poisson": (poisson_terms, _poisson_losses),
}


@dataclass(frozen=True)
class SampledLikelihood:
    """Σ wᵢℓ(xᵢ'β + offsetᵢ, yᵢ) up to a constant, for rows with sampling weights w or in clusters."""

    sample: Sample
    row_terms: Callable[[Floats, Floats], RowTerms]
    row_losses: Callable[[Floats, Floats], Floats]

    def evaluate(self, beta: Floats, order: Order = 2) -> Evaluation:
        x, y, eta, weights = self.sample.x, self.sample.y, self.sample.predictor(beta), self._weights
        terms, p = self.row_terms(eta, y), len(beta)
        root = x * np.sqrt(weights * terms.curvature)[:, None] if order == 2 else np.zeros((1, p))
        gradient = (weights * terms.slope) @ x if order else np.zeros(p)
        return Evaluation(float(np.sum(weights * self.row_losses(eta, y))), gradient, root.T @ root)

    def score_outer(self, beta: Floats) -> Floats:
        """Σ UU' over the clusters' totals U of wᵢℓ′ᵢxᵢ."""
        slopes = self._weights * self.row_terms(self.sample.predictor(beta), self.sample.y).slope
        return clustered_outer(self.sample.x * slopes[:, None], self.sample.clusters)

    @property
    def _weights(self) -> Floats | float:
        return 1.0 if self.sample.weights is None else self.sample.weights
