"""What stands for the outcome in an imputation model, and in the test of whether one is needed."""

import numpy as np

from compute.arrays import Bools, Floats


def cumulative_hazard(times: Floats, event: Bools) -> Floats:
    """Nelson and Aalen's, at each row's own time."""
    _, places, counts = np.unique(times, return_inverse=True, return_counts=True)
    at_risk = np.cumsum(counts[::-1])[::-1]
    found: Floats = np.cumsum(np.bincount(places, event) / at_risk)[places]
    return found


def standardised(features: Floats) -> Floats:
    """(features, n), without those that are constant."""
    varying = features[np.ptp(features, axis=1) > 0]
    found: Floats = (varying - varying.mean(axis=1, keepdims=True)) / varying.std(axis=1, keepdims=True)
    return found
