"""A site's part in the log-rank test."""

import numpy as np

from compute.arrays import Bools, Floats, Ints
from compute.regression.cox import tied_times


def log_rank_sums(times: Floats, events: Bools, groups: Ints, size: int) -> tuple[Floats, Floats]:
    """Observed less expected events (size,), and their hypergeometric covariance (size, size)."""
    times = tied_times(times)
    moments, deaths = np.unique(times[events], return_counts=True)
    at_risk = np.empty((size, moments.size))
    for group, own in enumerate(at_risk):
        ordered = np.sort(times[groups == group])
        own[:] = ordered.size - np.searchsorted(ordered, moments)
    everyone = at_risk.sum(axis=0)
    shares = at_risk / everyone
    weighted = shares * (deaths * (everyone - deaths) / np.maximum(everyone - 1, 1))
    excess = np.bincount(groups[events], minlength=size) - shares @ deaths
    return excess, np.diag(weighted.sum(axis=1)) - weighted @ shares.T
