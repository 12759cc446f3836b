"""What stands for the outcome in an imputation model, and in the test of whether one is needed."""

import numpy as np

from compute.arrays import Bools, Floats, Ints


def cumulative_hazard(
    times: Floats, event: Bools, entry: Floats | None = None, strata: Ints | None = None
) -> Floats:
    """Nelson and Aalen's, within each row's stratum and over its own time at risk."""
    starts, found = np.full(times.size, -np.inf) if entry is None else entry, np.empty(times.size)
    for rows in [np.ones(times.size, np.bool_)] if strata is None else strata == np.unique(strata)[:, None]:
        moments, deaths = np.unique(times[rows & event], return_counts=True)
        entered, left = (np.searchsorted(np.sort(ends[rows]), moments) for ends in (starts, times))
        hazard = np.append(0.0, np.cumsum(deaths / np.maximum(entered - left, deaths)))
        before, after = (hazard[np.searchsorted(moments, ends[rows], "right")] for ends in (starts, times))
        found[rows] = after - before
    return found


def standardised(features: Floats) -> Floats:
    """(features, n), without those that are constant."""
    varying = features[np.ptp(features, axis=1) > 0]
    found: Floats = (varying - varying.mean(axis=1, keepdims=True)) / varying.std(axis=1, keepdims=True)
    return found
