"""Standardised means (the g-formula), with the variance of the coefficients and of the patients' mix."""

import math
from dataclasses import dataclass

import numpy as np

from compute.arrays import Floats
from compute.normal import NormalEstimate


@dataclass(frozen=True)
class Standardisation:
    """At K levels, of which the first is the reference."""

    means: Floats
    gradients: Floats
    """(K, P), in the parameters."""
    covariance: Floats
    """(P, P), of the parameters."""
    variances: Floats
    """Of each mean at known parameters, from which patients were sampled."""
    difference_variances: Floats
    freedom: float | None = None

    def mean(self, level: int) -> NormalEstimate:
        return NormalEstimate(float(self.means[level]), self._error(level, 1, 0), self.freedom)

    def difference(self, level: int) -> NormalEstimate:
        return NormalEstimate(
            float(self.means[level] - self.means[0]), self._error(level, 1, -1), self.freedom
        )

    def log_ratio(self, level: int) -> NormalEstimate:
        own, reference = self.means[level], self.means[0]
        return NormalEstimate(
            math.log(own / reference), self._error(level, 1 / own, -1 / reference), self.freedom
        )

    def _error(self, level: int, own: float, reference: float) -> float:
        """Of `own` times this level's mean, plus `reference` times the first's."""
        gradient, variances = own * self.gradients[level] + reference * self.gradients[0], self.variances
        # In this form, rounding in the variances cancels where the two means move together.
        mix = (own + reference) * (own * variances[level] + reference * variances[0])
        mix -= own * reference * self.difference_variances[level]
        return float(np.sqrt(gradient @ self.covariance @ gradient + max(mix, 0)))
