"""The paths of all the training sets, walked in step and scored on their test sets."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from compute.arrays import Floats, Ints
from compute.lasso.columns import combination
from compute.lasso.losses import GaussianLoss
from compute.lasso.problem import Problem, Training
from compute.lasso.quadratic import QuadraticPath
from compute.lasso.rows import TOLERANCE
from compute.lasso.solver import Solver, advance, begin

# A fold's fit only ranks the λs, so it needs fewer digits than the fit that is returned.
FOLD_TOLERANCE = 1e-4
# An error of this share of the pull is like one of 1% in λ, and a step of the usual grid is 9%.
PULL_SHARE = 0.01
# With more columns, most never enter a path, and their Gram matrices would cost more than they save.
MOST_GRAM_COLUMNS = 400


@dataclass(frozen=True)
class FoldFits:
    """At one λ: each fold's standardised coefficients (m, p), and its mean held-out deviance (m,)."""

    coefficients: Floats
    deviances: Floats


def fold_fits(
    problem: Problem, trainings: list[Training], tests: Floats, lambdas: Floats
) -> Iterator[FoldFits]:
    """Until a fold's path ends. `tests` (m, n) are the rows' weights in each test set."""
    # Far down the path the penalty itself is smaller than the usual tolerance.
    tolerances = np.clip(PULL_SHARE * lambdas / problem.loss.spread, TOLERANCE, FOLD_TOLERANCE)
    schedule = zip(lambdas.tolist(), tolerances.tolist(), strict=True)
    if isinstance(problem.loss, GaussianLoss) and len(problem.values) <= MOST_GRAM_COLUMNS:
        return _from_grams(problem.values, problem.loss, trainings, tests, schedule)
    return _from_rows(problem, trainings, tests, schedule)


def _from_rows(
    problem: Problem, trainings: list[Training], tests: Floats, schedule: Iterator[tuple[float, float]]
) -> Iterator[FoldFits]:
    solvers = [Solver(problem.values, each.loss, each.l1, each.l2, each.sizes) for each in trainings]
    # Cox's deviance shifts with the scale of the weights: a mean of one gives the usual figure.
    rows = np.count_nonzero(problem.weights)
    scores = [
        solver.loss.held_out(rows * (problem.weights - test), rows * test)
        for solver, test in zip(solvers, tests, strict=True)
    ]
    if not begin(solvers, FOLD_TOLERANCE / 100):
        return
    for strength, tolerance in schedule:
        if not advance(solvers, strength, max(tolerance, PULL_SHARE * solvers[0].strongest_pull)):
            return
        with np.errstate(all="ignore"):
            deviances = np.array([score(solver.eta) for score, solver in zip(scores, solvers, strict=True)])
        yield FoldFits(np.array([solver.coefficients for solver in solvers]), deviances)


def _from_grams(
    values: Floats,
    whole: GaussianLoss,
    trainings: list[Training],
    tests: Floats,
    schedule: Iterator[tuple[float, float]],
) -> Iterator[FoldFits]:
    """Least squares need only a training set's Gram matrix, which is the sum of the other test sets'."""
    shares = tests.sum(axis=1)
    blocks = [_weighted_rows(values, np.flatnonzero(test), test) for test in tests]
    outcomes = [np.sqrt(test[test > 0]) * whole.response[test > 0] for test in tests]
    # Summed afresh, since taking one set from the total would leave the rounding error of its outliers.
    others = (1 - np.eye(len(tests))) / (shares.sum() - shares)[:, None]
    grams = np.tensordot(others, [block @ block.T for block in blocks], 1)
    linears = others @ [block @ outcome for block, outcome in zip(blocks, outcomes, strict=True)]
    betas, every = np.zeros((len(tests), len(values))), np.arange(len(values))
    paths = [
        QuadraticPath(gram, linear, beta, each.l1, each.l2)
        for gram, linear, beta, each in zip(grams, linears, betas, trainings, strict=True)
    ]
    # A training set's intercept is measured from its own mean.
    origins = np.array([each.loss.origin - whole.origin for each in trainings])
    for strength, tolerance in schedule:
        for path, each in zip(paths, trainings, strict=True):
            if not path.advance(strength, tolerance / 2 * each.sizes):
                return
        errors = [y - combination(x, every, beta) for x, y, beta in zip(blocks, outcomes, betas, strict=True)]
        coefficients = betas.copy()
        coefficients[:, 0] -= origins
        yield FoldFits(coefficients, np.array([error.dot(error) for error in errors]) / shares)


def _weighted_rows(values: Floats, rows: Ints, weights: Floats) -> Floats:
    block: Floats = values.take(rows, axis=1)
    block *= np.sqrt(weights[rows])
    return block
