"""Which rows some combination of sums would single out (after Chin and Özsoyoğlu's sum auditing).

A sum over rows is a vector of weights, and whoever has several sums has every combination of them. A row's
leverage in their span is the largest share of any such combination that falls on that row alone.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compute.arrays import Bools, Floats, Ints

_COLLINEAR = 1e-10
_WELL_APART = 1e-5
"""Cross-products then keep enough digits, and are several times faster than a decomposition of the rows."""
_SAME_DIRECTION = 1e-6
_ON_TWO_ROWS = 0.999


@dataclass(frozen=True)
class Span:
    basis: Floats
    """(slots, dimensions), orthonormal."""

    @classmethod
    def of(cls, vectors: Floats) -> "Span":
        sizes = np.abs(vectors).max(axis=0, initial=0)
        if not sizes.any():
            return cls(vectors[:, :0])
        scaled = vectors[:, sizes > 0] / sizes[sizes > 0]
        squares, directions = np.linalg.eigh(scaled.T @ scaled)
        if squares[0] > _WELL_APART * squares[-1]:
            return cls(scaled @ (directions / np.sqrt(squares)))
        left, values, _ = np.linalg.svd(scaled, full_matrices=False)
        return cls(left[:, values > _COLLINEAR * values[0]])

    @property
    def size(self) -> int:
        return int(self.basis.shape[1])

    @cached_property
    def leverages(self) -> Floats:
        found: Floats = np.einsum("ij,ij->i", self.basis, self.basis)
        return found

    def residual(self, vectors: Floats) -> Floats:
        return vectors - self.basis @ (self.basis.T @ vectors)

    def joined(self, other: "Span") -> "Span":
        rest = self.residual(other.basis)
        squares, directions = np.linalg.eigh(rest.T @ rest)
        new = squares > _SAME_DIRECTION**2
        if not new.any():
            return self
        added = rest @ (directions[:, new] / np.sqrt(squares[new]))
        if squares[new][0] < 1e-6:
            # So short a residual has lost digits, and is no longer quite orthogonal.
            added = np.linalg.qr(self.residual(added))[0]
        return Span(np.hstack([self.basis, added]))


@dataclass(frozen=True)
class Limits:
    share: float
    """The most leverage that a row may have."""
    pairs: bool
    """Whether a sum over just two rows counts as singling them out."""

    def exposed_beside(self, earlier: Span, new: Span) -> Bools:
        """Most earlier sums are far from the new ones, which shows without joining the two spans."""
        shared = earlier.basis.T @ new.basis
        squares, directions = np.linalg.eigh(np.eye(new.size) - shared.T @ shared)
        if squares[0] > _WELL_APART:
            scaled = directions / np.sqrt(squares)
            added = new.basis @ scaled
            added -= earlier.basis @ (shared @ scaled)
            if (earlier.leverages + np.einsum("ij,ij->i", added, added)).max() < min(self.share, 0.49):
                return np.zeros(len(added), np.bool_)
        return self.exposed(earlier.joined(new), earlier)

    def exposed(self, span: Span, earlier: Span | None = None) -> Bools:
        """With `earlier`, a part of the span, only the rows whose cover the rest has at least halved."""
        cover = 1 - span.leverages
        found: Bools = cover < 1 - self.share - 1e-9
        if earlier:
            found &= cover < (1 - earlier.leverages) / 2 - 1e-9
        high = np.flatnonzero((cover < 0.51) & (cover > 1 - _ON_TWO_ROWS) & ~found)
        if self.pairs and high.size:
            # The leverages of such a pair add up to 1.
            others = np.flatnonzero(
                (span.leverages > cover[high].min() - 0.01) & (cover > 1 - _ON_TWO_ROWS) & ~found
            )
            left = _cover_of_pairs(span, high, others)
            paired = left < 1 - _ON_TWO_ROWS
            if earlier and paired.any():
                paired &= left < _cover_of_pairs(earlier, high, others) / 2 - 1e-9
            first, second = np.nonzero(paired)
            found[high[first]] = found[others[second]] = True
        return found


def _cover_of_pairs(span: Span, rows: Ints, others: Ints) -> Floats:
    """(rows, others): the least share of a vector in the span that lies off those two."""
    shared = span.basis[rows] @ span.basis[others].T * (rows[:, None] != others)
    first, second = span.leverages[rows, None], span.leverages[others]
    # One less the larger eigenvalue of the projection's 2 by 2 block.
    cover: Floats = 1 - (first + second) / 2 - np.hypot((first - second) / 2, shared)
    return cover
