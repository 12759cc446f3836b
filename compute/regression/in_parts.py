"""Linear, logistic and Poisson fits on rows that can be visited only a part at a time."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from compute.arrays import Floats
from compute.evaluation import Evaluation, Likelihood, Order, total
from compute.newton import minimise
from compute.regression.basis import ROUNDING, design_basis, is_constant
from compute.regression.cloud import Cloud
from compute.regression.failure import FitFailure
from compute.regression.fit import (
    PERFECT_FIT,
    QUICK_STEPS,
    Fit,
    crude_predictor,
    estimable_basis,
    in_data_units,
    likelihood_fit,
    net_of_offset,
)
from compute.regression.likelihoods import likelihood
from compute.regression.sample import Sample
from compute.regression.separation import longest_row, rules_out_separation

Parts = Callable[[Callable[[Sample], Any]], list[Any]]
"""Gives a function's value on each part."""


@dataclass(frozen=True)
class Survey:
    """What two passes show of a design, before any fit."""

    cloud: Cloud
    """Of the design's columns and then the outcome, the offset, and the outcome less the offset."""
    longest: float
    """The greatest length of a row in the design's basis."""

    @classmethod
    def of(cls, parts: Parts) -> "Survey":
        def cloud_of(sample: Sample) -> Cloud:
            offset = sample.offsets
            return Cloud.of(np.vstack([sample.x.T, sample.y, offset, sample.y - offset]).T)

        cloud = reduce(operator.add, parts(cloud_of))
        transform = design_basis(cloud.stand_ins()[:, :-3]).transform
        return cls(cloud, max(parts(lambda sample: longest_row(sample.x @ transform))))

    @property
    def stand_ins(self) -> Floats:
        return self.cloud.stand_ins()[:, :-3]

    def require_varied_outcome(self) -> None:
        if is_constant(self.cloud.ends[:, -1]):
            raise FitFailure("constant_outcome")


@dataclass(frozen=True)
class _Summed:
    """The likelihood in the coordinates γ, where β = transform @ γ."""

    parts: Parts
    family: str
    transform: Floats

    def evaluate(self, beta: Floats, order: Order = 2) -> Evaluation:
        return total(self._each(lambda loss: loss.evaluate(beta, order)))

    def score_outer(self, beta: Floats) -> Floats:
        outer: Floats = np.sum(self._each(lambda loss: loss.score_outer(beta)), axis=0)
        return outer

    def _each(self, use: Callable[[Likelihood], Any]) -> list[Any]:
        family, transform = self.family, self.transform
        return self.parts(lambda sample: use(likelihood(family, replace(sample, x=sample.x @ transform))))


def fit_in_parts(family: str, parts: Parts, survey: Survey) -> Fit | None:
    """What `fit_model` gives, or None if the rows may be separated, which only all of them can settle."""
    return (
        _least_squares(parts, survey) if family == "gaussian" else _maximum_likelihood(family, parts, survey)
    )


def _least_squares(parts: Parts, survey: Survey) -> Fit:
    survey.require_varied_outcome()
    basis, n, ends = estimable_basis(survey.stand_ins), survey.cloud.rows, survey.cloud.ends[:, -1]
    transform, gamma, scale = (
        basis.transform,
        basis.project(survey.cloud.stand_ins()[:, -1]),
        float(np.ptp(ends)),
    )

    def sums(sample: Sample) -> tuple[float, float, Floats]:
        z = sample.x @ transform
        residuals = (net_of_offset(sample.y, sample) - z @ gamma) / scale
        scores = z * (residuals / n)[:, None]
        return float(np.abs(residuals).max()), float(residuals @ residuals), scores.T @ scores

    largest, squares, outers = zip(*parts(sums), strict=True)
    if gamma.size >= n or max(largest) <= PERFECT_FIT + ROUNDING * np.abs(ends).max() / scale:
        raise FitFailure("perfect_fit")
    model = sum(squares) / (n - gamma.size) / n * np.eye(gamma.size)
    return in_data_units(scale * transform, basis.lost, gamma / scale, model, np.sum(outers, axis=0))


def _maximum_likelihood(family: str, parts: Parts, survey: Survey) -> Fit | None:
    outcomes, offsets, _ = survey.cloud.ends[:, -3:].T
    if not outcomes.any() or (family == "binomial" and outcomes.all()):
        raise FitFailure("no_events")
    if is_constant(outcomes) and is_constant(offsets):
        raise FitFailure("constant_outcome")
    basis, n, mean = estimable_basis(survey.stand_ins), survey.cloud.rows, float(survey.cloud.mean[-3])
    transform = basis.transform
    start = (
        np.sum(parts(lambda sample: crude_predictor(family, sample, mean) @ (sample.x @ transform)), axis=0)
        / n
    )
    minimum = minimise(_Summed(parts, family, transform).evaluate, start, QUICK_STEPS)
    if not rules_out_separation(minimum.evaluation, n, survey.longest):
        return None
    return likelihood_fit(lambda change: _Summed(parts, family, transform @ change), minimum, basis)
