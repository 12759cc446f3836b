"""Paths of ½βᵀGβ − cᵀβ + penalty, for a positive semi-definite G (d, d) and c (d,)."""

from collections.abc import Iterator

import numpy as np

from compute.arrays import Floats
from compute.lasso.penalty import Penalty
from compute.lasso.quadratic import QuadraticPath

TOLERANCE = 1e-9


def gram_path(
    gram: Floats,
    linear: Floats,
    penalty: Penalty,
    lambdas: Floats,
    tolerance: float = TOLERANCE,
) -> Iterator[Floats]:
    """The minimiser (d,) at each of the falling `lambdas`, until one is unbounded or will not converge.

    The optimality conditions hold to `tolerance` · max |cⱼ|, once G is scaled to a unit diagonal.
    """
    gram = np.require(gram, np.float64, ["C", "W"])
    factors = penalty.factors_for(len(linear))
    excluded = np.isinf(factors)
    factors[excluded] = 0.0
    slack = _slack(gram, np.where(excluded, 0.0, linear), tolerance)
    slack[excluded] = np.inf
    beta = np.zeros(len(linear))
    path = QuadraticPath(gram, linear, beta, penalty.mixing * factors, (1 - penalty.mixing) * factors)
    for strength in lambdas:
        if not path.advance(float(strength), slack):
            return
        yield path.beta.copy()


def gram_lambdas(
    gram: Floats, linear: Floats, penalty: Penalty, count: int = 100, ratio: float = 1e-3
) -> Floats:
    """A geometric grid (count,) from the least λ that zeroes every penalised coefficient to `ratio` of it."""
    free = penalty.factors_for(len(linear)) == 0
    pull = linear
    if free.any():
        unpenalised = Penalty(np.where(free, 0.0, np.inf))
        for beta in gram_path(gram, linear, unpenalised, np.zeros(1), tolerance=TOLERANCE / 100):
            pull = linear - gram @ beta
    return penalty.grid(pull, count, ratio)


def _slack(gram: Floats, linear: Floats, tolerance: float) -> Floats:
    """How far each optimality condition may be off (d,), in its own column's units."""
    varying = gram.diagonal() > 0
    scale = np.sqrt(np.where(varying, gram.diagonal(), 1.0))
    size = np.max(np.abs(linear) / scale, where=varying, initial=0.0) or 1.0
    slack: Floats = tolerance * size * scale
    return slack
