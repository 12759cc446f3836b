"""How far a bias in borrowed figures moves the estimates, which are nearly linear in them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from compute.arrays import Floats


@dataclass(frozen=True)
class Influence:
    """One source's k figures: ∂estimate/∂figure (p, k) and their standard errors (k,), in the data's units.

    `terms` gives, for each figure, the position of the estimate that it is a figure for, or None.
    """

    slopes: Floats
    errors: Floats
    terms: Sequence[int | None]


@dataclass(frozen=True)
class Leverage:
    """The most that each estimate (p,) moves, with every bias in its worst direction."""

    per_unit: Floats
    """If each source's figure for that same term is off by 1."""
    per_error: Floats
    """If every figure of every source is off by one of its standard errors."""


def leverage(influences: Iterable[Influence], size: int) -> Leverage:
    per_unit, per_error = np.zeros(size), np.zeros(size)
    for source in influences:
        per_error += np.abs(source.slopes) @ source.errors
        for figure, term in enumerate(source.terms):
            if term is not None:
                per_unit[term] += abs(source.slopes[term, figure])
    return Leverage(per_unit, per_error)
