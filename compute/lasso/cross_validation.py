"""Choose λ by cross-validation. The folds walk down the path together, so that they can stop together."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from compute.arrays import Floats, Ints
from compute.lasso.fold_paths import FoldFits, fold_fits
from compute.lasso.folds import SHARED
from compute.lasso.penalty import Penalty
from compute.lasso.problem import LassoFit, Problem
from compute.lasso.rows import TOLERANCE
from compute.lasso.solver import advance, begin
from compute.regression.failure import FitFailure
from compute.regression.sample import Sample

PATIENCE = 5
CLEAR_RISE = 0.5


@dataclass(frozen=True)
class Validated:
    """The mean held-out deviance and its standard error at each λ visited, and the fits at lambdas[best]."""

    fit: LassoFit
    by_fold: list[LassoFit]
    lambdas: Floats
    losses: Floats
    errors: Floats
    best: int


def cross_validate(
    family: str,
    sample: Sample,
    penalty: Penalty,
    folds: Ints,
    weights: Floats | None = None,
    lambdas: Floats | None = None,
    steps: int = 100,
) -> Validated:
    """The fit of `row_path` on all rows at the λ with the least held-out deviance, which is twice the loss.

    `folds` (n,) labels the rows. Those labelled −1 are in every training and test set, with their weight
    split as the other rows' is. The default grid is glmnet's: `steps` down to 1e-4 of the top, or 1e-2
    with more columns than rows. The walk stops past the curve's minimum, or where a fold's path ends.

    Raises FitFailure: "no_events" or "constant_outcome" if that is so of all the rows, "rare_outcome" if
    only of a training set, and "separation" if not even the first λ has a finite fit.
    """
    problem = Problem(family, sample, penalty, weights)
    whole = problem.solver()
    if not begin([whole], TOLERANCE / 10):
        raise FitFailure("separation")
    top = whole.coefficients
    if lambdas is None:
        lambdas = penalty.grid(whole.pull[1:], steps, 1e-2 if len(sample.y) < sample.x.shape[1] else 1e-4)
    lambdas = np.array(lambdas, np.float64)
    if not len(lambdas):
        raise ValueError("cross-validation needs at least one λ")
    tests = _test_weights(problem.weights, np.asarray(folds))
    try:
        trainings = problem.trainings(problem.weights - tests)
    except FitFailure as failure:
        raise FitFailure("rare_outcome") from failure
    shares = tests.sum(axis=1)
    losses, errors, betas = _curve(fold_fits(problem, trainings, tests, lambdas), shares)
    while losses:
        best = int(np.argmin(losses))
        # The top of the grid is a knife edge: from another start a coefficient might stop just short of zero.
        whole.restart(shares @ betas[best] if best else top)
        if advance([whole], float(lambdas[best]), TOLERANCE):
            fit = problem.fit(whole.loss, whole.coefficients)
            by_fold = [
                problem.fit(each.loss, beta) for each, beta in zip(trainings, betas[best], strict=True)
            ]
            return Validated(fit, by_fold, lambdas[: len(losses)], np.array(losses), np.array(errors), best)
        # The path of all the rows ends before those of the folds.
        del losses[best:], errors[best:]
    raise FitFailure("separation")


def mean_over_folds(deviances: Floats, shares: Floats) -> tuple[float, float]:
    """The mean of the folds' deviances and its standard error. The folds' `shares` sum to one."""
    loss = float(shares.dot(deviances))
    return loss, math.sqrt(shares.dot((deviances - loss) ** 2) / (len(shares) - 1))


def is_past_minimum(losses: Floats | Sequence[float], errors: Floats | Sequence[float]) -> bool:
    """Whether the curve so far is rising, PATIENCE steps and CLEAR_RISE standard errors past its minimum."""
    if len(losses) <= PATIENCE or not losses[-1] > losses[-2] > losses[-3]:
        return False
    best = int(np.argmin(losses))
    return bool(len(losses) - best > PATIENCE and losses[-1] > losses[best] + CLEAR_RISE * errors[best])


def _curve(steps: Iterator[FoldFits], shares: Floats) -> tuple[list[float], list[float], list[Floats]]:
    """The mean held-out deviance, its standard error and the folds' coefficients, until the walk stops."""
    losses, errors, betas = [], [], []
    for step in steps:
        with np.errstate(all="ignore"):
            loss, error = mean_over_folds(step.deviances, shares)
        if not math.isfinite(error):
            break
        losses.append(loss)
        errors.append(error)
        betas.append(step.coefficients)
        if is_past_minimum(losses, errors):
            break
    return losses, errors, betas


def _test_weights(weights: Floats, folds: Ints) -> Floats:
    """The rows' weights (folds, n) in each test set that has any."""
    if folds.shape != weights.shape:
        raise ValueError("expected one fold label for each row")
    shared = folds == SHARED
    labels = np.unique(folds[~shared & (weights > 0)])
    if len(labels) < 2:
        raise ValueError("cross-validation needs at least two folds")
    tests: Floats = weights * (folds == labels[:, None])
    tests[:, shared] = np.outer(tests.sum(axis=1) / tests.sum(), weights[shared])
    return tests
