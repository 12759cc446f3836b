"""A site's sums for the test of proportional hazards in `compute.trend_test`."""

from collections.abc import Sequence

import numpy as np

from compute.arrays import Floats, Ints
from compute.regression.cox import CoxLikelihood, events_of, tied_times
from compute.regression.late_entry import LateEntryLikelihood
from compute.regression.sample import Sample
from compute.trend_test import TrendSums


def event_ranks(sample: Sample) -> Floats:
    """g(t) for each row (n,): the share of the site's events that came earlier, with half of any ties, − ½.

    Only the order of times counts. The mean over the events is zero at every site, so that sites which differ
    in β do not pass for a trend.
    """
    times = tied_times(sample.y)
    events = np.sort(times[events_of(sample)])
    twice = np.searchsorted(events, times, side="left") + np.searchsorted(events, times, side="right")
    return (twice - events.size) / max(2 * events.size, 1)


def trend_sums(sample: Sample, groups: Sequence[Ints], beta: Floats, g: Floats) -> TrendSums:
    """`groups` are the sample's `risk_groups`, and `g` (n,) is a function of its times."""
    kind = CoxLikelihood if sample.entry is None else LateEntryLikelihood
    scores, informations = np.zeros((3, beta.size)), np.zeros((3, beta.size, beta.size))
    for rows in groups:
        score, information = kind(sample.rows(rows)).weighted_sums(beta, np.vander(g[rows], 3, True).T)
        scores += score
        informations += information
    return TrendSums(scores[:2], informations)
