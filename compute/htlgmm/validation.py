"""Out-of-fold scoring of paths whose every step was fitted without the fold that scores it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from compute.arrays import Bools, Floats, Ints
from compute.htlgmm.glm import deviances, finite_fit
from compute.htlgmm.standard import DEPENDENT
from compute.lasso.cross_validation import is_past_minimum, make_folds, mean_over_folds
from compute.lasso.folds import SHARED
from compute.regression.failure import FitFailure
from compute.regression.sample import Sample

# The deviance of a row that is predicted with a probability of about 1 in 1,000.
RULED_OUT = 14.0


@dataclass(frozen=True)
class Search:
    """The mean held-out deviance at each step that was tried, and the folds' fits (folds, p) at the best."""

    losses: Floats
    best: int
    fits: Floats

    @property
    def loss(self) -> float:
        return float(self.losses[self.best])


class Folds:
    """`labels` (n,) gives each row's fold, from 0, or SHARED for a row that is never held out."""

    def __init__(self, family: str, sample: Sample, labels: Ints) -> None:
        self.family, self.labels = family, labels
        self.training: list[Bools] = [labels != label for label in np.setdiff1d(labels, [SHARED])]
        self._x = [sample.x[~rows] for rows in self.training]
        self._y = np.concatenate([sample.y[~rows] for rows in self.training])
        self._sizes = np.array([len(x) for x in self._x])
        self._starts = np.cumsum(self._sizes) - self._sizes

    def search(self, paths: Sequence[Iterable[Floats]]) -> Search:
        """Walk one path per fold in step, until the loss is clearly past its minimum or a path ends."""
        losses: list[float] = []
        errors: list[float] = []
        best, chosen = 0, np.zeros(0)
        for fits in zip(*paths, strict=False):
            sums = np.add.reduceat(deviances(self.family, self._predictions(fits), self._y), self._starts)
            loss, error = mean_over_folds(sums / self._sizes, self._sizes / len(self._y))
            losses.append(loss)
            errors.append(error)
            if len(losses) == 1 or is_lower(losses[-1], losses[best]):
                best, chosen = len(losses) - 1, np.array(fits)
            elif is_past_minimum(np.array(losses), np.array(errors)):
                break
        if not losses:
            raise FitFailure("not_converged")
        return Search(np.array(losses), best, chosen)

    def score(self, fits: Floats) -> float:
        """R², or the AUC over pairs within a fold: across folds, the intercepts would count against it."""
        eta = self._predictions(fits)
        if self.family == "gaussian":
            return float(1 - np.mean((self._y - eta) ** 2) / self._y.var())
        parts = list(zip(np.split(eta, self._starts[1:]), np.split(self._y, self._starts[1:]), strict=True))
        pairs = sum(y.sum() * (1 - y).sum() for _, y in parts)
        if not pairs:
            return concordant_pairs(eta, self._y) / float(self._y.sum() * (1 - self._y).sum())
        return float(sum(concordant_pairs(*part) for part in parts) / pairs)

    def shortfall(self, fits: Floats, others: Floats) -> float:
        """The paired t statistic, over the folds, of how much more held-out deviance `fits` have."""
        these, those = (deviances(self.family, self._predictions(each), self._y) for each in (fits, others))
        if not is_lower(*sorted([these.sum(), those.sum()])):
            return 0.0
        gaps = np.add.reduceat(these - those, self._starts) / self._sizes
        gap, error = mean_over_folds(gaps, self._sizes / len(self._y))
        return gap / error if error else 0.0

    def _predictions(self, fits: Iterable[Floats]) -> Floats:
        return np.concatenate([x @ beta for x, beta in zip(self._x, fits, strict=True)])


def fold_labels(family: str, sample: Sample, free: Bools, count: int, rng: np.random.Generator) -> Ints:
    """Stratified folds (n,). A row stays in every training set if the `free` columns need it for a fit.

    No penalty reins those columns in, so that row's held-out deviance would drown all the others.
    """
    labels = make_folds(sample, family, count, rng)
    if free.sum() == 1:
        return labels
    design, needed = Sample(sample.x[:, free], sample.y), np.zeros(len(labels), dtype=np.bool_)
    for label in np.unique(labels):
        held = labels == label
        needed[held] = unpredictable(family, design.rows(~held), design.rows(held))
    if len(np.unique(labels[~needed])) < 2 or len(np.unique(sample.y[~needed])) < 2:
        raise FitFailure("perfect_fit")
    return np.where(needed, SHARED, labels)


def unpredictable(family: str, training: Sample, held: Sample) -> Bools:
    """The held-out rows outside the training rows' span, or on the wrong side of their separation."""
    values, vectors = np.linalg.eigh(training.x.T @ training.x / len(training.y))
    outside: Bools = np.linalg.norm(held.x @ vectors[:, values < DEPENDENT], axis=1) > 1e-3
    if family == "gaussian":
        return outside
    return outside | (deviances(family, held.x @ finite_fit(family, training), held.y) > RULED_OUT)


def is_lower(loss: float, other: float) -> bool:
    """By more than rounding, which must not choose between equal fits."""
    return loss < other * (1 - 1e-9)


def concordant_pairs(eta: Floats, y: Floats) -> float:
    """How many pairs of an event and a non-event η (n,) puts in order. A tie, to rounding, counts half."""
    others, events = np.sort(eta[y == 0]), eta[y == 1]
    return float(np.sum(np.searchsorted(others, events - 1e-9) + np.searchsorted(others, events + 1e-9))) / 2
