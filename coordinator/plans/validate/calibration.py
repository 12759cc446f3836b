"""The points of a calibration plot, from the histograms of predicted log odds."""

from itertools import pairwise

import numpy as np
from scipy.special import expit

from compute.blocks import Pooled
from compute.describe.comparison import wilson_interval
from compute.validation.risks import SCORE_GRID
from coordinator.plans.validate.details import RiskGroup

_MOST_GROUPS = 10
_EVENTS_EACH = 10


def risk_groups(events: Pooled, others: Pooled, alpha: float) -> list[RiskGroup]:
    """Tenths by predicted risk, or fewer groups for few events. Equal risks stay together."""
    rows = events.counts + others.counts
    count = min(max(min(events.rows, others.rows) // _EVENTS_EACH, 1), _MOST_GROUPS)
    before = np.cumsum(rows)
    cuts = np.searchsorted(before, before[-1] * (np.arange(1, count) / count - 1e-9)) + 1
    doubts = [np.append(0.0, own.variance_of_ranks()) for own in (events, others)]
    groups = []
    for start, stop in pairwise(np.unique([0, *cuts, rows.size]).tolist()):
        if (size := float(rows[start:stop].sum())) < 0.5:
            continue
        share = float(events.counts[start:stop].sum()) / size
        predicted = float(rows[start:stop] @ expit(SCORE_GRID[start:stop])) / size
        # Blocks that lie across the group's ends make it count as fewer rows.
        middle = (share * size + 1) / (size + 2)
        with_event, without = (own[start] + own[stop] for own in doubts)
        merging = ((1 - middle) ** 2 * with_event + middle**2 * without) / (size * middle * (1 - middle))
        effective = size / (1 + merging)
        lower, upper = wilson_interval(share * effective, effective, alpha)
        groups.append(
            RiskGroup(rows=round(size + 1e-7), predicted=predicted, observed=share, lower=lower, upper=upper)
        )
    return groups
