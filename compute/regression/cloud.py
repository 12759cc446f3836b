"""A few made-up rows with the very means and covariances of many, so that a basis needs only one pass."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from compute.arrays import Floats
from compute.regression.basis import is_constant
from compute.scatter import Centre


@dataclass(frozen=True)
class Cloud(Centre[Floats]):
    """Clouds of disjoint rows add up. A triangular factor keeps the digits that cross-products would lose."""

    root: Floats
    """root'root holds the cross-products about the means."""
    ends: Floats
    """Each column's least and greatest value, (2, p)."""

    @classmethod
    def of(cls, x: Floats) -> "Cloud":
        means = x.mean(axis=0)
        return cls(len(x), means, _triangle(x - means), np.array([x.min(axis=0), x.max(axis=0)]))

    def __add__(self, other: "Cloud") -> "Cloud":
        both, lacking = self.join(other)
        ends = np.array([np.minimum(self.ends[0], other.ends[0]), np.maximum(self.ends[1], other.ends[1])])
        return Cloud(both.rows, both.mean, _triangle(np.vstack([self.root, other.root, lacking])), ends)

    def stand_ins(self) -> Floats:
        """(at most 2p, p)"""
        spread = self.root * np.sqrt(len(self.root) / self.rows)
        x: Floats = self.mean + np.vstack([spread, -spread])
        constant = np.array([is_constant(column) for column in self.ends.T])
        x[:, constant] = self.ends[0, constant]
        return x


def _triangle(x: Floats) -> Floats:
    return cast(Floats, np.linalg.qr(x, mode="r"))
