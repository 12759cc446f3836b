"""Invented patients with the real ones' shares and correlations, whose likelihood bends much as theirs does.

They suggest where to look next, and carry the sites' own sums over a last step of about a millionth.
Stored tasks depend on every constant here and in `lookahead`, so a change must heed `Sites.release`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import expit, ndtri

from compute.arrays import Floats, Ints
from compute.evaluation import Evaluation, total
from compute.newton import minimise
from compute.seeds import random_stream

ROWS = 2048
_MOST_STEPS = 15
_EVENT_QUANTILES = (0.211, 0.789)
"""The nodes of two-point Gaussian quadrature, over the order of the events."""

Loss = Callable[[Floats], Evaluation]


@dataclass(frozen=True)
class Flags:
    """Columns of 0s and 1s, of which a row has at most one, and the share of the rows that have each."""

    columns: Ints
    shares: Floats

    @property
    def deviations(self) -> Floats:
        return np.sqrt(self.shares * (1 - self.shares))


def invent_columns(correlation: Floats, flags: Sequence[Flags]) -> Floats:
    """(ROWS, p), with means near 0 and variances near 1. Each column is drawn given the earlier ones."""
    rng, x = random_stream(0, "stand-ins"), np.zeros((ROWS, len(correlation)))
    done = np.zeros(0, np.intp)

    def uniform() -> Floats:
        return (np.argsort(rng.random(ROWS)) + 0.5) / ROWS

    def slopes(columns: Ints) -> Floats:
        return np.linalg.solve(correlation[np.ix_(done, done)], correlation[np.ix_(done, columns)])

    for group in flags:
        chances = group.shares + x[:, done] @ slopes(group.columns) * group.deviations
        level = (uniform()[:, None] > np.clip(chances, 0, 1).cumsum(axis=1)).sum(axis=1)
        is_level = level[:, None] == np.arange(group.columns.size)
        x[:, group.columns] = (is_level - group.shares) / group.deviations
        done = np.append(done, group.columns)
    if (rest := np.setdiff1d(np.arange(len(correlation)), done)).size:
        weights = slopes(rest)
        left = correlation[np.ix_(rest, rest)] - correlation[np.ix_(rest, done)] @ weights
        noise = ndtri(np.column_stack([uniform() for _ in rest]))
        x[:, rest] = x[:, done] @ weights + noise @ np.linalg.cholesky(left).T
    return x


def balancing_logs(x: Floats) -> Floats:
    """The logs of weights that sum to 1 and make each mean 0. A rare level then has its true share."""
    tilt = minimise(partial(_log_partition, x, 0.0), np.zeros(x.shape[1]), _MOST_STEPS)
    if not tilt.converged:
        raise np.linalg.LinAlgError("some level has no stand-in")
    logs: Floats = x @ tilt.point - tilt.evaluation.loss
    return logs


def _log_partition(x: Floats, log_weights: Floats | float, theta: Floats) -> Evaluation:
    """log Σ wᵢ exp(θᵀxᵢ), whose derivatives are the tilted mean and covariance."""
    logs = x @ theta + log_weights
    risks = np.exp(logs - (largest := logs.max()))
    shares = risks / (whole := risks.sum())
    mean, root = shares @ x, x * np.sqrt(shares)[:, None]
    return Evaluation(float(largest + np.log(whole)), mean, root.T @ root - np.outer(mean, mean))


@dataclass(frozen=True)
class LogisticStandIns:
    """The outcomes enter the loss linearly, so they have no part in how it bends."""

    x: Floats
    weights: Floats

    @classmethod
    def of(cls, slopes: Floats, rows: int) -> "LogisticStandIns":
        """The intercept comes first."""
        return cls(np.column_stack([np.ones(ROWS), slopes]), rows * np.exp(balancing_logs(slopes)))

    def loss(self, guess: Floats) -> Loss:
        return self._evaluate

    def _evaluate(self, theta: Floats) -> Evaluation:
        risks = expit(eta := self.x @ theta)
        root = self.x * np.sqrt(self.weights * risks * (1 - risks))[:, None]
        value = float(self.weights @ np.logaddexp(0, eta))
        return Evaluation(value, (self.weights * risks) @ self.x, root.T @ root)


@dataclass(frozen=True)
class CoxStandIns:
    """Nobody is censored before the last event, and two risk sets stand for all."""

    x: Floats
    log_weights: Floats
    events: int
    event_share: float

    @classmethod
    def of(cls, x: Floats, events: int, rows: float) -> "CoxStandIns":
        return cls(x, balancing_logs(x), events, events / rows)

    def loss(self, guess: Floats) -> Loss:
        """Who is still at risk depends on the true coefficients, for which `guess` stands."""
        hazards = np.exp((eta := self.x @ guess) - eta.max())
        risk_sets = [
            self.log_weights - self._cumulative_hazard(hazards, quantile * self.event_share) * hazards
            for quantile in _EVENT_QUANTILES
        ]
        events = self.events / len(risk_sets)

        def evaluate(theta: Floats) -> Evaluation:
            sums = total([_log_partition(self.x, logs, theta) for logs in risk_sets])
            return Evaluation(events * sums.loss, events * sums.gradient, events * sums.hessian)

        return evaluate

    def _cumulative_hazard(self, hazards: Floats, share: float) -> float:
        """At which this share of the rows has had the event. Newton's method rises to it from below."""
        weights = np.exp(self.log_weights)
        found = -np.log1p(-share) / (weights @ hazards)
        for _ in range(5):
            surviving = weights * np.exp(-found * hazards)
            found += (surviving.sum() - (1 - share)) / (surviving @ hazards)
        return float(found)
