"""A site's two steps of Algorithm 2. Both draw the same split of its rows from the same seed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from compute.arrays import Bools, Floats
from compute.lasso.cross_validation import cross_validate
from compute.lasso.folds import make_folds
from compute.lasso.penalty import Penalty
from compute.lasso.problem import LassoFit
from compute.lasso.rows import row_path
from compute.regression.sample import Sample
from compute.rifl.rows.debiasing import Corrections, correct
from compute.seeds import random_stream

_FOLDS = 5


@dataclass(frozen=True)
class Initial:
    first_half: LassoFit
    """θ̃ of (29)."""
    estimates: Floats
    """The debiased coefficients of the chosen columns, from all rows."""
    corrections: Corrections


def _first_half(family: str, sample: Sample, seed: int) -> Bools:
    first: Bools = make_folds(sample, family, 2, random_stream(seed, "split")) == 0
    return first


def initial_fit(family: str, sample: Sample, columns: Sequence[int], seed: int) -> Initial:
    half = sample.rows(_first_half(family, sample, seed))
    tuned = cross_validate(
        family, half, Penalty(), make_folds(half, family, _FOLDS, random_stream(seed, "folds"))
    )
    # Twice the rows want λ/√2, which saves a second cross-validation.
    *_, whole = row_path(
        family,
        sample,
        Penalty(),
        np.append(tuned.lambdas[: tuned.best : 5], tuned.lambdas[tuned.best] / 2**0.5),
    )
    directions = np.equal.outer(columns, np.arange(sample.x.shape[1])).astype(np.float64)
    corrections = correct(
        family, sample, whole, directions, fitted=1 + int(np.count_nonzero(whole.coefficients))
    )
    return Initial(tuned.fit, directions @ whole.coefficients + corrections.values, corrections)


def distance_corrections(
    family: str, sample: Sample, own: LassoFit, directions: Floats, seed: int
) -> Corrections:
    """δ̂ and V̂ along θ̃ˡ − θ̃ᵏ for each other site k, on the half that θ̃ˡ has not seen."""
    return correct(family, sample.rows(~_first_half(family, sample, seed)), own, directions)
