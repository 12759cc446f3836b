"""Blur what is no plain sum: a distribution of times or scores, and figures that rest on ranks.

An exact histogram would show a patient's own time. Two exact AUCs, of models that differ only in the order
of two patients, would show which of them had the event. The draws here are the site's secret. The same
question gets the same ones, and `max_curves` bounds how many others the asker can average.
"""

import hashlib
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv, ndtri

from compute.arrays import Floats, Ints
from compute.blocks import block_moments
from protocol.methods.validate import SCORE_STEP, Figure

_LEAST_RANK_ERROR = 0.25
_MOST_JITTER = 0.05
"""In standard deviations of the score. It shrinks a calibration slope by its square."""


@dataclass(frozen=True)
class Blur:
    secret: int
    min_cell: int
    rounding: float
    """The width of the noise on a figure, in its standard errors."""

    def about(self, *facts: str | NDArray[Any]) -> "Blur":
        """With draws of their own for these facts, so that no noise cancels in a difference from others."""
        digest = hashlib.sha256(str(self.secret).encode())
        for fact in facts:
            digest.update(fact.encode() if isinstance(fact, str) else fact.astype("<f8").tobytes())
        return replace(self, secret=int.from_bytes(digest.digest()))

    def shares(self, name: str, count: int) -> Floats:
        """Uniform between 0 and 1. A hash's bytes are the same under every release of numpy."""
        stream = hashlib.shake_256(f"{self.secret} {name}".encode()).digest(4 * count)
        found: Floats = (np.frombuffer(stream, "<u4") + 0.5) / 2**32
        return found

    def noise(self, name: str, count: int) -> Floats:
        """Triangular, with variance 1. The sharp ends of uniform noise could be found in a few draws."""
        return math.sqrt(6) * (self.shares(name, count) - self.shares(f"{name} less", count))

    def moved(self, name: str, values: Floats, errors: Floats | float) -> Floats:
        return values + self.rounding * errors * (self.shares(name, values.size) - 0.5)

    def jittered(self, scores: Floats) -> Floats:
        """A model can tie nearly all rows, and move one patient past them. This orders those at random.

        It also keeps a sum over a few known scores from being solved for their outcomes.
        """
        if not self.rounding:
            return scores
        size = max(SCORE_STEP, float(scores.std()) * min(_MOST_JITTER, 1 / math.sqrt(scores.size)))
        moved: Floats = scores + size * ndtri(self.shares("jitter", scores.size))
        return moved

    def figure(self, name: str, figure: Figure, rows: int, is_rank: bool) -> Figure:
        """The standard error is moved too. Near a perfect order it vanishes, but a rank's noise must not."""
        size = max(figure.se, is_rank * _LEAST_RANK_ERROR / math.sqrt(rows))
        errors = np.array([size, size / math.sqrt(rows)])
        estimate, se = self.moved(name, np.array([figure.estimate, figure.se]), errors).tolist()
        return Figure(estimate=estimate, se=abs(se))

    def blocks(self, values: Floats, counts: Ints, rows: int, end: float | None = None) -> Floats:
        """Stand-ins for so many `rows`, from the histogram that has `counts` at the rising `values`.

        Its rows are cut into blocks, and each block gives one random value with its mean and spread. Blocks
        grow with the rows, so that one row more or less is as hard to find at any size. A histogram of
        more `rows` than are asked for hides those among the rest: each then draws from some block.
        With an `end`, the values are known to lie between zero and that, and so do the stand-ins.
        """
        values, counts, total = values[counts > 0], counts[counts > 0], int(counts.sum())
        size = max(self.min_cell + 1, (2 * total) ** (1 / 3))
        means, variances = block_moments(values, counts * 1.0, max(int(total / size + 1e-9), 1))
        if rows < total:
            chosen = (self.shares("block", rows) * means.size).astype(np.intp)
            means, variances = means[chosen], variances[chosen]
        if end:
            drawn = end * self._between(means / end, variances / end**2)
        else:
            drawn = means + np.sqrt(variances) * self.noise("draws", means.size)
        # An end that many rows share, as the last day of follow-up, is no one's own and need not be passed.
        low, high = np.where(counts[[0, -1]] >= self.min_cell, values[[0, -1]], [-np.inf, np.inf])
        return np.asarray(np.clip(drawn, low, high))

    def _between(self, means: Floats, variances: Floats) -> Floats:
        """Beta draws. Symmetric ones would pass an end, and cutting them off there would move their mean."""
        means = means.clip(0, 1)
        varies = (variances > 1e-12) & (means * (1 - means) > 0)
        centre, drawn = means[varies], means.copy()
        weight = np.maximum(centre * (1 - centre) / variances[varies] - 1, 1e-2)
        drawn[varies] = betaincinv(
            centre * weight, (1 - centre) * weight, self.shares("draws", means.size)[varies]
        )
        return drawn
