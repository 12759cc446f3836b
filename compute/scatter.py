"""Means and cross-products about them. Those of disjoint rows add up, without a second pass."""

import math
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from compute.arrays import Floats

V = TypeVar("V", float, Floats)


@dataclass(frozen=True)
class Centre(Generic[V]):
    rows: int
    mean: V

    def join(self, other: "Centre[V]") -> tuple["Centre[V]", V]:
        """The centre of both sets of rows, and the one row whose products the two scatters lack about it."""
        rows, gap = self.rows + other.rows, other.mean - self.mean
        return Centre(rows, self.mean + gap * other.rows / rows), gap * math.sqrt(
            self.rows * other.rows / rows
        )


@dataclass(frozen=True)
class Scatter(Centre[Floats]):
    products: Floats

    @classmethod
    def of(cls, columns: Floats) -> "Scatter":
        """`columns` is (d, n)."""
        mean = columns.mean(axis=1)
        gaps = columns - mean[:, None]
        return cls(columns.shape[1], mean, gaps @ gaps.T)

    def __add__(self, other: "Scatter") -> "Scatter":
        both, lacking = self.join(other)
        return Scatter(both.rows, both.mean, self.products + other.products + np.outer(lacking, lacking))
