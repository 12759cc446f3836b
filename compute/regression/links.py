"""The mean of a gaussian, binomial or poisson outcome at a linear predictor, and its derivative."""

import numpy as np
from scipy.special import expit

from compute.arrays import Floats


def mean(family: str, eta: Floats) -> Floats:
    """μ(η)."""
    if family == "poisson":
        return np.asarray(np.exp(eta))
    return np.asarray(expit(eta)) if family == "binomial" else eta


def slope(family: str, eta: Floats) -> Floats:
    """μ′(η)."""
    if family == "poisson":
        return np.asarray(np.exp(eta))
    return np.asarray(expit(eta) * expit(-eta)) if family == "binomial" else np.ones_like(eta)
