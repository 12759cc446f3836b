"""The nuisance models, each a cross-validated lasso whose intercept is not penalised."""

import numpy as np
from scipy.special import logit

from compute.arrays import Floats
from compute.lasso.cross_validation import cross_validate
from compute.lasso.folds import make_folds
from compute.lasso.penalty import Penalty
from compute.lasso.problem import LassoFit
from compute.regression.failure import FitFailure
from compute.regression.sample import Sample

_FOLDS = 5
_LARGEST_LOG_ODDS = 30.0


def predict(fit: LassoFit, x: Floats) -> Floats:
    return fit.intercept + x @ fit.coefficients


def odds_against(fit: LassoFit, x: Floats) -> Floats:
    return np.exp(np.clip(-predict(fit, x), -_LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS))


def _steps(sample: Sample) -> int:
    """With few columns the walk goes the whole way, so a coarse grid pays. With many it would overshoot."""
    return 30 if sample.x.shape[1] <= 30 else 100


def fit_selection(x: Floats, others: Floats, count: float, rng: np.random.Generator) -> LassoFit:
    """(3.4): odds that carry the rows x to `count` other rows, of which only the mean is known."""
    sample = Sample(np.vstack([x, others]), np.append(np.ones(len(x)), 0))
    weights = np.append(np.ones(len(x)), count)
    try:
        return cross_validate(
            "tilt", sample, Penalty(), make_folds(sample, "tilt", _FOLDS, rng), weights, steps=_steps(sample)
        ).fit
    except FitFailure:
        # The path has no first step. The balance that even weights leave will show whether that matters.
        return LassoFit(float(np.log(len(x) / count)), np.zeros(x.shape[1]))


def fit_outcome(family: str, sample: Sample, weights: Floats | None, rng: np.random.Generator) -> LassoFit:
    """(3.5), or the unweighted fit of section 2.1. An outcome that hardly varies is fitted by its mean."""
    try:
        return cross_validate(
            family, sample, Penalty(), make_folds(sample, family, _FOLDS, rng), weights, steps=_steps(sample)
        ).fit
    except FitFailure:
        mean = float(np.average(sample.y, weights=weights))
        return LassoFit(float(logit(mean)) if family == "binomial" else mean, np.zeros(sample.x.shape[1]))
