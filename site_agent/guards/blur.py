"""Blur what is no plain sum: a distribution of times or scores, and figures that rest on ranks.

An exact histogram would show a patient's own time. Two exact AUCs, of models that differ only in the order
of two patients, would show which of them had the event. The draws here are the site's secret. The same task
gets the same ones, and `max_curves` bounds how many others the asker can average.
"""

import hashlib
import math
from dataclasses import dataclass, replace

import numpy as np

from compute.arrays import Floats, Ints
from compute.blocks import block_moments
from protocol.methods.validate import Figure

_LEAST_RANK_ERROR = 0.25


@dataclass(frozen=True)
class Blur:
    secret: int
    min_cell: int
    rounding: float
    """The width of the noise on a figure, in its standard errors."""

    def of_rows(self, counts: Ints) -> "Blur":
        """Other rows get other draws, so that no noise cancels in a difference."""
        text = f"{self.secret} ".encode() + counts.astype("<i8").tobytes()
        return replace(self, secret=int.from_bytes(hashlib.sha256(text).digest()))

    def noise(self, name: str, count: int = 1) -> Floats:
        """Uniform, with variance 1. A hash's bytes are the same under every release of numpy."""
        stream = hashlib.shake_256(f"{self.secret} {name}".encode()).digest(4 * count)
        shares: Floats = (np.frombuffer(stream, "<u4") + 0.5) / 2**32
        return math.sqrt(12) * (shares - 0.5)

    def moved(self, name: str, values: Floats, errors: Floats | float) -> Floats:
        return values + self.rounding / math.sqrt(12) * errors * self.noise(name, values.size)

    def figure(self, name: str, figure: Figure, rows: int, is_rank: bool) -> Figure:
        """The standard error is moved too. Near a perfect order it vanishes, but a rank's noise must not."""
        size = max(figure.se, is_rank * _LEAST_RANK_ERROR / math.sqrt(rows))
        errors = np.array([size, size / math.sqrt(rows)])
        estimate, se = self.moved(name, np.array([figure.estimate, figure.se]), errors).tolist()
        return Figure(estimate=estimate, se=abs(se))

    def blocks(self, name: str, values: Floats, counts: Ints, everyone: Ints) -> Floats:
        """Stand-ins for the rows that `counts` has at the rising `values`. Each stands for as many.

        The sorted rows are cut into blocks, and each block gives one random value with its mean and spread.
        Blocks grow with the rows, so that one row more or less is as hard to find at any size. Fewer than
        `min_cell` rows tell nothing of their own: they draw from `everyone`, a histogram that includes them.
        """
        rows = int(counts.sum())
        source = counts if rows >= self.min_cell else everyone
        size = max(self.min_cell + 1, (2 * int(source.sum())) ** (1 / 3))
        means, variances = block_moments(values, source * 1.0, max(int(source.sum() / size + 1e-9), 1))
        if rows < self.min_cell:
            chosen = ((self.noise(f"{name} from", rows) / math.sqrt(12) + 0.5) * means.size).astype(np.intp)
            means, variances = means[chosen], variances[chosen]
        drawn = means + np.sqrt(variances) * self.noise(name, means.size)
        # An end that many rows share, as the last day of follow-up, is no one's own and need not be passed.
        low, high = np.flatnonzero(source)[[0, -1]]
        return np.clip(
            drawn,
            values[low] if source[low] >= self.min_cell else -np.inf,
            values[high] if source[high] >= self.min_cell else np.inf,
        )
