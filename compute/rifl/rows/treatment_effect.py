"""A source's doubly robust treatment effect in the target's population (5.3), and its influence (A.3).

The effect is M̂ + δ̂. The source computes δ̂ and its outcome models; the target averages those for M̂.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from compute.arrays import Bools, Floats, Ints
from compute.evaluation import Evaluation
from compute.newton import minimise
from compute.regression.failure import FitFailure
from compute.regression.firth import fit_firth
from compute.regression.fit import fit_model
from compute.regression.links import mean, slope
from compute.regression.sample import Sample
from compute.regression.separation import strict_constraints
from compute.rifl.rows.support import common_support, spanning_columns
from compute.weighting import UNLIMITED, Reach, effective_size

_MOST_STEPS = 50
_LEAST_ARM = 10
_ARM_PER_COLUMN = 3


@dataclass(frozen=True)
class Columns:
    """The design's columns that each model has, the intercept first."""

    outcome: Ints
    treatment: Ints
    density_ratio: Ints

    def spanning(self, x: Floats) -> "Columns":
        """Model by model, since one may have a spline of a column that another has as it is."""
        return Columns(**{model: own[spanning_columns(x[:, own])] for model, own in vars(self).items()})


@dataclass(frozen=True)
class SourceEffect:
    correction: float
    """δ̂"""
    models: Floats
    """γ̂ of the treated, then of the untreated (2, p)."""
    covariance: Floats
    """Of δ̂ and then both γ̂."""
    sensitivity: Floats
    """The derivative (p,) of δ̂ in the target's means."""
    weights: Floats
    """Each row's density ratio over its chance of the treatment that it had."""
    extrapolated: tuple[int, ...] = ()


@dataclass(frozen=True)
class _Model:
    coefficients: Floats
    fitted: Floats
    slopes: Floats
    leverage: Floats
    """Each row's influence on the coefficients, for a residual of 1 (n, p)."""


def density_ratio(x: Floats, means: Floats, reach: Reach = UNLIMITED) -> Floats:
    """exp(ηᵀx), with η such that the weighted means of x (n, p), ones first, are the target's.

    Rows of a level that the target lacks get 0, which is the limit. Weights that count as too few rows
    fail just as impossible ones do, so that a failure does not trace the edge of the rows.
    """
    if outside := reach.outside(x, means):
        raise FitFailure("no_overlap", outside)
    ratios = _tilt(x, means)
    if ratios is None:
        ratios = _tilt_on_face(x, means)
    if ratios is None or effective_size(ratios) < reach.least_rows:
        gaps = np.abs(x.mean(axis=0) - means)
        raise FitFailure("no_overlap", tuple(np.flatnonzero(gaps >= gaps.max() / 2).tolist()))
    return ratios


def _tilt(x: Floats, means: Floats) -> Floats | None:
    def evaluate(eta: Floats) -> Evaluation:
        ratios = np.exp(np.minimum(x @ eta, 100))
        return Evaluation(
            float(ratios.sum() - len(x) * means @ eta), ratios @ x - len(x) * means, (x.T * ratios) @ x
        )

    minimum = minimise(evaluate, np.zeros(means.size), _MOST_STEPS)
    spreads = np.linalg.eigvalsh(minimum.evaluation.hessian)
    if not minimum.converged or spreads[0] < 1e-9 * spreads[-1]:
        return None
    return np.asarray(np.exp(np.minimum(x @ minimum.point, 100)))


def _tilt_on_face(x: Floats, means: Floats) -> Floats | None:
    """Where the means lie on a face of the rows' convex hull, only the rows on that face can have weight."""
    face = ~strict_constraints(x - means)
    if face.sum() < 2 * _LEAST_ARM:
        return None
    columns = spanning_columns(x[face])
    if (on_face := _tilt(x[np.ix_(face, columns)], means[columns])) is None:
        return None
    ratios = np.zeros(len(x))
    ratios[face] = on_face * len(x) / face.sum()
    return ratios


def _coefficients(family: str, x: Floats, y: Floats) -> Floats:
    """The target must evaluate the model, so a level in which all have one outcome takes Firth's fit."""
    fit = fit_model(family, Sample(x, y))
    if unvaried := tuple(j for j, cause in fit.lost.items() if cause != "separation"):
        raise FitFailure("no_variation", unvaried)
    return fit_firth(x, y) if fit.lost else fit.coefficients


def _fit(family: str, x: Floats, y: Floats, rows: Bools) -> _Model:
    coefficients = _coefficients(family, x[rows], y[rows])
    eta = x @ coefficients
    fitted, slopes = mean(family, eta), slope(family, eta)
    information = (x.T * (rows * slopes)) @ x / len(x)
    # Residuals are smaller than errors, by the share of the rows that the coefficients use up.
    scales = rows * np.sqrt(rows.sum() / (rows.sum() - x.shape[1]))
    return _Model(coefficients, fitted, slopes, scales[:, None] * x @ np.linalg.inv(information))


def source_effect(
    family: str,
    sample: Sample,
    means: Floats,
    reach: Reach = UNLIMITED,
    sandwich: bool = True,
    steps: Floats | None = None,
    columns: Columns | None = None,
) -> SourceEffect:
    """Without the `sandwich`, the covariance takes each squared residual at what its model expects.

    `steps` are as in `common_support`. A column outside that support, or outside a model, has zeros there.
    """
    _require_arms(sample.treated, 0)
    support = common_support(sample, means, np.zeros(means.size) if steps is None else steps)
    sample, kept, size = sample.rows(support.rows), np.flatnonzero(support.columns), means.size
    # Of all columns, since several jobs could each give another part of the largest model.
    _require_arms(sample.treated, kept.size)
    columns = columns.spanning(sample.x) if columns else Columns(kept, kept, kept)
    effect = _effect(family, sample, columns, means, reach, sandwich)
    places = np.concatenate([[0], 1 + columns.outcome, 1 + size + columns.outcome])
    models, covariance, sensitivity = np.zeros((2, size)), np.zeros((2 * size + 1,) * 2), np.zeros(size)
    models[:, columns.outcome], sensitivity[columns.density_ratio] = effect.models, effect.sensitivity
    covariance[np.ix_(places, places)] = effect.covariance
    return SourceEffect(
        effect.correction, models, covariance, sensitivity, effect.weights, support.extrapolated
    )


def _require_arms(treated: Bools | None, columns: int) -> None:
    assert treated is not None
    if min(treated.sum(), (~treated).sum()) < max(_LEAST_ARM, _ARM_PER_COLUMN * columns):
        raise FitFailure("small_arm")


@contextmanager
def _using(x: Floats, columns: Ints) -> Iterator[Floats]:
    """These columns of x. A failure then blames a column by its place in x."""
    try:
        yield x[:, columns]
    except FitFailure as failure:
        raise FitFailure(failure.cause, tuple(columns[list(failure.columns)].tolist())) from failure


def _effect(
    family: str, sample: Sample, columns: Columns, means: Floats, reach: Reach, sandwich: bool
) -> SourceEffect:
    """The columns are x in the outcome models, v in the treatment model and w in the density ratio."""
    y, treated, n = sample.y, sample.treated, len(sample.y)
    assert treated is not None
    with _using(sample.x, columns.treatment) as v:
        propensity = _fit("binomial", v, 1.0 * treated, np.ones(n, dtype=bool))
    with _using(sample.x, columns.density_ratio) as w:
        ratios, chance = density_ratio(w, means[columns.density_ratio], reach), propensity.fitted
    _require_arms(treated[ratios > 0], 0)
    with _using(sample.x, columns.outcome) as x:
        arms = [_fit(family, x, y, treated), _fit(family, x, y, ~treated)]
    weights = ratios * np.where(treated, 1 / chance, -1 / (1 - chance))
    residuals = y - np.where(treated, arms[0].fitted, arms[1].fitted)
    terms = weights * residuals
    sensitivity, free = np.zeros(w.shape[1]), spanning_columns(w[ratios > 0])
    sensitivity[free] = np.linalg.solve((w[:, free].T * ratios) @ w[:, free], terms @ w[:, free])

    # A row's influence on δ̂ and both γ̂ is its residual times `per_residual`, plus the `rest`.
    own = weights * np.sqrt(n / (n - 2 * x.shape[1]))
    for arm, rows in zip(arms, (treated, ~treated), strict=True):
        own -= arm.leverage @ ((rows * weights * arm.slopes) @ x / n)
    per_residual = np.column_stack([own, *(arm.leverage for arm in arms)])
    rest = -ratios * (w @ sensitivity) - (treated - chance) * (
        propensity.leverage @ ((terms * (treated - chance)) @ v / n)
    )
    if sandwich:
        influence = per_residual * residuals[:, None]
        influence[:, 0] += rest
        covariance = np.cov(influence.T) / n
    else:
        expected = np.where(treated, arms[0].slopes, arms[1].slopes)
        for rows in (treated, ~treated):
            expected[rows] *= residuals[rows] @ residuals[rows] / expected[rows].sum()
        covariance = (per_residual.T * expected) @ per_residual / n**2
        covariance[0, 0] += rest.var() / n
    return SourceEffect(
        float(terms.mean()),
        np.array([arm.coefficients for arm in arms]),
        covariance,
        sensitivity,
        np.abs(weights),
    )


def predicted_effects(family: str, x: Floats, models: Floats) -> tuple[Floats, Floats]:
    """Each target row's predicted effect (n,), and the derivative (2p,) of their mean in both models."""
    eta = models @ x.T
    fitted, slopes = mean(family, eta), slope(family, eta)
    return fitted[0] - fitted[1], np.concatenate([slopes[0] @ x, -slopes[1] @ x]) / len(x)
