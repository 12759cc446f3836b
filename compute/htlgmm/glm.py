"""The families' residuals and deviances, and their unpenalised fits.

Every design starts with a column of ones. In a Cox model that stands for the baseline hazard, and its
coefficient stays 0.
"""

from dataclasses import replace

import numpy as np

from compute.arrays import Floats
from compute.evaluation import Evaluation
from compute.lasso.cox import CoxLoss
from compute.newton import minimise
from compute.regression.failure import FitFailure
from compute.regression.fit import Fit, fit_model
from compute.regression.likelihoods import likelihood
from compute.regression.links import mean
from compute.regression.sample import Sample

# Enough ridge to keep a fit finite when a fold is separated or loses a column, and too little to bias one.
VANISHING_RIDGE = 1e-6
MAX_STEPS = 50


def deviances(family: str, eta: Floats, y: Floats) -> Floats:
    """Each row's deviance (n,)."""
    return 2 * np.logaddexp(0, (1 - 2 * y) * eta) if family == "binomial" else (y - eta) ** 2


def residuals(family: str, sample: Sample, eta: Floats) -> Floats:
    """Each row's expected outcome, or number of events, less the observed (n,)."""
    if family == "cox":
        with np.errstate(all="ignore"):
            found = -CoxLoss(sample, np.ones(len(eta))).residuals(eta)
        # A whole risk set underflows only if η all but puts the events in their order.
        if not np.isfinite(found).all():
            raise FitFailure("separation")
        return found
    return mean(family, eta) - sample.y


def exact_fit(family: str, sample: Sample) -> Fit:
    """As `fit_model`, but Cox's column of ones is not lost."""
    fit = fit_model(family, sample)
    return replace(fit, lost={j: cause for j, cause in fit.lost.items() if j}) if family == "cox" else fit


def finite_fit(family: str, sample: Sample, start: Floats | None = None) -> Floats:
    """The maximum likelihood estimate (p,) on standardised columns, or a point far along the way to it."""
    loss, ridge = likelihood(family, sample), VANISHING_RIDGE * np.eye(sample.x.shape[1])

    def evaluate(beta: Floats) -> Evaluation:
        at, pull = loss.evaluate(beta, 2), ridge @ beta
        return Evaluation(at.loss + float(pull @ beta) / 2, at.gradient + pull, at.hessian + ridge)

    return minimise(evaluate, np.zeros(len(ridge)) if start is None else start, MAX_STEPS).point
