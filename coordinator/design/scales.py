"""A centre and a scale for each column, agreed across sites, so that no answer depends on units."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from protocol.methods.design import Cell


@dataclass(frozen=True)
class Scale:
    centre: float
    spread: float


def column_moments(cells: Iterable[Cell], rows: int) -> Cell:
    """One site's column, which takes the cells' values on their rows and is zero on the rest."""
    cells = list(cells)
    if len(cells) == 1 and cells[0].rows == rows:
        return cells[0]
    mean = sum(cell.rows * cell.mean for cell in cells) / rows
    squares = sum(cell.squares + cell.rows * (cell.mean - mean) ** 2 for cell in cells)
    return Cell(rows=rows, mean=mean, squares=squares + max(rows - sum(c.rows for c in cells), 0) * mean**2)


def joined(cells: Sequence[Cell]) -> Cell:
    """Of all the cells' rows together."""
    return column_moments(cells, sum(cell.rows for cell in cells))


def pooled_scale(sites: Sequence[Cell]) -> Scale:
    """The mean over all rows, and the standard deviation within sites, which is what a site's fit sees.

    A column that varies only between sites takes that variation, and a constant one its own size.
    """
    rows = sum(site.rows for site in sites)
    centre = sites[0].mean + sum(site.rows * (site.mean - sites[0].mean) for site in sites) / rows
    within = sum(site.squares for site in sites)
    between = sum(site.rows * (site.mean - centre) ** 2 for site in sites)
    return Scale(centre, math.sqrt((within or between) / rows) or abs(centre) or 1.0)
