"""Cox samples in which not all rows are compared with each other: strata, and late entry."""

from dataclasses import replace

import numpy as np

from compute.arrays import Ints
from compute.regression.cox import CoxLikelihood, events_of, tied_times
from compute.regression.late_entry import LateEntryLikelihood, tied_intervals
from compute.regression.sample import Sample


def has_risk_groups(sample: Sample) -> bool:
    return sample.strata is not None or sample.entry is not None


def risk_groups(sample: Sample) -> list[Ints]:
    """The sets of rows that overlapping risk sets link. A row that is compared with no other is in none."""
    strata = np.zeros(len(sample.y), np.intp) if sample.strata is None else sample.strata
    order = np.argsort(strata, kind="stable")
    blocks = np.split(order, np.flatnonzero(np.diff(strata[order])) + 1)
    return [rows[own] for rows in blocks for own in _linked(sample.rows(rows)) if len(own) > 1]


def group_likelihoods(sample: Sample) -> list[CoxLikelihood]:
    """Their sum is the sample's. There is at least one."""
    kind = CoxLikelihood if sample.entry is None else LateEntryLikelihood
    found = [kind(sample.rows(rows)) for rows in risk_groups(sample)]
    return found or [CoxLikelihood(replace(sample, event=np.zeros(len(sample.y), np.bool_)))]


def _linked(sample: Sample) -> list[Ints]:
    everyone = np.full(len(sample.y), -np.inf)
    entry, leaving = (everyone, tied_times(sample.y)) if sample.entry is None else tied_intervals(sample)
    times = np.unique(leaving[events_of(sample)])
    # A row is in the risk sets from `first` to just before `after`.
    first, after = np.searchsorted(times, entry, side="right"), np.searchsorted(times, leaving, side="right")
    rows = np.flatnonzero(first < after)
    rows = rows[np.argsort(first[rows], kind="stable")]
    return np.split(rows, np.flatnonzero(first[rows][1:] >= np.maximum.accumulate(after[rows])[:-1]) + 1)
