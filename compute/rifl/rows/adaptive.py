"""The low-dimensional route of section 7: the adaptive lasso chooses which covariates to adjust for."""

from dataclasses import replace

import numpy as np

from compute.arrays import Bools, Floats
from compute.lasso.cross_validation import cross_validate
from compute.lasso.folds import make_folds
from compute.lasso.penalty import Penalty
from compute.regression.fit import Fit, fit_model
from compute.regression.likelihoods import likelihood
from compute.regression.sample import Sample

_FOLDS = 5


def fit_adaptive(family: str, sample: Sample, rng: np.random.Generator) -> Fit:
    """The refit on the chosen columns. A dropped column is estimated as if it alone were put back.

    The paper leaves a dropped coefficient at exactly 0. With no standard error, it could not be weighed.
    A site that cannot estimate every column has no adaptive weights, and keeps its unpenalised fit.
    """
    full = fit_model(family, sample)
    if full.lost:
        return full
    chosen = _chosen(family, sample, full.coefficients, rng)
    beta = np.zeros(chosen.size)
    if chosen.any():
        beta[chosen] = fit_model(family, replace(sample, x=sample.x[:, chosen])).coefficients
    loss = likelihood(family, sample)
    at = loss.evaluate(beta, 2)
    influence = np.array([_influence(at.hessian, chosen, column) for column in range(chosen.size)])
    dispersion = 2 * at.loss / (len(sample.y) - chosen.sum()) if family == "gaussian" else 1.0
    return Fit(
        beta - influence @ at.gradient,
        dispersion * influence @ at.hessian @ influence.T,
        influence @ loss.score_outer(beta) @ influence.T,
        {},
    )


def _chosen(family: str, sample: Sample, unpenalised: Floats, rng: np.random.Generator) -> Bools:
    chosen: Bools = np.ptp(sample.x, axis=0) == 0
    slopes = replace(sample, x=sample.x[:, ~chosen])
    if slopes.x.size:
        sizes = np.abs(unpenalised[~chosen]) * slopes.x.std(axis=0)
        penalty = Penalty(sizes.max() / np.maximum(sizes, 1e-9 * sizes.max()))
        tuned = cross_validate(family, slopes, penalty, make_folds(slopes, family, _FOLDS, rng))
        chosen[~chosen] = tuned.fit.coefficients != 0
    return chosen


def _influence(hessian: Floats, chosen: Bools, column: int) -> Floats:
    """The column's row of the inverse information in the model of the chosen columns and itself."""
    kept, row = chosen.copy(), np.zeros(chosen.size)
    kept[column] = True
    row[kept] = np.linalg.solve(hessian[np.ix_(kept, kept)], np.flatnonzero(kept) == column)
    return row
