"""The main site's rows in a form that has no units and no redundant columns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from compute.arrays import Bools, Floats, Ints
from compute.htlgmm.result import Loss
from compute.regression.basis import Standardised
from compute.regression.sample import Sample

# A column is dependent when the others leave less than this share of its variance.
DEPENDENT = 1e-10


@dataclass(frozen=True)
class Standard:
    """A column of ones, then centred columns of unit variance, or zeros for a constant.

    The data's column j is (x[:, j] + means[j]) · scales[j], and its outcome y · spread + level.
    """

    sample: Sample
    means: Floats
    scales: Floats
    level: float
    spread: float

    @classmethod
    def of(cls, family: str, sample: Sample) -> "Standard":
        columns = Standardised.of(sample.x)
        x, y, level, spread = columns.centred, sample.y, 0.0, 1.0
        x[:, 0], columns.means[0] = 1, 0
        if family == "gaussian":
            outcome = Standardised.of(y[:, None])
            y, spread = outcome.centred[:, 0], float(outcome.scales[0])
            level = float(outcome.means[0]) * spread
        return cls(Sample(x, y, event=sample.event), columns.means, columns.scales, level, spread)

    @property
    def units(self) -> Floats:
        """What each coefficient (p,) is multiplied by to be in the data's units."""
        return self.spread / self.scales


def independent_in_order(x: Floats) -> Bools:
    """Which columns (k,) of x (n, k), each of mean square 1 or 0, add to the span of those before them."""
    gram = x.T @ x / len(x)
    factor, kept = np.zeros_like(gram), np.zeros(len(gram), dtype=np.bool_)
    for j in range(len(gram)):
        rest = gram[j:, j] - factor[j:, :j] @ factor[j, :j]
        if rest[0] > DEPENDENT and kept.sum() < len(x):
            factor[j:, j], kept[j] = rest / np.sqrt(rest[0]), True
    return kept


def lost_columns(x: Floats, design: Ints, preferred: Sequence[int]) -> dict[int, Loss]:
    """The constants, the columns that `design` spans, and all but one of each set of copies.

    Of copies, one that is `preferred` stays, or else the first. Wider dependence is left to a penalty.
    """
    constant = np.count_nonzero(x, axis=0) == 0
    basis = design[independent_in_order(x[:, design])]
    gram = x.T @ x / len(x)
    explained = np.sum(gram[basis] * np.linalg.solve(gram[np.ix_(basis, basis)], gram[basis]), axis=0)
    redundant = explained > 1 - DEPENDENT
    order = np.argsort(~np.isin(np.arange(len(gram)), preferred), kind="stable")
    redundant[order] |= np.tril(gram[np.ix_(order, order)] ** 2 > 1 - DEPENDENT, -1).any(axis=1)
    redundant[basis] = False
    return {int(j): "constant" if constant[j] else "collinear" for j in np.flatnonzero(constant | redundant)}


def leverages(x: Floats) -> Floats:
    """The diagonal (n,) of the projection on the independent columns of x."""
    basis = np.linalg.qr(x)[0]
    return np.asarray(np.einsum("ij,ij->i", basis, basis))
