"""The elastic-net penalty, with a factor for each column."""

from dataclasses import dataclass

import numpy as np

from compute.arrays import Floats

# No finite λ zeroes a ridge coefficient, so its grid starts where that of this mixing would, as in glmnet.
LEAST_MIXING = 1e-3


@dataclass(frozen=True)
class Penalty:
    """λ · Σ fⱼ (mixing · |βⱼ| + (1 − mixing)/2 · βⱼ²). Mixing 1 is the lasso, and 0 is ridge.

    The factors f (d,) are used as given: 0 leaves a column unpenalised, inf excludes it, None is all ones.
    """

    factors: Floats | None = None
    mixing: float = 1.0

    def __post_init__(self) -> None:
        if not 0 <= self.mixing <= 1:
            raise ValueError("mixing must lie between 0 and 1")
        if self.factors is not None and not np.all(np.asarray(self.factors) >= 0):
            raise ValueError("penalty factors must be zero or more")

    def factors_for(self, columns: int) -> Floats:
        """The factors (columns,), as a new array."""
        factors = np.ones(columns) if self.factors is None else np.array(self.factors, dtype=np.float64)
        if factors.shape != (columns,):
            raise ValueError(f"expected {columns} penalty factors, not {factors.size}")
        return factors

    def grid(self, pull: Floats, count: int, ratio: float) -> Floats:
        """A geometric grid (count,) down from the least λ that holds every penalised coefficient at zero.

        `pull` (d,) is the loss's gradient there. If nothing pulls, all λ give one fit and the top is 1.
        """
        factors = self.factors_for(len(pull))
        penalised = factors > 0
        top = np.max(np.abs(pull[penalised]) / factors[penalised], initial=0.0)
        grid: Floats = (top / max(self.mixing, LEAST_MIXING) or 1.0) * ratio ** np.linspace(0, 1, count)
        return grid
