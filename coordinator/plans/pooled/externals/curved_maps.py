"""Find the coefficients that fit the studies' mappings, and say when they are not unique or not normal."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from compute.arrays import Floats
from compute.normal import critical_value
from compute.pooled.density import Density
from compute.pooled.identification import left_open, reaching
from compute.pooled.inference import Estimated, bordered, covariance, dependent_parameters
from compute.pooled.objective import Objective
from compute.pooled.search import Quadratic, minima
from coordinator.plan import Sites
from protocol.errors import AnalysisError
from protocol.wording import quoted

_TIED = 1e-6
_MOST_CHANGE = 1.5
"""In a standard error, between the estimate and the end of an interval."""


@dataclass(frozen=True)
class Solution:
    theta: Floats
    rival: str | None = None
    """A warning, if other coefficients fit almost as well."""


def best_fit(
    objective: Objective, rows: Quadratic, names: Sequence[str], transform: Floats, alpha: float
) -> Solution:
    if not (found := minima(objective, rows)):
        raise AnalysisError(
            "No finite coefficients fit the expressions in the studies' `map`. Check that each can take the "
            "published value, and that a log or a root is of something positive."
        )
    best, *others = found
    if unknown := reaching(transform, left_open(rows.flat, objective.densities, best.theta)):
        cause = "The pooled rows cannot estimate them, as with constant or collinear terms. "
        raise AnalysisError(
            f"The studies do not identify {quoted(names[j] for j in unknown)}. "
            f"{cause * bool(rows.hessian.any())}The published figures fit many values equally well. Add a "
            "study that settles them, or drop a term."
        )
    precision = best.weight * rows.hessian + best.external_precision
    if lost := dependent_parameters(precision):
        raise AnalysisError(
            f"The studies claim to know a combination of {quoted(names[j] for j in lost)} so precisely that "
            "all other evidence is lost in rounding. Check their figures, standard errors and `map`."
        )
    if not all(curve.at(best.theta).gradient.any() for d in objective.densities for curve in d.curves):
        raise AnalysisError("An expression in a study's `map` does not change with its terms. Check it.")
    spread = transform @ np.linalg.inv(precision) * transform
    errors = np.sqrt(spread.sum(axis=1))
    for other in others:
        excess, gaps = 2 * (other.value - best.value), np.abs(transform @ (other.theta - best.theta)) / errors
        if excess < critical_value(alpha) ** 2 and gaps[j := int(gaps.argmax())] > 0.5:
            low, high = sorted(transform[j] @ state.theta for state in (best, other))
            values = f"{names[j]!r}: both {low:.4g} and {high:.4g} fit"
            if excess < _TIED:
                raise AnalysisError(
                    f"The studies do not identify {values} equally well. Write the `map` so that it has one "
                    "solution, or add a study."
                )
            return Solution(best.theta, f"There are two solutions for {values}. The interval is about one.")
    return Solution(best.theta)


def warn_of_bends(
    densities: Sequence[Density],
    information: Floats,
    found: Estimated,
    names: Sequence[str],
    transform: Floats,
    alpha: float,
    sites: Sites,
) -> None:
    """A normal interval takes the mappings as straight over its length, and so the errors as constant."""
    rows = bordered(information, 1 / (found.covariance[-1, -1] or 1))
    working = [replace(density, complete=True) for density in densities]

    def errors(theta: Floats) -> Floats:
        if not all(density.is_defined(theta) for density in densities):
            return np.full(len(names), np.inf)
        with suppress(np.linalg.LinAlgError):
            spread = transform @ covariance(theta, found.log_sigma, rows, rows, working)[:-1, :-1] * transform
            return np.asarray(np.sqrt(np.abs(spread.sum(axis=1))))
        return np.full(len(names), np.inf)

    arguments = np.vstack([curve.terms for density in densities for curve in density.curves])
    moves = arguments @ found.covariance[:-1, :-1]
    moves *= critical_value(alpha) / np.sqrt((moves * arguments).sum(axis=1, keepdims=True))
    changes = np.array([errors(found.theta + move) for move in (*moves, *-moves)]) / errors(found.theta)
    if bent := np.flatnonzero(((changes > _MOST_CHANGE) | (changes < 1 / _MOST_CHANGE)).any(axis=0)).tolist():
        sites.warn(
            "map_not_linear",
            "An expression in a study's `map` bends so much within the intervals that those of "
            f"{quoted(names[j] for j in bent)} may be misplaced. A ratio does so if its denominator could be "
            "near zero. Give the figure on the scale on which it was estimated, or add a study.",
        )
