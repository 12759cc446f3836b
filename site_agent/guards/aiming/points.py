"""Bound the coefficients and means that the asker chooses by what the site's own rows make plausible.

A steep enough model is a step function, and the sums under two steps differ by the rows between them. Each
decision here rests on sums over many rows, never on an extreme value, so that a refusal gives none away.
"""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from compute.arrays import Floats
from compute.regression.basis import design_basis
from compute.regression.cloud import Cloud
from compute.regression.sample import Sample
from compute.scatter import Scatter

MOST_SUPPORT = 3.0
"""However well a model fits the site's outcomes, it may be only this many times as steep."""
FURTHEST_MEAN = 30.0
_BLOCK_CELLS = 2**16
_STEPS_PER_DEVIATION = 4


def scatter_of(sample: Sample) -> Scatter:
    """Of the design's columns, then the offset, and last the outcome or event."""
    outcome = sample.y if sample.event is None else sample.event
    rows, width = len(outcome), sample.x.shape[1] + 3
    raw, ends = np.zeros((width, width)), np.array([sample.offsets, outcome, np.ones(rows)], np.float64)
    for start in range(0, rows, size := max(_BLOCK_CELLS // width, 512)):
        block = np.vstack([sample.x[start : start + size].T, ends[:, start : start + size]])
        raw += block @ block.T
    mean = raw[-1, :-1] / rows
    products = raw[:-1, :-1] - rows * np.outer(mean, mean)
    # Centring first is several times slower, and needed only for a column far from zero.
    is_lost = products.diagonal() < 1e-6 * raw.diagonal()[:-1]
    if (np.ptp(sample.x[:, is_lost[:-2]], axis=0) > 0).any() or is_lost[-2:].any():
        return Scatter.of(np.vstack([sample.x.T, ends[:2]]))
    products[is_lost] = products[:, is_lost] = 0
    return Scatter(rows, mean, products)


@dataclass(frozen=True)
class Predictor:
    """A linear predictor over the site's rows, on the scale of log odds, rates or hazards."""

    rows: int
    mean: float
    spread: float
    support: float
    """About the site's own slope of the outcome along it, for each of its standard deviations."""

    @classmethod
    def of(cls, scatter: Scatter, point: Floats, family: str) -> "Predictor":
        weights, products = np.append(point, 1.0), scatter.products / scatter.rows
        with np.errstate(over="ignore", invalid="ignore"):
            variance, shared = weights @ products[:-1, :-1] @ weights, weights @ products[:-1, -1]
            # Rounding must not hide a steep model behind huge coefficients that nearly cancel.
            variance += 1e-12 * (np.abs(weights) @ np.sqrt(products.diagonal()[:-1])) ** 2
            mean = float(weights @ scatter.mean[:-1])
        if not math.isfinite(variance + mean):
            return cls(scatter.rows, 0.0, math.inf, 0.0)
        noise = scatter.mean[-1] if family == "poisson" else products[-1, -1]
        unexplained = variance if family == "poisson" or not noise else variance - shared**2 / noise
        support = shared / (noise * math.sqrt(max(unexplained, 1e-12))) if noise else 0.0
        return cls(scatter.rows, mean, math.sqrt(variance), float(support))

    def is_plausible(self, steepness: float) -> bool:
        return self.spread <= steepness * min(1 + max(self.support, 0), MOST_SUPPORT)

    def least_effective_rows(self, family: str) -> float:
        """A bound that spares a pass over the rows. Logistic weights are at most 1, and convex in |η|."""
        return self.rows * math.exp(-math.hypot(self.mean, self.spread)) if family == "binomial" else 0.0


def weight_logs(family: str, point: Floats, sample: Sample, by_cluster: bool = False) -> tuple[float, float]:
    """log Σw and log Σw², for the rows' weights in a likelihood's curvature, or in Cox's first risk set."""
    eta = sample.predictor(point)
    # p(1 − p) is within a factor 4 of exp(−|η|), and equal to it far out, where it matters.
    logs = -np.abs(eta) if family == "binomial" else eta
    logs = logs if sample.weights is None else logs + np.log(sample.weights)
    weights = np.exp(logs - (largest := float(logs.max())))
    if by_cluster and sample.clusters is not None:
        weights = np.bincount(sample.clusters, weights).astype(np.float64)
    return largest + math.log(weights.sum()), 2 * largest + math.log(weights @ weights)


def effective_rows(parts: Sequence[tuple[float, float]]) -> float:
    """Kish's, from each part's `weight_logs`."""
    sums, squares = np.logaddexp.reduce(parts)
    return math.exp(2 * sums - squares)


def largest_leverages(visit: Callable[[Callable[[Sample], Any]], list[Any]]) -> Floats:
    """The two largest, in the design and a constant. A sum over two rows alone makes theirs add up to 1."""
    cloud = reduce(operator.add, visit(lambda sample: Cloud.of(sample.x)))
    transform = design_basis(cloud.stand_ins(), baseline=True).transform

    def largest(sample: Sample) -> Floats:
        return np.sort((((sample.x - cloud.mean) @ transform) ** 2).sum(axis=1))[-2:]

    found: Floats = (1 + np.sort(np.concatenate(visit(largest)))[:-3:-1]) / cloud.rows
    return found


def beyond_reach(x: Floats, means: Floats, tail: int) -> tuple[int, ...]:
    """The columns of x (n, d) whose `means` lie beyond about the mean of the `tail` furthest rows."""
    tail = max(1, min(tail, len(x) // 4))
    centres, steps = x.mean(axis=0), x.std(axis=0) / _STEPS_PER_DEVIATION
    signs = np.where(means < centres, -1.0, 1.0)
    furthest = np.partition((x - centres) * signs, len(x) - tail, axis=0)[-tail:]
    coarse = np.floor(furthest.mean(axis=0) / np.where(steps > 0, steps, 1)) * steps
    # A value that all of those rows share is no one patient's.
    reach = np.where(np.ptp(furthest, axis=0) == 0, furthest[0], coarse)
    return tuple(np.flatnonzero(np.abs(means - centres) > reach + 1e-9 * (steps + np.abs(centres))).tolist())
