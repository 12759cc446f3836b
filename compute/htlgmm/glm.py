"""The two families' deviances, and a fit that always exists."""

import numpy as np

from compute.arrays import Floats
from compute.regression.evaluation import Evaluation
from compute.regression.likelihoods import likelihood
from compute.regression.newton import minimise
from compute.regression.sample import Sample

# Enough ridge to keep a fit finite when a fold is separated or loses a column, and too little to bias one.
VANISHING_RIDGE = 1e-6
MAX_STEPS = 50


def deviances(family: str, eta: Floats, y: Floats) -> Floats:
    """Each row's deviance (n,)."""
    return 2 * np.logaddexp(0, (1 - 2 * y) * eta) if family == "binomial" else (y - eta) ** 2


def finite_fit(family: str, sample: Sample) -> Floats:
    """The maximum likelihood estimate (p,) on standardised columns, or a point far along the way to it."""
    loss, ridge = likelihood(family, sample), VANISHING_RIDGE * np.eye(sample.x.shape[1])

    def evaluate(beta: Floats) -> Evaluation:
        at, pull = loss.evaluate(beta, 2), ridge @ beta
        return Evaluation(at.loss + float(pull @ beta) / 2, at.gradient + pull, at.hessian + ridge)

    return minimise(evaluate, np.zeros(len(ridge)), MAX_STEPS).point
