"""Whether the sites share each coefficient, from their gradients and Hessians at the pooled optimum."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from compute.arrays import Bools, Floats
from compute.meta_analysis import cochran_q, deviations
from compute.pooled.inference import Conflict
from compute.pooled.objective import Totals

# The columns are standardised, so one tolerance suits them all.
_FLAT = 1e-10
_LEAST_FREEDOM = 10


@dataclass(frozen=True)
class OwnFit:
    """One Newton step from the pooled optimum towards a site's own. For a linear model it gets there."""

    sums: Totals
    estimates: Floats
    variances: Floats
    information: Floats
    """On each coefficient given the others, per unit of dispersion. Zero if the site cannot estimate it."""
    dispersion: float


@dataclass(frozen=True)
class Comparison:
    """The L sites that can be compared on one coefficient."""

    test: Conflict
    estimates: Floats
    errors: Floats
    deviations: Floats
    """From the other sites, in standard errors."""

    @property
    def i_squared(self) -> float:
        return 1 - self.test.freedom / max(self.test.statistic, self.test.freedom)

    @property
    def furthest(self) -> Bools:
        """Two sites are equally far from each other, and rounding must not choose between them."""
        sizes = np.abs(self.deviations)
        return np.asarray(sizes >= (1 - 1e-6) * sizes.max() - 1e-6)


def own_fit(sums: Totals, size: int, pooled_variance: float | None) -> OwnFit:
    """`size` counts the site's rows, or a Cox model's events.

    `pooled_variance` is a linear model's σ², for a site with too few rows to estimate its own.

    A variance is the larger of the model's and, where it is known, the sandwich. So overdispersion is not
    taken for disagreement, and nor is a sandwich that came out small by luck or by a site's rounding.
    """
    values, vectors = np.linalg.eigh(sums.matrix)
    kept = values > _FLAT * max(values[-1], 1.0)
    inverse = (vectors[:, kept] / values[kept]) @ vectors[:, kept].T
    step, dispersion = -inverse @ sums.gradient, 1.0
    if pooled_variance is None:
        # In simulations, a small site's step varies about this much more than its information says.
        variances = (1 + kept.sum() / max(size, 1)) * np.diag(inverse)
    else:
        freedom, squares = size - int(kept.sum()), 2 * sums.loss + float(step @ sums.gradient)
        is_known = freedom >= _LEAST_FREEDOM and squares > _FLAT * size * pooled_variance
        dispersion = squares / freedom if is_known else pooled_variance
        variances = dispersion * np.diag(inverse)
    if sums.score_outer is not None:
        variances = np.maximum(variances, ((inverse @ sums.score_outer) * inverse).sum(axis=1))
    estimable = np.linalg.norm(vectors[:, ~kept], axis=1) < 1e-4
    information = np.divide(1, np.diag(inverse), out=np.zeros(step.size), where=estimable)
    return OwnFit(sums, sums.theta + step, variances, information, dispersion)


def weighted_own_fit(sums: Totals, size: int, pooled_variance: float | None, weight: float) -> OwnFit:
    """For rows whose sampling weights have this mean, which says nothing of how precise the site is."""
    if weight == 1:
        return own_fit(sums, size, pooled_variance)
    outer = None if sums.score_outer is None else sums.score_outer / weight**2
    plain = Totals(sums.theta, sums.loss / weight, sums.gradient / weight, sums.matrix / weight, outer)
    fit = own_fit(plain, size, pooled_variance)
    return replace(fit, sums=sums, dispersion=fit.dispersion * weight)


def compare_slopes(fits: Sequence[OwnFit], column: int) -> Comparison:
    """Cochran's Q, with every other coefficient free to differ between the sites too."""
    estimates = np.array([fit.estimates[column] for fit in fits])
    errors = np.sqrt([fit.variances[column] for fit in fits])
    test = Conflict(cochran_q(estimates, errors), len(fits) - 1)
    return Comparison(test, estimates, errors, deviations(estimates, errors))


def compare_intercepts(fits: Sequence[OwnFit], tested: Bools) -> Comparison | None:
    """Rao's score test for giving the `tested` sites their own intercepts, which are column 0.

    The estimates are shifts from the pooled intercept, at the pooled slopes. None if the model's terms
    already tell these sites apart, as a covariate that names the site does.
    """
    dispersions = np.array([_intercept_dispersion(fit) for fit in fits])
    hessian = np.sum([fit.sums.matrix for fit in fits], axis=0)
    variability = np.sum([d * fit.sums.matrix for d, fit in zip(dispersions, fits, strict=True)], axis=0)
    gradients = np.array([fit.sums.gradient for fit in fits])
    crossed, dispersions = np.array([fit.sums.matrix[0] for fit in fits])[tested], dispersions[tested]
    # What the pooled fit has already taken out of each site's sum of residuals.
    absorbed = crossed @ np.linalg.pinv(hessian, _FLAT**1.5, hermitian=True)
    scores = gradients[tested, 0] - absorbed @ gradients.sum(axis=0)
    shared, spreads = (dispersions[:, None] * crossed) @ absorbed.T, np.sqrt(dispersions * crossed[:, 0])
    covariance = np.diag(spreads**2) - shared - shared.T + absorbed @ variability @ absorbed.T
    relative = covariance / np.outer(spreads, spreads)
    values, vectors = np.linalg.eigh(relative)
    kept = values > _FLAT**0.7
    if not kept.any():
        return None
    statistic = float(((scores / spreads @ vectors[:, kept]) ** 2 / values[kept]).sum())
    return Comparison(
        Conflict(statistic, int(kept.sum())),
        -scores / crossed[:, 0],
        spreads / crossed[:, 0],
        -scores / spreads / np.sqrt(np.maximum(np.diag(relative), _FLAT**0.7)),
    )


def _intercept_dispersion(fit: OwnFit) -> float:
    outer, information = fit.sums.score_outer, fit.sums.matrix[0, 0]
    if outer is None or information <= 0:
        return fit.dispersion
    return max(fit.dispersion, float(outer[0, 0] / information))


def compare_within_group(squares: float, information: float, spread: float, kurtosis: float) -> float:
    """The p-value of a score test that a coefficient does not vary between sites, from sums over them alone.

    These are ΣU², ΣI and ΣI², for each site's score U and its variance I. Then U² has the mean I, and a
    variance of 2I² plus a `kurtosis` times I where events are rare. Satterthwaite's χ² matches both.
    """
    scale = (2 * spread + kurtosis * information) / (2 * information)
    return float(chdtrc(information / scale, squares / scale))
