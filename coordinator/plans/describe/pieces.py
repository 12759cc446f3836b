"""One column in one group at one site, in a form that can be joined with any other."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from compute.arrays import Floats
from compute.describe.distribution import Distribution
from compute.describe.grid import points_of
from coordinator.design.levels import Levels
from coordinator.design.scales import joined
from coordinator.plans.describe.details import Figures, Kind
from protocol.methods.describe import ColumnSummaries, ColumnSummary, Numbers
from protocol.methods.design import Cell
from protocol.spelling import level_key

_LEAST_BLOCKS = 4
_LEAST_COVERED = 0.75


@dataclass(frozen=True)
class Piece:
    site: str
    group: str | None
    rows: int = 0
    missing: float = 0
    suppressed: float = 0
    cell: Cell | None = None
    distribution: Distribution | None = None
    counts: Mapping[str, int] = field(default_factory=dict)
    """By key."""


def pieces_of(site: str, reply: ColumnSummaries, column: ColumnSummary) -> list[Piece]:
    """A site tells how many rows it left out, but not of which group, so they are shared out."""
    sizes = {level_key(label): rows for label, rows in reply.groups.items()}
    found = {piece.group: piece for piece in _observed(site, column)}
    if None not in found:
        every: list[str | None] = [*sizes] or [None]
        found |= {group: Piece(site, group) for group in every if group not in found}
    wholes = dict[str | None, int]([(None, reply.rows), *sizes.items()])
    lost = {group: max(wholes.get(group, 0) - own.rows, 0) for group, own in found.items()}
    weights = lost if any(lost.values()) else {group: own.rows for group, own in found.items()}
    # Of a column with too few values, the policy hides the rows that are not known to lack one.
    suppressed = max(reply.rows - column.missing, 0) if column.failure else column.suppressed
    return [
        replace(own, missing=share * column.missing, suppressed=share * suppressed)
        for group, own in found.items()
        for share in [weights[group] / sum(weights.values())]
    ]


def _observed(site: str, column: ColumnSummary) -> Iterator[Piece]:
    for numbers in column.numbers:
        cell = Cell(rows=numbers.rows, mean=numbers.mean, squares=numbers.squares)
        yield Piece(site, numbers.group, cell.rows, cell=cell, distribution=_distribution(column, numbers))
    for part in column.counts:
        counts: Counter[str] = Counter()
        for label, rows in part.rows.items():
            counts[level_key(label)] += rows
        piece = Piece(site, part.group, counts.total(), counts=counts)
        yield _as_numbers(piece) if column.is_flag else piece


def _distribution(column: ColumnSummary, numbers: Numbers) -> Distribution | None:
    if not numbers.squares:
        return Distribution(np.array([numbers.mean]), np.array([float(numbers.rows)]))
    if column.grid is None or not any(numbers.blocks):
        return None
    blocks, size = np.array(numbers.blocks, np.float64), numbers.rows / sum(numbers.blocks)
    return Distribution(points_of(column.grid)[blocks > 0], size * blocks[blocks > 0], size)


def _as_numbers(flag: Piece) -> Piece:
    """A count may have only the values 0 and 1 at a small site."""
    ones, keys = flag.counts.get("1", 0), sorted(flag.counts)
    cell = Cell(rows=flag.rows, mean=ones / flag.rows, squares=ones * (flag.rows - ones) / flag.rows)
    values, rows = (np.array(found, np.float64) for found in (keys, [flag.counts[key] for key in keys]))
    return replace(flag, cell=cell, distribution=Distribution(values, rows))


def cell_of(pieces: Sequence[Piece]) -> Cell | None:
    return joined(cells) if (cells := [piece.cell for piece in pieces if piece.cell]) else None


def distribution_of(pieces: Sequence[Piece]) -> Distribution | None:
    """None if most rows are in pieces too small to have a shape, whose few blocks lie near the middle."""
    known = [piece.distribution for piece in pieces if piece.distribution]
    shaped = sum(own.rows.sum() for own in known if own.rows.sum() > (_LEAST_BLOCKS - 0.5) * own.block)
    if not shaped or shaped < _LEAST_COVERED * sum(piece.rows for piece in pieces):
        return None
    return Distribution.mixed(known)


def figures_of(pieces: Sequence[Piece], kind: Kind | None, levels: Levels, edges: Floats | None) -> Figures:
    rows = sum(piece.rows for piece in pieces)
    missing, suppressed = sum(p.missing for p in pieces), sum(p.suppressed for p in pieces)
    figures = Figures(
        n=rows,
        missing=round(missing + 1e-6),
        missing_share=missing / max(rows + missing + suppressed, 1),
        suppressed=round(suppressed + 1e-6),
    )
    found: dict[str, object] = {}
    if kind != "category" and (cell := cell_of(pieces)):
        found |= {"mean": cell.mean, "sd": math.sqrt(cell.squares / (rows - 1)) if rows > 1 else None}
    if kind != "number" and rows:
        counts = {label: sum(piece.counts.get(key, 0) for piece in pieces) for key, label in levels.items()}
        found |= {"counts": counts, "shares": {label: count / rows for label, count in counts.items()}}
    if edges is not None and (distribution := distribution_of(pieces)):
        found["quartiles"] = [distribution.quantile(share) for share in (0.25, 0.5, 0.75)]
        found["histogram"] = distribution.shares(edges).tolist()
    # Every field is set, so that one without a value is null in the result.
    return Figures.model_validate(figures.model_dump() | found)
