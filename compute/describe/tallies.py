"""What `describe` needs of a column. Tallies of disjoint rows add up, and no row decides their shape."""

from dataclasses import dataclass

import numpy as np

from compute.arrays import Floats, Ints
from compute.describe.grid import nearest_points
from protocol.methods.describe import Grid


@dataclass(frozen=True)
class NumberTallies:
    grid: Grid
    sums: Floats
    """(groups, 2): of the values less the grid's centre, in steps, and of their squares."""
    counts: Ints
    """(groups, points): the rows that are nearest to each point of the grid."""

    @classmethod
    def of(cls, values: Floats, groups: Ints, size: int, grid: Grid) -> "NumberTallies":
        """Row i is in the group `groups[i]`, of `size` in all."""
        steps = (values - grid.centre) / grid.step
        sums = np.array([np.bincount(groups, steps**power, size) for power in (1, 2)], np.float64).T
        return cls(grid, sums, cross_counts(groups, nearest_points(values, grid), (size, grid.size)))

    def __add__(self, other: "NumberTallies") -> "NumberTallies":
        return NumberTallies(self.grid, self.sums + other.sums, self.counts + other.counts)

    def moments(self, group: int) -> tuple[int, float, float]:
        """The rows, their mean, and their squares about it."""
        rows, (first, second) = int(self.counts[group].sum()), self.sums[group].tolist()
        squares = second - first**2 / rows
        mean = self.grid.centre + self.grid.step * first / rows
        return rows, mean, self.grid.step**2 * squares if squares > 1e-12 * second else 0.0


def cross_counts(first: Ints, second: Ints, shape: tuple[int, int]) -> Ints:
    return np.bincount(first * shape[1] + second, minlength=shape[0] * shape[1]).reshape(shape)
