"""The share of pairs that the score ranks against their outcomes (28). For a binary outcome it is 1 − AUC.

One sort gives every row's count of discordant partners, which is its Hoeffding projection. No pair is formed.
"""

import numpy as np
from numpy.typing import NDArray

from compute.arrays import Floats, Ints
from compute.jit import kernel
from compute.regression.failure import FitFailure
from compute.regression.sample import Sample
from compute.transfer.chart import Chart
from compute.transfer.rows.loss import Loss, Pilot

Counts = NDArray[np.int32]

_LEAST_MINORITY = 5
_LEAST_PATTERNS_PER_COLUMN = 15


class RankLoss(Loss):
    degree = 2
    window = 1.0
    lumpiness = "discrete_covariates"

    def __init__(self, sample: Sample, chart: Chart, tau: float) -> None:
        super().__init__(sample, chart, tau)
        grades, self._balance = _grades(sample)
        frame = _combine(chart.frame.T.copy(), np.ascontiguousarray(sample.x.T))
        # In the order of the origin's score, a nearby score visits the rows almost in sequence.
        order = np.argsort(frame[0])
        self._frame, self._grades = np.ascontiguousarray(frame[:, order]), grades[order]

    @staticmethod
    def pilot(sample: Sample, tau: float) -> Pilot:
        """The direction of least squares on the outcome's ranks, with its sandwich covariance."""
        grades, balance = _grades(sample)
        n, spreads = len(grades), sample.x.std(axis=0)
        z = (sample.x - sample.x.mean(axis=0)) / spreads
        whitening = np.linalg.inv(np.linalg.cholesky(z.T @ z / n)).T
        z = z @ whitening
        slopes = balance[grades] @ z / n
        length = float(np.linalg.norm(slopes))
        if length < 1e-9 * n:
            raise FitFailure("not_converged")
        rotation = np.linalg.qr(slopes[:, None], mode="complete")[0]
        rotation[:, 0] = slopes / length
        scores = (z @ rotation[:, 1:]) * ((balance[grades] - z @ slopes) / (n * length))[:, None]
        frame = whitening @ rotation / spreads[:, None]
        return Pilot(Chart(frame[:, 0], frame[:, 1:], spherical=True), scores.T @ scores)

    def by_row(self, thetas: Floats) -> Floats:
        scores = _combine(self.chart.weights(thetas), self._frame)
        return _discordance(scores, np.argsort(scores, axis=1), self._grades, self._balance)

    def is_lumpy(self) -> bool:
        """With few distinct rows of covariates, whole ranges of directions rank them alike."""
        enough = min(_LEAST_PATTERNS_PER_COLUMN * len(self._frame), self.rows / 2)
        return bool(np.count_nonzero(np.diff(self._frame[0])) < enough)


def _grades(sample: Sample) -> tuple[Ints, Floats]:
    """Each row's place among the distinct outcomes; for each of those, the rows below less those above."""
    _, grades, counts = np.unique(sample.y, return_inverse=True, return_counts=True)
    if len(counts) == 1:
        raise FitFailure("constant_outcome")
    if len(grades) - counts.max() < _LEAST_MINORITY:
        raise FitFailure("rare_outcome")
    return grades.astype(np.int64), 2.0 * np.cumsum(counts) - counts - len(grades)


@kernel
def _combine(weights: Floats, columns: Floats) -> Floats:
    """weights @ columns, but sure to round equal rows alike, which BLAS is not, so that ties stay ties."""
    total = np.zeros((weights.shape[0], columns.shape[1]))
    for start in range(0, columns.shape[1], 2048):
        for b in range(weights.shape[0]):
            part = total[b, start : start + 2048]
            for j in range(weights.shape[1]):
                weight, column = weights[b, j], columns[j, start : start + 2048]
                for i in range(part.size):
                    part[i] += weight * column[i]
    return total


@kernel
def _discordance(scores: Floats, orders: Ints, grades: Ints, balance: Floats) -> Floats:
    """−Σⱼ sign(sᵢ − sⱼ)·sign(yᵢ − yⱼ) / 4(n − 1) for each row of each score (B, n).

    The rows enter a Fenwick tree of outcomes by rising score. A row is compared with the tree before and
    after its tied scores have entered; the rows that are still to come follow from `balance`.
    """
    n, size = scores.shape[1], balance.size
    values, scale = np.empty_like(scores), -0.25 / (n - 1)
    for b in range(scores.shape[0]):
        score, order, value = scores[b], orders[b], values[b]
        tree, equal = np.zeros(size, dtype=np.int32), np.zeros(size, dtype=np.int32)
        start = 0
        while start < n:
            stop = start + 1
            while stop < n and score[order[stop]] == score[order[start]]:
                stop += 1
            for k in range(start, stop):
                value[order[k]] = _balance_so_far(tree, equal, grades[order[k]], start)
            for k in range(start, stop):
                node = grades[order[k]]
                equal[node] += 1
                node += 1
                while node < size:
                    tree[node] += 1
                    node += node & -node
            for k in range(start, stop):
                row = order[k]
                after = value[row] if stop == start + 1 else _balance_so_far(tree, equal, grades[row], stop)
                value[row] = scale * (value[row] + after - balance[grades[row]])
            start = stop
    return values


@kernel
def _balance_so_far(tree: Counts, equal: Counts, grade: int, entered: int) -> float:
    """Among the rows that have entered, those with a lower outcome less those with a higher one."""
    lower, node = 0, grade
    while node > 0:
        lower += tree[node]
        node -= node & -node
    return float(2 * lower + equal[grade] - entered)
