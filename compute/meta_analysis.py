"""The usual ways to combine the sites' estimates (L,) and standard errors (L,) of one quantity."""

import numpy as np
from scipy.special import chdtrc

from compute.arrays import Floats
from compute.normal import NormalEstimate


def fixed_effect(estimates: Floats, errors: Floats) -> NormalEstimate:
    """The inverse-variance weighted mean."""
    weights = errors**-2.0
    return NormalEstimate(float(weights @ estimates / weights.sum()), float(weights.sum() ** -0.5))


def homogeneity_p_value(estimates: Floats, errors: Floats) -> float:
    """Cochran's Q test that all sites estimate the same value."""
    q = (((estimates - fixed_effect(estimates, errors).estimate) / errors) ** 2).sum()
    return float(chdtrc(estimates.size - 1, q))


def _restricted_deviance(between: Floats, estimates: Floats, errors: Floats) -> Floats:
    """−2 × the restricted log-likelihood, at each of several between-site variances τ²."""
    weights = 1 / (errors**2 + between[:, None])
    total = weights.sum(axis=1)
    residuals = estimates - (weights @ estimates / total)[:, None]
    deviance: Floats = (weights * residuals**2 - np.log(weights)).sum(axis=1) + np.log(total)
    return deviance


def _restricted_slope(between: float, estimates: Floats, errors: Floats) -> float:
    """The derivative of the restricted deviance in τ²."""
    weights = 1 / (errors**2 + between)
    residuals = estimates - weights @ estimates / weights.sum()
    return float(weights.sum() - weights @ weights / weights.sum() - weights**2 @ residuals**2)


def between_site_variance(estimates: Floats, errors: Floats) -> float:
    """The REML estimate of τ².

    The restricted likelihood can have two modes, so a grid finds the best and bisection refines it.
    """
    ceiling = 4 * (np.ptp(estimates) ** 2 + errors.max() ** 2)
    grid = np.append(0.0, np.geomspace(1e-3 * errors.min() ** 2, ceiling, 200))
    best = int(_restricted_deviance(grid, estimates, errors).argmin())
    low, high = float(grid[max(best - 1, 0)]), float(grid[min(best + 1, grid.size - 1)])
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (low, middle) if _restricted_slope(middle, estimates, errors) > 0 else (middle, high)
    return low


def random_effects(estimates: Floats, errors: Floats, between: float) -> NormalEstimate:
    """The mean of a normal distribution of site effects, whose variance τ² is `between`."""
    return fixed_effect(estimates, np.sqrt(errors**2 + between))


def median(estimates: Floats, errors: Floats, rng: np.random.Generator, draws: int = 2000) -> NormalEstimate:
    """The median, with its standard error by parametric bootstrap."""
    medians = np.median(rng.normal(estimates, errors, (draws, estimates.size)), axis=1)
    return NormalEstimate(float(np.median(estimates)), float(medians.std(ddof=1)))
