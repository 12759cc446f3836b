"""Nested cross-validation: each fold is scored by fits that were made and tuned without it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from compute.arrays import Floats
from compute.htlgmm.concordance import Concordance
from compute.lasso.folds import make_folds
from compute.regression.failure import FitFailure
from compute.regression.sample import Sample
from protocol.methods.htlgmm import LEAST_NESTED_EVENTS, OUTER_FOLDS

# Each row is scored by fits to the others, and helps to fit those that score them. Where a score is mostly
# the fits' own noise, every pair of rows thus counts twice, and the variance is double that for fixed fits.
SHARED_ROWS = 2.0


@dataclass(frozen=True)
class Score:
    estimate: float
    se: float


@dataclass(frozen=True)
class Nested:
    """The held-out AUC or c-index of both fits. `largest_share` is as in `Concordance`."""

    combined: Score
    main_only: Score
    gain_se: float
    largest_share: float


def nested_validation(
    family: str, sample: Sample, fit: Callable[[Sample], tuple[Floats, Floats]], rng: np.random.Generator
) -> Nested | None:
    """`fit` gives the combined and the main-only coefficients (p,) from some rows.

    None if events are too few, or if any training set has no fit: the others would be a biased choice.
    """
    events = sample.event.sum() if sample.event is not None else min(sample.y.sum(), (1 - sample.y).sum())
    if events < LEAST_NESTED_EVENTS:
        return None
    labels = make_folds(sample, family, OUTER_FOLDS, rng)
    try:
        fits = [fit(sample.rows(labels != label)) for label in range(OUTER_FOLDS)]
    except FitFailure:
        return None
    held = [sample.rows(labels == label) for label in range(OUTER_FOLDS)]
    combined, alone = (
        Concordance.of((rows.x @ beta, rows) for beta, rows in zip(betas, held, strict=True))
        for betas in zip(*fits, strict=True)
    )
    if not combined.pairs.any():
        return None
    return Nested(
        Score(combined.value, _error(combined.influences)),
        Score(alone.value, _error(alone.influences)),
        _error(combined.influences - alone.influences),
        combined.largest_share,
    )


def _error(influences: Floats) -> float:
    return float(np.sqrt(SHARED_ROWS * influences @ influences))
