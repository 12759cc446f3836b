"""Published regression figures as an estimate and a covariance."""

import math
from dataclasses import dataclass

import numpy as np

from compute.arrays import Floats
from compute.normal import critical_value
from coordinator.plan import Sites
from protocol.errors import SpecError
from protocol.methods.externals import PublishedStudy
from protocol.spelling import column_key
from protocol.wording import quoted


@dataclass(frozen=True)
class Figures:
    terms: list[str]
    estimates: Floats
    covariance: Floats
    complete: bool
    """False if only standard errors are known, or not even they. The covariance is then a diagonal one."""

    def subset(self, positions: list[int]) -> "Figures":
        covariance = self.covariance[np.ix_(positions, positions)]
        terms = [self.terms[j] for j in positions]
        return Figures(terms, self.estimates[positions], covariance, self.complete or len(positions) == 1)


def is_intercept(term: str) -> bool:
    return column_key(term).strip("()") == "intercept"


def read_figures(study: PublishedStudy, sites: Sites) -> Figures:
    terms, estimates = list(study.estimates), np.array(list(study.estimates.values()))
    if study.covariance is not None:
        return Figures(terms, estimates, checked_covariance(study.name, study.covariance), True)
    if not study.variance_fields:
        return Figures(terms, estimates, np.eye(len(terms)), False)
    if study.ratios:
        errors = _errors_from_limits(study, sites)
    else:
        errors = [study.se[term] for term in terms] if isinstance(study.se, dict) else study.se or []
    return Figures(
        terms, estimates, checked_covariance(study.name, np.diag(np.square(errors)).tolist()), len(terms) == 1
    )


def checked_covariance(name: str, rows: list[list[float]]) -> Floats:
    matrix: Floats = np.array(rows)
    if not (np.diag(matrix) > 0).all():
        raise SpecError(
            f"The covariance of {name!r} is not positive definite: a variance is zero or negative."
        )
    scales = np.sqrt(np.diag(matrix))
    correlation = matrix / np.outer(scales, scales)
    if not np.allclose(correlation, correlation.T, rtol=0, atol=1e-3):
        raise SpecError(f"The covariance of {name!r} is not symmetric.")
    if np.linalg.eigvalsh((correlation + correlation.T) / 2)[0] <= 1e-12:
        raise SpecError(
            f"The covariance of {name!r} is not positive definite. Check it, or give `se` instead."
        )
    return (matrix + matrix.T) / 2


def _errors_from_limits(study: PublishedStudy, sites: Sites) -> list[float]:
    logs = {term: [math.log(figure) for figure in figures] for term, figures in (study.ratios or {}).items()}
    if lopsided := [
        term for term, (mid, low, high) in logs.items() if abs(low + high - 2 * mid) > 0.3 * (high - low)
    ]:
        sites.warn(
            "limits_not_symmetric",
            f"In {study.name!r}, the limits for {quoted(lopsided)} are far from symmetric on the log scale. "
            "Check them for a slip; their standard error assumes that they are.",
        )
    return [(high - low) / (2 * critical_value(1 - study.level)) for _, low, high in logs.values()]
