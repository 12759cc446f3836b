"""Which rows some combination of sums would single out (after Chin and Özsoyoğlu's sum auditing).

A sum over rows is a vector of weights, and whoever has several sums has every combination of them. A row's
leverage in their span is the largest share of any such combination that falls on that row alone.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compute.arrays import Bools, Floats, Ints

_COLLINEAR = 1e-10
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
        left, values, _ = np.linalg.svd(vectors[:, sizes > 0] / sizes[sizes > 0], full_matrices=False)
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

    def exposed(self, span: Span, earlier: Span | None = None) -> Bools:
        """With `earlier`, a part of the span, only the rows whose cover the rest has at least halved."""
        cover = 1 - span.leverages
        found: Bools = cover < 1 - self.share - 1e-9
        if earlier:
            found &= cover < (1 - earlier.leverages) / 2 - 1e-9
        if self.pairs and (high := np.flatnonzero((cover < 0.51) & (cover > 1 - _ON_TWO_ROWS))).size:
            paired = _paired(span, high)
            if earlier and paired.any():
                paired &= ~_paired(earlier, high)
            first, second = np.nonzero(paired & ~found[high, None] & ~found)
            found[high[first]] = found[second] = True
        return found


def _paired(span: Span, rows: Ints) -> Bools:
    """(rows, slots): whether the span holds a vector that lies on those two alone."""
    shared, own = span.basis[rows] @ span.basis.T, span.leverages
    shared[np.arange(rows.size), rows] = 0
    # The larger eigenvalue of the projection's 2 by 2 block is above the limit.
    paired: Bools = (shared**2 > (_ON_TWO_ROWS - own[rows, None]) * (_ON_TWO_ROWS - own)) & (
        own < _ON_TWO_ROWS
    )
    return paired
