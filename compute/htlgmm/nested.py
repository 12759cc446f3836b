"""Nested cross-validation: each fold is scored by fits that were made and tuned without it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from compute.arrays import Bools, Floats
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
    sizes = [len(rows.y) for rows in held]
    empty = np.repeat([[not beta[1:].any() for beta in pair] for pair in fits], sizes, axis=0)
    return Nested(
        _score(combined, empty[:, 0]),
        _score(alone, empty[:, 1]),
        _error(combined.influences - alone.influences),
        combined.largest_share,
    )


def _score(found: Concordance, empty: Bools) -> Score:
    """The rows (n,) of a fold whose fit is `empty` all tie, and show no spread.

    A fit to all the rows may well select something, so they get the variance of a random order.
    """
    by_chance = 2 * found.pairs[empty] / found.pairs.sum() / np.sqrt(12)
    return Score(found.value, _error(np.append(found.influences, by_chance)))


def _error(influences: Floats) -> float:
    return float(np.sqrt(SHARED_ROWS * influences @ influences))
