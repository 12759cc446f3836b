"""Out-of-fold scoring of paths whose every step was fitted without the fold that scores it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from compute.arrays import Bools, Floats, Ints
from compute.htlgmm.concordance import Concordance
from compute.htlgmm.glm import deviances, finite_fit
from compute.htlgmm.standard import DEPENDENT
from compute.lasso.columns import add_combination
from compute.lasso.cox import CoxLoss
from compute.lasso.cross_validation import is_past_minimum, mean_over_folds
from compute.lasso.folds import SHARED, make_folds
from compute.regression.cox import events_of
from compute.regression.failure import FitFailure
from compute.regression.sample import Sample

# The deviance of a row that is predicted with a probability of about 1 in 1,000.
RULED_OUT = 14.0
# That of a row whose relative hazard is the least that a float holds.
UNDERFLOWED = 1500.0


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
        self._columns = [np.ascontiguousarray(sample.x[~rows].T) for rows in self.training]
        self._y = np.concatenate([sample.y[~rows] for rows in self.training])
        self._sizes = np.array([columns.shape[1] for columns in self._columns])
        self._starts = np.cumsum(self._sizes) - self._sizes

    def search(self, paths: Sequence[Iterable[Floats]]) -> Search:
        """Walk one path per fold in step, until the loss is clearly past its minimum or a path ends."""
        losses: list[float] = []
        errors: list[float] = []
        best, chosen = 0, np.zeros(0)
        for fits in zip(*paths, strict=False):
            sums = self._deviances(fits)
            loss, error = mean_over_folds(sums / self._sizes, self._sizes / len(self._y))
            losses.append(loss)
            errors.append(error)
            if len(losses) == 1 or is_lower(losses[-1], losses[best]):
                best, chosen = len(losses) - 1, np.array(fits)
            elif is_past_minimum(losses, errors):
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
        these, those = self._deviances(fits), self._deviances(others)
        if not is_lower(*sorted([these.sum(), those.sum()])):
            return 0.0
        gaps = (these - those) / self._sizes
        gap, error = mean_over_folds(gaps, self._sizes / len(self._y))
        return gap / error if error else 0.0

    def _deviances(self, fits: Iterable[Floats]) -> Floats:
        """Each fold's total."""
        return np.add.reduceat(deviances(self.family, self._predictions(fits), self._y), self._starts)

    def _predictions(self, fits: Iterable[Floats]) -> Floats:
        eta, every = np.zeros(len(self._y)), np.arange(len(self._columns[0]))
        for start, columns, beta in zip(self._starts.tolist(), self._columns, fits, strict=True):
            add_combination(eta[start : start + columns.shape[1]], columns, every, beta)
        return eta


class CoxFolds(Folds):
    """A fold's deviance is what its rows add to the training rows', since it has too few risk sets alone."""

    def __init__(self, family: str, sample: Sample, labels: Ints) -> None:
        super().__init__(family, sample, labels)
        self._sample, self._whole = sample, CoxLoss(sample, np.ones(len(labels)))
        self._parts = [CoxLoss(sample, rows.astype(np.float64)) for rows in self.training]

    def score(self, fits: Floats) -> float:
        return self.concordance(fits).value

    def concordance(self, fits: Floats) -> Concordance:
        held = (self._sample.rows(~rows) for rows in self.training)
        return Concordance.of((rows.x @ beta, rows) for rows, beta in zip(held, fits, strict=True))

    def _deviances(self, fits: Iterable[Floats]) -> Floats:
        etas = zip(np.array(fits) @ self._sample.x.T, self._parts, strict=True)
        # Under a separated fold's fit, a whole risk set may underflow.
        with np.errstate(divide="ignore", invalid="ignore"):
            sums = np.array([2 * (self._whole.value(eta) - part.value(eta)) for eta, part in etas])
        return np.where(np.isfinite(sums), sums, UNDERFLOWED * self._sizes)


def fold_labels(family: str, sample: Sample, free: Bools, count: int, rng: np.random.Generator) -> Ints:
    """Stratified folds (n,). A row stays in every training set if the `free` columns need it for a fit.

    No penalty reins those columns in, so that row's held-out deviance would drown all the others.
    """
    labels = make_folds(sample, family, count, rng)
    if free.sum() == 1:
        return labels
    design, needed = replace(sample, x=sample.x[:, free]), np.zeros(len(labels), dtype=np.bool_)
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
    beta = finite_fit(family, training)
    if family == "cox":
        # An event of far lower risk than the training rows' events, or any row of far higher risk.
        eta, usual = held.x @ beta, np.median(training.x[events_of(training)] @ beta)
        return outside | (2 * np.where(events_of(held), np.abs(eta - usual), eta - usual) > RULED_OUT)
    return outside | (deviances(family, held.x @ beta, held.y) > RULED_OUT)


def is_lower(loss: float, other: float) -> bool:
    """By more than rounding, which must not choose between equal fits."""
    return loss < other * (1 - 1e-9)


def concordant_pairs(eta: Floats, y: Floats) -> float:
    """How many pairs of an event and a non-event η (n,) puts in order. A tie, to rounding, counts half."""
    others, events = np.sort(eta[y == 0]), eta[y == 1]
    return float(np.sum(np.searchsorted(others, events - 1e-9) + np.searchsorted(others, events + 1e-9))) / 2
