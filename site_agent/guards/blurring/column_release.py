"""Turn a column's tallies into what may leave. The same tallies and secret always give the same summary."""

import hashlib
import math
from collections.abc import Sequence

import numpy as np

from compute.arrays import Ints
from compute.describe.tallies import NumberTallies
from protocol.methods.describe import Counts, Numbers
from site_agent.guards.policy import Policy

_MOST_BLOCKS = 400
_AMPLE_BLOCK = 10

Groups = Sequence[str | None]
"""The key of each row of the tallies."""


def released_counts(counts: Ints, groups: Groups, labels: Sequence[str]) -> tuple[Counts, ...]:
    """`counts` is (groups, levels)."""
    return tuple(
        Counts(group=group, rows={label: rows for label, rows in zip(labels, own, strict=True) if rows})
        for group, own in zip(groups, counts.tolist(), strict=True)
        if any(own)
    )


def released_numbers(
    tallies: NumberTallies, groups: Groups, policy: Policy | None, secret: int
) -> tuple[Numbers, ...]:
    def part(position: int, counts: Ints) -> Numbers:
        rows, mean, squares = tallies.moments(position)
        blocks = released_blocks(counts, policy, secret)
        return Numbers(group=groups[position], rows=rows, mean=mean, squares=squares, blocks=blocks)

    return tuple(part(position, counts) for position, counts in enumerate(tallies.counts) if counts.any())


def released_blocks(counts: Ints, policy: Policy | None, secret: int) -> tuple[int, ...]:
    return secret_blocks(counts, policy.min_cell, secret) if policy else _without_ends(counts)


def secret_blocks(counts: Ints, min_cell: int, secret: int) -> tuple[int, ...]:
    """Cut the sorted rows into equal blocks, and give for each the grid's point at some secret rank in it.

    An exact histogram, less that of nearly the same rows, would show the values of the rows between the two.
    Here any change of the rows draws all ranks anew, and the same rows give nothing new to average. The
    `min_cell` lowest and highest rows are never drawn. Without the `secret`, a guess at the counts could be
    checked against the blocks.

    A point with fewer than `min_cell` rows would show that the patient with that value is among these rows.
    It is moved at random, at most as far as the `min_cell`-th next row on its nearer side.
    """
    rows = int(counts.sum())
    size = max(2 * min_cell, min(math.sqrt(rows) / 2, _AMPLE_BLOCK), rows / _MOST_BLOCKS)
    if rows <= 2 * min_cell:
        return ()
    blocks = int(rows / size + 1e-9)
    # A hash's bytes, unlike a generator's draws, are the same under every release of numpy.
    stream = hashlib.shake_256(f"{secret} ".encode() + counts.astype("<i8").tobytes()).digest(4 * blocks)
    within, shifts = np.frombuffer(stream, "<u2").astype(np.int64).reshape(2, blocks)
    places = np.arange(blocks) * 2**16 + within
    ranks = np.clip(places * rows // (blocks * 2**16), min_cell, rows - 1 - min_cell)
    below, points, above = (
        np.searchsorted(np.cumsum(counts), ranks + offset, side="right")
        for offset in (-min_cell, 0, min_cell)
    )
    reach = np.where(counts[points] < min_cell, np.minimum(points - below, above - points), 0)
    points = points + shifts * (2 * reach + 1) // 2**16 - reach
    return tuple(np.bincount(points, minlength=counts.size).tolist())


def _without_ends(counts: Ints) -> tuple[int, ...]:
    """With no policy a block is one row. The lowest and the highest still count as their neighbours."""
    if (rows := int(counts.sum())) < 3:
        return ()
    below = np.cumsum(counts)
    return tuple(np.diff(np.where(below < 2, 0, np.where(below > rows - 2, rows, below)), prepend=0).tolist())
