"""Lay out a pooled analysis, and warn of studies that conflict with it."""

from collections.abc import Mapping, Sequence

import numpy as np

from compute.arrays import Floats
from compute.borrowing import Influence, Leverage, leverage
from compute.normal import NormalEstimate
from compute.pooled.inference import Conflict, Estimated, own_intercept, sensitivities
from coordinator.details import StudyTest
from coordinator.plan import Sites, normal_row
from coordinator.plans.pooled.externals.studies import Study
from protocol.result import Estimate
from protocol.spelling import own_intercept_name
from protocol.wording import listing

_CONFLICT_LEVEL = 0.05


def coefficient_rows(
    names: Sequence[str], transform: Floats, found: Estimated, studies: Sequence[Study], alpha: float
) -> list[Estimate]:
    """The model's coefficients, then the studies' own intercepts."""
    errors = np.sqrt(np.einsum("ij,ij->i", transform @ found.covariance[:-1, :-1], transform))
    values = {
        name: NormalEstimate(estimate, se, found.freedom)
        for name, estimate, se in zip(names, (transform @ found.theta).tolist(), errors.tolist(), strict=True)
    }
    values |= {own_intercept_name(s.name): own_intercept(s.own, s.density, found) for s in studies if s.own}
    return [normal_row(name, value, alpha) for name, value in values.items()]


def leverage_of(
    studies: Sequence[Study], transform: Floats, found: Estimated, information: Floats
) -> Leverage:
    """On the model's coefficients. `information` is the rows' own, bordered."""
    influences, inverse = [], np.linalg.inv(transform)
    moved = sensitivities(found, information, [study.density for study in studies])
    for study, slopes in zip(studies, moved, strict=True):
        # A figure for ten years of age, or a probit's, is put into the units of its coefficient.
        weights = study.density.residuals(found.theta, found.log_sigma)[1][:, :-1] @ inverse
        units = np.array([1.0 if j is None else abs(weights[k, j]) for k, j in enumerate(study.targets)])
        units[units == 0] = 1
        errors = np.sqrt(np.diag(study.density.covariance))
        influences.append(Influence(transform @ slopes * units, errors / units, study.targets))
    return leverage(influences, len(transform))


def report_conflicts(
    conflicts: Mapping[str, Conflict | None], against: str, sites: Sites
) -> dict[str, StudyTest | None]:
    """The `externals` entry of the details. The level is shared among the studies."""
    tested = {name: test for name, test in conflicts.items() if test}
    if failed := [
        f"{name!r} (p = {t.p_value:.1g})"
        for name, t in tested.items()
        if t.p_value < _CONFLICT_LEVEL / len(tested)
    ]:
        sites.warn(
            "external_conflict",
            f"These external studies conflict with {against}: {listing(failed)}. The estimates are biased if "
            "a study has other units, codings or covariates, or its population has other coefficients.",
        )
    return {
        name: StudyTest(statistic=test.statistic, df=test.freedom, p_value=test.p_value) if test else None
        for name, test in conflicts.items()
    }
