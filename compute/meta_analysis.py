"""The usual ways to combine the sites' estimates (L,) and standard errors (L,) of one quantity."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, stdtr

from compute.arrays import Floats
from compute.normal import Interval, NormalEstimate

_COARSE = np.linspace(0, 1, 200)
_FINE = np.linspace(0, 1, 41)
_REFINEMENTS = 3


def fixed_effect(estimates: Floats, errors: Floats) -> NormalEstimate:
    """The inverse-variance weighted mean."""
    weights = errors**-2.0
    return NormalEstimate(float(weights @ estimates / weights.sum()), float(weights.sum() ** -0.5))


def cochran_q(estimates: Floats, errors: Floats) -> float:
    """The weighted sum of squares about the fixed effect."""
    return float((((estimates - fixed_effect(estimates, errors).estimate) / errors) ** 2).sum())


def homogeneity_p_value(estimates: Floats, errors: Floats) -> float:
    """Cochran's Q test that all sites estimate the same value."""
    return float(chdtrc(estimates.size - 1, cochran_q(estimates, errors)))


def _others_weights(weights: Floats) -> Floats:
    """For each site, the sum of the others' weights. Subtracting would lose them beside a far larger one."""
    before, after = np.cumsum(weights)[:-1], np.cumsum(weights[::-1])[-2::-1]
    others: Floats = np.append(0.0, before) + np.append(after, 0.0)
    return others


def deviations(estimates: Floats, errors: Floats) -> Floats:
    """How many standard errors each site is from the fixed effect of the others."""
    weights = errors**-2.0
    gaps = estimates - fixed_effect(estimates, errors).estimate
    scores: Floats = gaps / errors / np.sqrt(_others_weights(weights) / weights.sum())
    return scores


def _restricted_deviance(between: Floats, estimates: Floats, errors: Floats) -> Floats:
    """−2 × the restricted log-likelihood, at each of several between-site variances τ²."""
    weights = 1 / (errors**2 + between[:, None])
    total = weights.sum(axis=1)
    residuals = estimates - (weights @ estimates / total)[:, None]
    deviance: Floats = (weights * residuals**2 - np.log(weights)).sum(axis=1) + np.log(total)
    return deviance


def _restricted_slope(between: Floats, estimates: Floats, errors: Floats) -> Floats:
    """The derivative of the restricted deviance, at each of several τ²."""
    weights = 1 / (errors**2 + between[:, None])
    total = weights.sum(axis=1)
    residuals = estimates - (weights @ estimates / total)[:, None]
    slope: Floats = total - (weights**2 * (1 / total[:, None] + residuals**2)).sum(axis=1)
    return slope


def between_site_variance(estimates: Floats, errors: Floats) -> float:
    """The REML estimate of τ².

    The restricted likelihood can have two modes, so a grid finds the best and finer ones refine it.
    """
    ceiling = 4 * (np.ptp(estimates) ** 2 + errors.max() ** 2)
    floor, top = np.log([1e-3 * errors.min() ** 2, ceiling])
    grid = np.append(0.0, np.exp(floor + (top - floor) * _COARSE))
    best = int(_restricted_deviance(grid, estimates, errors).argmin())
    low, high = grid[max(best - 1, 0)], grid[min(best + 1, grid.size - 1)]
    for _ in range(_REFINEMENTS):
        grid = low + (high - low) * _FINE
        slopes = _restricted_slope(grid, estimates, errors)
        if not (rise := int((slopes > 0).argmax())):
            return float(low if slopes[0] > 0 else high)
        (low, high), (falling, rising) = grid[rise - 1 : rise + 1], slopes[rise - 1 : rise + 1]
    # The slope is a straight line, to ten digits, over what is left.
    return float(high - (high - low) * rising / (rising - falling))


def random_effects(estimates: Floats, errors: Floats, between: float) -> NormalEstimate:
    """The mean of a normal distribution of site effects, whose variance τ² is `between`."""
    return fixed_effect(estimates, np.sqrt(errors**2 + between))


@dataclass(frozen=True)
class RandomEffects:
    """The mean of the sites' effects, with Hartung and Knapp's standard error and t distribution."""

    estimate: float
    se: float
    between: float
    """τ²."""
    i_squared: float
    freedom: int

    @classmethod
    def of(cls, estimates: Floats, errors: Floats) -> "RandomEffects":
        """For two sites or more. The standard error is never below the plain one."""
        # In units of a typical error, so that no square of a weight overflows.
        unit, freedom = float(np.median(errors)), estimates.size - 1
        estimates, errors = estimates / unit, errors / unit
        between = between_site_variance(estimates, errors)
        plain = random_effects(estimates, errors, between)
        scatter = cochran_q(estimates, np.sqrt(errors**2 + between)) / freedom
        return cls(
            plain.estimate * unit,
            plain.se * max(scatter, 1.0) ** 0.5 * unit,
            between * unit**2,
            between / (between + _typical_variance(errors)),
            freedom,
        )

    @property
    def p_value(self) -> float:
        """Two-sided, against zero."""
        return float(2 * stdtr(self.freedom, -abs(self.estimate) / self.se))

    def interval(self, alpha: float) -> Interval:
        return self._around(self.se, alpha)

    def prediction(self, alpha: float) -> Interval:
        """For the true effect at a new site."""
        return self._around((self.se**2 + self.between) ** 0.5, alpha)

    def _around(self, spread: float, alpha: float) -> Interval:
        return NormalEstimate(self.estimate, spread, self.freedom).interval(alpha)


def _typical_variance(errors: Floats) -> float:
    """Higgins and Thompson's variance within a site, against which I² measures τ²."""
    weights = errors**-2.0
    return float((errors.size - 1) / (weights / weights.sum() @ _others_weights(weights)))


def leave_one_out(estimates: Floats, errors: Floats) -> list[RandomEffects]:
    """The fit without each site in turn, for three sites or more."""
    return [RandomEffects.of(np.delete(estimates, k), np.delete(errors, k)) for k in range(estimates.size)]


def median(estimates: Floats, errors: Floats, normals: Floats) -> NormalEstimate:
    """The median, with its standard error by parametric bootstrap from standard normals (draws, L)."""
    samples = np.vstack([estimates, estimates + errors * normals])
    # Sorting short rows is several times quicker than `numpy.median`.
    samples.sort(axis=1)
    medians = (samples[:, (estimates.size - 1) // 2] + samples[:, estimates.size // 2]) / 2
    return NormalEstimate(float(medians[0]), float(medians[1:].std(ddof=1)))
