"""Firth's logistic regression, whose coefficients are finite even where the data are separated."""

import numpy as np
from scipy.special import expit

from compute.arrays import Floats
from compute.evaluation import Evaluation
from compute.newton import minimise
from compute.regression.basis import design_basis
from compute.regression.failure import FitFailure

_MOST_STEPS = 500


def fit_firth(x: Floats, y: Floats) -> Floats:
    """The coefficients (p,) that maximise the likelihood times √det(information), for x of full rank."""
    basis = design_basis(x)
    z = basis.z

    def evaluate(gamma: Floats) -> Evaluation:
        eta = z @ gamma
        fitted = expit(eta)
        slopes = np.maximum(fitted * expit(-eta), 1e-12)
        information = (z.T * slopes) @ z
        leverages = slopes * (np.linalg.solve(information, z.T).T * z).sum(axis=1)
        loss = (np.logaddexp(0, eta) - y * eta).sum() - np.linalg.slogdet(information)[1] / 2
        # The penalty acts as half an event and half a non-event for each unit of a row's leverage.
        gradient = (fitted - y + leverages * (fitted - 0.5)) @ z
        return Evaluation(float(loss), gradient, (z.T * (slopes * (1 + leverages))) @ z)

    minimum = minimise(evaluate, np.zeros(z.shape[1]), _MOST_STEPS)
    if not minimum.converged:
        raise FitFailure("not_converged")
    return np.asarray(basis.transform @ minimum.point)
