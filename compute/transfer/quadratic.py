"""A site's objective near a point, as the quadratic (9): all that a source ever returns."""

from dataclasses import dataclass, replace

import numpy as np

from compute.arrays import Floats


@dataclass(frozen=True)
class Quadratic:
    rows: int
    score: Floats
    """Ŝ (d,)"""
    curvature: Floats
    """Â (d, d)"""
    score_variance: Floats
    """Σ̂ (d, d), the variance of √n·Ŝ."""

    @property
    def is_convex(self) -> bool:
        return bool(np.linalg.eigvalsh(self.curvature)[0] > 0)

    @property
    def covariance(self) -> Floats:
        """Â⁻¹Σ̂Â⁻¹/n, the sampling covariance of the site's own minimiser."""
        inverse = np.linalg.inv(self.curvature)
        covariance: Floats = inverse @ self.score_variance @ inverse / self.rows
        return covariance

    def moved(self, step: Floats) -> "Quadratic":
        """The same quadratic, described from another point."""
        return replace(self, score=self.score + self.curvature @ step)
