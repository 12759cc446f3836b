"""Stratified folds that depend on the rows' contents, and not on their order or units."""

import numpy as np

from compute.arrays import Bools, Floats, Ints
from compute.regression.cox import events_of
from compute.regression.failure import FitFailure
from compute.regression.sample import Sample

SHARED = -1
"""The label of a row that is in every training set and every test set."""


def make_folds(sample: Sample, family: str, count: int, rng: np.random.Generator) -> Ints:
    """A label (n,) from 0 to `count` − 1 for each row, or SHARED for the rows of "tilt" with y = 0.

    Each class, or the events, is dealt evenly, so two are enough for every training set to have one.
    Raises FitFailure if there are fewer.
    """
    if count < 2:
        raise ValueError("cross-validation needs at least two folds")
    marked = _marked(sample, family)
    folds = deal_folds(sample, marked, count, rng)
    if family == "tilt":
        folds[~marked] = SHARED
    return folds


def deal_folds(sample: Sample, marked: Bools, count: int, rng: np.random.Generator) -> Ints:
    """Labels (n,) that spread both the marked rows and the others evenly."""
    order = _canonical_order(sample)
    order = order[rng.permutation(len(order))]
    order = order[np.argsort(~marked[order], kind="stable")]
    folds = np.empty(len(order), np.int64)
    folds[order] = np.arange(len(order)) % count
    return folds


def _marked(sample: Sample, family: str) -> Bools:
    """The rows (n,) that no training set can do without."""
    if family == "cox":
        marked = events_of(sample)
        if not marked.any():
            raise FitFailure("no_events")
    elif family == "gaussian":
        response = sample.y - sample.offsets
        if not len(response) or response.min() == response.max():
            raise FitFailure("constant_outcome")
        # An outcome that is nearly always one value needs its exceptions spread, as a rare class does.
        marked = response != np.sort(response)[len(response) // 2]
        if 2 * marked.sum() > len(marked):
            marked[:] = True
    else:
        marked = sample.y == 1
        if marked.all() or not marked.any():
            raise FitFailure("constant_outcome")
    if marked.sum() < 2 or (family == "binomial" and (~marked).sum() < 2):
        raise FitFailure("rare_outcome")
    return marked


def _canonical_order(sample: Sample) -> Ints:
    """The rows (n,) sorted by outcome and then by each column. Only rows still tied meet further columns."""
    outcome = [key for key in (sample.y, sample.event, sample.offset) if key is not None]
    ranks = np.zeros(len(sample.y), np.int64)
    tied = _break_ties(ranks, np.arange(len(ranks)), np.array(outcome, np.float64))
    start = 0
    while len(tied) and start < sample.x.shape[1]:
        stop = 2 * start + 2
        tied, start = _break_ties(ranks, tied, sample.x[tied, start:stop].T), stop
    return np.argsort(ranks, kind="stable")


def _break_ties(ranks: Ints, rows: Ints, keys: Floats) -> Ints:
    """Refine in place the ranks of the tied `rows` (m,) by keys (k, m). Returns those still tied."""
    table = np.vstack((ranks[rows], keys))
    order = np.lexsort(table[::-1])
    table, rows = table[:, order], rows[order]
    differs = np.ones((len(table), len(rows)), np.bool_)
    differs[:, 1:] = table[:, 1:] != table[:, :-1]
    opens, places = np.asarray(differs.any(axis=0)), np.arange(len(rows))
    ranks[rows] += np.maximum.accumulate(places * opens) - np.maximum.accumulate(places * differs[0])
    still_tied: Ints = rows[~(opens & np.append(opens[1:], True))]
    return still_tied
