"""A source's doubly robust treatment effect in the target's population (5.3), and its influence (A.3).

The effect is M̂ + δ̂. The source computes δ̂ and its outcome models; the target averages those for M̂.
"""

from dataclasses import dataclass, replace

import numpy as np

from compute.arrays import Bools, Floats
from compute.regression.evaluation import Evaluation
from compute.regression.failure import FitFailure
from compute.regression.firth import fit_firth
from compute.regression.fit import fit_model
from compute.regression.links import mean, slope
from compute.regression.newton import minimise
from compute.regression.sample import Sample
from compute.regression.separation import strict_constraints
from compute.rifl.rows.support import common_support, spanning_columns
from compute.weighting import UNLIMITED, Reach, effective_size

_MOST_STEPS = 50
_LEAST_ARM = 10
_ARM_PER_COLUMN = 3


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
) -> SourceEffect:
    """Without the `sandwich`, the covariance takes each squared residual at what its model expects.

    `steps` are as in `common_support`. A column outside that support has zeros throughout.
    """
    _require_arms(sample.treated, 0)
    support = common_support(sample, means, np.zeros(means.size) if steps is None else steps)
    kept, size = np.flatnonzero(support.columns), means.size
    try:
        effect = _effect(
            family, replace(sample, x=sample.x[:, kept]).rows(support.rows), means[kept], reach, sandwich
        )
    except FitFailure as failure:
        raise FitFailure(failure.cause, tuple(kept[list(failure.columns)].tolist())) from failure
    places = np.concatenate([[0], 1 + kept, 1 + size + kept])
    models, covariance, sensitivity = np.zeros((2, size)), np.zeros((2 * size + 1,) * 2), np.zeros(size)
    models[:, kept], sensitivity[kept] = effect.models, effect.sensitivity
    covariance[np.ix_(places, places)] = effect.covariance
    return SourceEffect(
        effect.correction, models, covariance, sensitivity, effect.weights, support.extrapolated
    )


def _require_arms(treated: Bools | None, columns: int) -> None:
    assert treated is not None
    if min(treated.sum(), (~treated).sum()) < max(_LEAST_ARM, _ARM_PER_COLUMN * columns):
        raise FitFailure("small_arm")


def _effect(family: str, sample: Sample, means: Floats, reach: Reach, sandwich: bool) -> SourceEffect:
    x, y, treated, n = sample.x, sample.y, sample.treated, len(sample.y)
    assert treated is not None
    _require_arms(treated, x.shape[1])
    propensity = _fit("binomial", x, 1.0 * treated, np.ones(n, dtype=bool))
    ratios, chance = density_ratio(x, means, reach), propensity.fitted
    _require_arms(treated[ratios > 0], 0)
    arms = [_fit(family, x, y, treated), _fit(family, x, y, ~treated)]
    weights = ratios * np.where(treated, 1 / chance, -1 / (1 - chance))
    residuals = y - np.where(treated, arms[0].fitted, arms[1].fitted)
    terms = weights * residuals
    sensitivity, free = np.zeros(x.shape[1]), spanning_columns(x[ratios > 0])
    sensitivity[free] = np.linalg.solve((x[:, free].T * ratios) @ x[:, free], terms @ x[:, free])

    # A row's influence on δ̂ and both γ̂ is its residual times `per_residual`, plus the `rest`.
    own = weights * np.sqrt(n / (n - 2 * x.shape[1]))
    for arm, rows in zip(arms, (treated, ~treated), strict=True):
        own -= arm.leverage @ ((rows * weights * arm.slopes) @ x / n)
    per_residual = np.column_stack([own, *(arm.leverage for arm in arms)])
    rest = -ratios * (x @ sensitivity) - (treated - chance) * (
        propensity.leverage @ ((terms * (treated - chance)) @ x / n)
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
