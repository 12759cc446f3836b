"""One cross-fitting at the primary site (sections 2.1 and 3.1, supplement B).

A mean has one arm, of all rows. A treatment effect is the treated arm's mean less the untreated arm's.
"""

from dataclasses import dataclass

import numpy as np

from compute.arrays import Bools, Floats, Ints
from compute.lasso.folds import deal_folds
from compute.regression.sample import Sample
from compute.transport.estimate import Moments
from compute.transport.rows.nuisance import fit_outcome, fit_selection, odds_against, predict

FOLDS = 5


@dataclass(frozen=True)
class Aim:
    external_rows: int
    external_means: Floats
    combined: bool
    """Whether the population includes the primary site's own."""
    weighted: bool
    """False if the arm is a random part of that population, so that even weights will do."""


@dataclass(frozen=True)
class Arm:
    rows: Bools
    sign: int
    predictions: Floats
    """Out of fold, for every primary row."""
    weights: Floats
    """Out of fold, for the arm's rows. They add up to 1."""
    model: Floats
    """The outcome model's intercept and slopes, averaged over the folds."""


@dataclass(frozen=True)
class CrossFit:
    arms: list[Arm]
    folds: Ints
    primary: Moments
    """Of each primary row's term in the estimate."""
    by_arm: list[Moments]
    """The same for each arm's mean."""

    @property
    def score(self) -> Floats:
        """The intercept and slopes of what is averaged over the external rows."""
        total: Floats = np.sum([arm.sign * arm.model for arm in self.arms], axis=0)
        return total


def arms_of(sample: Sample) -> dict[int, Bools]:
    """Each arm's rows, by its sign."""
    return (
        {1: np.ones(len(sample.y), dtype=bool)}
        if sample.treated is None
        else {1: sample.treated, -1: ~sample.treated}
    )


def cross_fit(sample: Sample, aim: Aim, rng: np.random.Generator) -> CrossFit:
    n, folds = len(sample.y), deal_folds(sample, arms_of(sample)[1], FOLDS, rng)
    arms = [_fit_arm(sample, rows, sign, folds, aim, rng) for sign, rows in arms_of(sample).items()]
    by_arm = np.array([aim.combined * arm.predictions for arm in arms])
    for terms, arm in zip(by_arm, arms, strict=True):
        residuals = (sample.y - arm.predictions)[arm.rows]
        terms[arm.rows] += (n + aim.combined * aim.external_rows) * arm.weights * residuals
    signs = np.array([arm.sign for arm in arms])
    return CrossFit(arms, folds, _moments(signs @ by_arm), [_moments(terms) for terms in by_arm])


def _moments(terms: Floats) -> Moments:
    return Moments(len(terms), float(terms.mean()), float(terms.var(ddof=1)))


def _fit_arm(sample: Sample, rows: Bools, sign: int, folds: Ints, aim: Aim, rng: np.random.Generator) -> Arm:
    x, predictions, weights, models = sample.x, np.empty(len(rows)), np.ones(len(rows)), []
    for fold in range(FOLDS):
        held, emphasis = folds == fold, None
        training = Sample(x[rows & ~held], sample.y[rows & ~held])
        if aim.weighted:
            # For everyone's mean, the other arm's rows are as unlabelled as the external ones.
            others = x[~rows & ~held & aim.combined]
            external = aim.external_rows * (1 - 1 / FOLDS)
            count = external + len(others)
            selection = fit_selection(
                training.x, (external * aim.external_means + others.sum(axis=0)) / count, count, rng
            )
            emphasis = odds_against(selection, training.x)
            weights[held] = aim.combined + odds_against(selection, x[held])
        outcome = fit_outcome("gaussian", training, emphasis, rng)
        predictions[held] = predict(outcome, x[held])
        models.append(np.append(outcome.intercept, outcome.coefficients))
    return Arm(rows, sign, predictions, weights[rows] / weights[rows].sum(), np.mean(models, axis=0))


def primary_only(sample: Sample, fit: CrossFit, rng: np.random.Generator) -> Moments:
    """The sample mean's terms or, for a treatment, those of the usual doubly robust effect at this site."""
    terms = sample.y
    if sample.treated is not None:
        odds, terms = np.empty(len(terms)), np.zeros(len(terms))
        for fold in range(FOLDS):
            held = fit.folds == fold
            propensity = fit_outcome(
                "binomial", Sample(sample.x[~held], 1.0 * sample.treated[~held]), None, rng
            )
            odds[held] = odds_against(propensity, sample.x[held])
        for arm in fit.arms:
            terms += arm.sign * (
                arm.predictions + arm.rows * (1 + odds**arm.sign) * (sample.y - arm.predictions)
            )
    return _moments(terms)
