"""What an analyst could learn by subtracting earlier analyses from a new one.

The new sums are checked together with all that was ever released on the same rows, and then with:

- each other set of rows, with all that was released on it;
- the three other sets whose sums and differences come nearest to the new rows;
- the plain totals over all sets of rows at once.

One span of everything would be stronger, but a small site's would be full after a dozen honest models.
"""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from compute.arrays import Bools, Floats
from site_agent.guards.selection.exposure import Limits, Span


def key_of(signs: Floats, counts: Floats) -> bytes:
    return hashlib.sha256(np.array([signs, counts]).astype(np.int32).tobytes()).digest()


@dataclass(frozen=True)
class RowSet:
    """Some rows, and the sums over them."""

    signs: Floats
    """Each slot's signed count of the rows. Two sets' squared distance is about the rows between them."""
    counts: Floats
    span: Span
    analysis: str = ""
    """The first that used these rows."""

    @cached_property
    def key(self) -> bytes:
        return key_of(self.signs, self.counts)

    def rows_from(self, other: "RowSet") -> int:
        gap = self.signs - other.signs
        return int(max(gap @ gap, np.abs(self.counts - other.counts).sum()))


@dataclass(frozen=True)
class Leak:
    earlier: Span
    new: Span
    exposed: Bools
    analysis: str


class Earlier:
    def __init__(self, row_sets: Sequence[RowSet], limits: Limits, least_apart: int) -> None:
        self.row_sets = {row_set.key: row_set for row_set in row_sets}
        self._limits, self._least_apart = limits, least_apart
        self._unions: dict[tuple[bytes, ...], Span] = {}

    def merged(self, new: RowSet) -> RowSet:
        """With what was released on the same rows. It is the earlier entry itself if `new` adds nothing."""
        if (same := self.row_sets.get(new.key)) is None:
            return new
        span = same.span.joined(new.span)
        return same if span is same.span else RowSet(same.signs, same.counts, span, same.analysis)

    def nearly_same(self, new: RowSet) -> RowSet | None:
        return next(
            (old for old in self.row_sets.values() if 0 < new.rows_from(old) < self._least_apart), None
        )

    def leaks(self, new: RowSet) -> Iterator[Leak]:
        whole, same = self.merged(new), self.row_sets.get(new.key)
        if whole is same:
            return
        if same and (exposed := self._limits.exposed(whole.span)).any():
            yield Leak(same.span, new.span, exposed, same.analysis)
        for earlier, added, analysis in self._comparisons(whole, same is None):
            if (exposed := self._limits.exposed_beside(earlier, added)).any():
                yield Leak(earlier, added if added.size == 1 else new.span, exposed, analysis)
        if same is None and (near := self.nearly_same(new)):
            yield Leak(near.span, new.span, new.signs != near.signs, near.analysis)

    def _comparisons(self, new: RowSet, is_new: bool) -> Iterator[tuple[Span, Span, str]]:
        others = [old for key, old in reversed(self.row_sets.items()) if key != new.key]
        if is_new and len(others) > 1:
            yield self._totals, Span.of(new.signs[:, None]), others[0].analysis
        for old in others:
            yield old.span, new.span, old.analysis
        if len(others) > 1 and (corners := self._corners(new, others)):
            yield self._union(corners), new.span, corners[0].analysis

    @cached_property
    def _totals(self) -> Span:
        return Span.of(np.column_stack([old.signs for old in self.row_sets.values()]))

    def _corners(self, new: RowSet, others: Sequence[RowSet]) -> list[RowSet]:
        """A, B and C such that new − A − B + C leaves far fewer rows than any one difference does."""
        signs = np.array([*(old.signs for old in others), np.zeros_like(new.signs)])
        products = signs @ signs.T
        squares, shared = products.diagonal(), signs @ new.signs
        apart = new.signs @ new.signs - 2 * shared + squares
        between = squares[:, None] - 2 * products + squares
        best, corners = apart.min() / 2, []
        for a in np.argsort(apart[:-1], kind="stable")[:10].tolist():
            pull = shared - products[a]
            left = apart[a] - 2 * (pull[:, None] - pull) + between
            left[left == 0] = np.inf
            b, c = np.unravel_index(np.argmin(left), left.shape)
            if left[b, c] <= best:
                best, corners = (
                    left[b, c],
                    [others[k] for k in dict.fromkeys((a, int(b), int(c))) if k < len(others)],
                )
        return corners

    def _union(self, row_sets: Sequence[RowSet]) -> Span:
        key = tuple(row_set.key for row_set in row_sets)
        if key not in self._unions:
            self._unions[key] = reduce(Span.joined, (row_set.span for row_set in row_sets))
        return self._unions[key]
