"""The compiled choice of a fractional set, against a linear program."""

import numpy as np
import pytest
from scipy.optimize import linprog

from compute.subsets.fractional import Rule, least_totals


@pytest.mark.parametrize("is_even", [True, False])
@pytest.mark.parametrize("digits", [0, 8])
def test_the_least_total_is_that_of_a_linear_program(is_even, digits):
    rng = np.random.default_rng(digits)
    votes = np.ones(15) if is_even else np.ceil(30 * rng.random(15))
    needed, values = votes.sum() // 2 + 1, rng.normal(size=(40, 15)).round(digits)
    forced = rng.random(values.shape) < 0.1
    free = ~forced & (rng.random(values.shape) < 0.65)
    expected = []
    for own, must, may in zip(values, forced, free, strict=True):
        most = needed if is_even else needed + votes[may].max() - 1
        bounds = np.column_stack([must, must | may]).astype(float)
        best = linprog(own, A_ub=[votes, -votes], b_ub=[most, -needed], bounds=bounds)
        expected.append(best.fun if best.success else np.inf)
    assert 0 < np.isinf(expected).sum() < 30
    assert least_totals(Rule(votes, needed, is_even), forced, free, values) == pytest.approx(
        expected, abs=1e-9
    )
