"""Penalised paths from rows, for the families "gaussian", "binomial", "cox" and "tilt"."""

from collections.abc import Iterator

from compute.arrays import Floats
from compute.lasso.penalty import Penalty
from compute.lasso.problem import LassoFit, Problem
from compute.lasso.solver import advance, begin
from compute.regression.sample import Sample

TOLERANCE = 1e-9


def row_path(
    family: str,
    sample: Sample,
    penalty: Penalty,
    lambdas: Floats,
    weights: Floats | None = None,
    tolerance: float = TOLERANCE,
) -> Iterator[LassoFit]:
    """The fit at each of the falling `lambdas`, until one is unbounded or will not converge.

    It minimises the weighted mean loss plus the penalty on the coefficients of the standardised columns,
    with glmnet's scale of λ: the ridge part of a gaussian fit is divided by the outcome's standard deviation.
    `sample.x` (n, d) has no column of ones, since an unpenalised intercept is added. A constant column gets
    0; for "tilt" that is one constant where y = 1. The optimality conditions hold to `tolerance` times the
    size of a residual. Raises FitFailure at the first fit if the outcome is constant or has no events.
    """
    problem = Problem(family, sample, penalty, weights)
    solver = problem.solver()
    if not begin([solver], tolerance):
        return
    for strength in lambdas:
        if not advance([solver], float(strength), tolerance):
            return
        yield problem.fit(solver.loss, solver.coefficients)
