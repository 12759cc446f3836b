"""One site's regression: whatever its rows can estimate, with model-based and robust covariances."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from compute.arrays import Floats
from compute.evaluation import Likelihood
from compute.newton import Minimum, floored_inverse, minimise
from compute.regression.basis import ROUNDING, Basis, design_basis, is_constant, orthonormalised
from compute.regression.clusters import clustered_outer
from compute.regression.cox import events_of, ever_at_risk
from compute.regression.failure import Cause, FitFailure
from compute.regression.likelihoods import likelihood
from compute.regression.quantile import solve_in_basis
from compute.regression.quantile_covariance import (
    quantile_covariances,
    require_rows_beyond,
    sampled_covariances,
)
from compute.regression.risk_groups import has_risk_groups, risk_groups
from compute.regression.sample import Sample
from compute.regression.separation import (
    diverging_columns,
    limiting_strata,
    longest_row,
    perfectly_predicted,
    rules_out_separation,
)
from compute.regression.strata import Stratified

# Newton's method needs far fewer steps than QUICK_STEPS unless the data are separated, or nearly so.
QUICK_STEPS = 20
PATIENT_STEPS = 200
# Residuals below this share of the outcome's spread leave no error to estimate a variance from.
PERFECT_FIT = 1e-8
# Past this condition number, the inverse information has too few correct digits to report.
MAX_CONDITION = 1e14
# What is left of a diverged Cox fit must not be a few patients, whom its coefficients would describe.
LEAST_EVENTS_LEFT = 5
LEAST_ROWS_LEFT_PER_COLUMN = 5


@dataclass(frozen=True)
class Fit:
    """Coefficients (p,) and their covariances (p, p) in the data's own units, all finite.

    `lost` gives the cause for each column that these rows cannot estimate; its entries are 0.
    """

    coefficients: Floats
    model_covariance: Floats
    robust_covariance: Floats
    lost: Mapping[int, Cause]


def fit_model(family: str, sample: Sample, tau: float = 0.5) -> Fit:
    """Fit "gaussian", "binomial", "poisson", "cox" or "quantile" (at `tau`), or raise FitFailure."""
    if sample.weights is not None:
        sample = replace(sample, weights=sample.weights / sample.weights.mean())
    match family:
        case "gaussian":
            return fit_gaussian(sample)
        case "binomial" | "poisson":
            return fit_glm(family, sample)
        case "cox":
            return fit_cox(sample)
        case "quantile":
            return fit_quantile(sample, tau)
    raise ValueError(f"unknown family {family!r}")


def fit_gaussian(sample: Sample) -> Fit:
    """Least squares, with the covariances RSS / (n − rank) · (X'X)⁻¹ and HC0."""
    y, basis = continuous_outcome(sample), estimable_basis(sample.x)
    require_error(y, basis)
    y, basis = weighted(y, basis, None if sample.weights is None else np.sqrt(sample.weights))
    n, rank = basis.z.shape
    gamma = basis.project(y)
    # Residuals of order 1 can be squared whatever the outcome's units.
    residuals = y - basis.z @ gamma
    scale = float(np.abs(residuals).max())
    residuals /= scale
    scores = basis.z * (residuals / n)[:, None]
    model = residuals @ residuals / (n - rank) / n * np.eye(rank)
    return in_data_units(
        scale * basis.transform, basis.lost, gamma / scale, model, clustered_outer(scores, sample.clusters)
    )


def weighted(y: Floats, basis: Basis, factors: Floats | None) -> tuple[Floats, Basis]:
    """With each row multiplied by its factor (n,), which turns a weighted loss into a plain one."""
    if factors is None:
        return y, basis
    z, triangle = orthonormalised(basis.z * factors[:, None])
    return y * factors, Basis(z, basis.transform @ np.linalg.inv(triangle), basis.lost)


def fit_quantile(sample: Sample, tau: float) -> Fit:
    """Quantile regression, with the covariances for identical and for heteroscedastic errors."""
    if not 0 < tau < 1:
        raise ValueError("tau must lie strictly between 0 and 1")
    y, basis = continuous_outcome(sample), estimable_basis(sample.x)
    require_error(y, basis)
    require_rows_beyond(len(y), basis.z.shape[1], tau)
    scale = float(np.ptp(y))
    plain, (y, basis) = basis, weighted(y, basis, sample.weights)
    gamma = solve_in_basis(basis, y, tau) / scale
    if sample.weights is None and sample.clusters is None:
        model, robust = quantile_covariances(sample.x, basis, y / scale, gamma, tau)
    else:
        model, robust = sampled_covariances(sample, plain, basis, y / scale, gamma, tau)
    return in_data_units(scale * basis.transform, basis.lost, gamma, model, robust)


def fit_glm(family: str, sample: Sample) -> Fit:
    """The logistic or Poisson maximum likelihood estimate, extended to separated data."""
    if not sample.y.any() or (family == "binomial" and sample.y.all()):
        raise FitFailure("no_events")
    if is_constant(sample.y) and (sample.offset is None or is_constant(sample.offset)):
        raise FitFailure("constant_outcome")
    basis = estimable_basis(sample.x)
    while True:
        standard = replace(sample, x=basis.z)
        start = basis.project(crude_predictor(family, sample, float(sample.y.mean())))
        minimum = minimise(likelihood(family, standard).evaluate, start, QUICK_STEPS)
        if rules_out_separation(minimum.evaluation, len(basis.z), longest_row(basis.z)):
            break
        predicted = perfectly_predicted(family, standard)
        if not predicted.any():
            break
        # In the limit these rows add nothing to the likelihood, and the others determine what is finite.
        sample = sample.rows(~predicted)
        basis = basis_after_separation(sample.x, basis)
    return likelihood_fit(_in_coordinates(family, standard), minimum, basis)


def fit_cox(sample: Sample) -> Fit:
    """Cox regression, with Lin and Wei's robust covariance, extended to a monotone likelihood."""
    if has_risk_groups(sample):
        return _fit_grouped_cox(sample)
    sample = sample.rows(ever_at_risk(sample))
    if not len(sample.y):
        raise FitFailure("no_events")
    # These rows are the first risk set, which holds all the others: what is constant here is so in each.
    basis = estimable_basis(sample.x, baseline=True)
    standard = replace(sample, x=basis.z)
    start = basis.project(net_of_offset(np.zeros(len(sample.y)), sample))
    minimum = minimise(likelihood("cox", standard).evaluate, start, QUICK_STEPS)
    if not rules_out_separation(minimum.evaluation, len(basis.z), longest_row(basis.z)) and (
        columns := diverging_columns(sample, basis)
    ):
        return _fit_diverged_cox(sample, basis, columns)
    return likelihood_fit(_in_coordinates("cox", standard), minimum, basis)


def _fit_grouped_cox(sample: Sample) -> Fit:
    """With strata or late entry. Separation is detected, but the other coefficients are not recovered."""
    if not (groups := risk_groups(sample)):
        raise FitFailure("no_events")
    # A group has a baseline of its own, so a column that is constant within each becomes exactly zero.
    basis = estimable_basis(np.vstack([sample.x[rows] - sample.x[rows[0]] for rows in groups]), baseline=True)
    standard = replace(sample.rows(np.concatenate(groups)), x=basis.z)
    evaluate = likelihood("cox", standard).evaluate
    minimum = minimise(evaluate, np.zeros(basis.z.shape[1]), PATIENT_STEPS)
    if not rules_out_separation(minimum.evaluation, len(basis.z), longest_row(basis.z)):
        flattest = basis.transform @ np.linalg.eigh(minimum.evaluation.hessian)[1][:, 0]
        movement = np.abs(flattest) * np.ptp(sample.x, axis=0)
        raise FitFailure("separation", tuple(np.flatnonzero(movement > movement.max() / 10).tolist()))
    return likelihood_fit(_in_coordinates("cox", standard), minimum, basis)


def _fit_diverged_cox(sample: Sample, before: Basis, diverging: tuple[int, ...]) -> Fit:
    """In the limit the likelihood is a stratified one, whose maximum gives the finite coefficients."""
    strata = [rows for rows in limiting_strata(sample, before) if len(rows) > 1]
    events = sum(int(events_of(sample)[rows].sum()) for rows in strata)
    if events < LEAST_EVENTS_LEFT or sum(map(len, strata)) < LEAST_ROWS_LEFT_PER_COLUMN * sample.x.shape[1]:
        raise FitFailure("separation", diverging)
    # A stratum has a baseline of its own, so a column that is constant within each becomes exactly zero.
    x = np.vstack([sample.x[rows] - sample.x[rows[0]] for rows in strata])
    basis = design_basis(x, baseline=True)
    if not basis.has_estimable_column:
        raise FitFailure("separation", diverging)
    lost: dict[int, Cause] = dict.fromkeys(basis.lost, "separation")
    blocks = np.split(basis.z, np.cumsum([len(rows) for rows in strata])[:-1])
    parts = [replace(sample.rows(rows), x=z) for rows, z in zip(strata, blocks, strict=True)]

    def changed(change: Floats) -> Likelihood:
        return Stratified([likelihood("cox", replace(part, x=part.x @ change)) for part in parts])

    size = basis.z.shape[1]
    minimum = minimise(changed(np.eye(size)).evaluate, np.zeros(size), QUICK_STEPS)
    return likelihood_fit(changed, minimum, replace(basis, lost=lost | dict(before.lost)))


def net_of_offset(values: Floats, sample: Sample) -> Floats:
    return np.asarray(values if sample.offset is None else values - sample.offset, dtype=np.float64)


def continuous_outcome(sample: Sample) -> Floats:
    """y − offset (n,), which must vary."""
    y = net_of_offset(sample.y, sample)
    if not len(y) or is_constant(y):
        raise FitFailure("constant_outcome")
    return y


def require_error(y: Floats, basis: Basis) -> None:
    """Fail if the design reproduces y (n,), since every standard error would be 0."""
    error = np.abs(y - basis.z @ basis.project(y)).max()
    if basis.z.shape[1] >= len(y) or error <= PERFECT_FIT * np.ptp(y) + ROUNDING * np.abs(y).max():
        raise FitFailure("perfect_fit")


def estimable_basis(x: Floats, *, baseline: bool = False) -> Basis:
    """The design's basis, provided that it identifies some coefficient."""
    basis = design_basis(x, baseline=baseline)
    if not basis.has_estimable_column:
        raise FitFailure("no_variation", tuple(basis.lost))
    return basis


def basis_after_separation(x: Floats, before: Basis) -> Basis:
    """The basis of the rows x that remain. A column lost only now is lost to separation."""
    basis = design_basis(x) if len(x) else None
    if basis is None or not basis.has_estimable_column:
        blamed = (j for j in range(x.shape[1]) if before.lost.get(j, "separation") == "separation")
        raise FitFailure("separation", tuple(blamed))
    lost: dict[int, Cause] = dict.fromkeys(basis.lost, "separation")
    return replace(basis, lost=lost | dict(before.lost))


def crude_predictor(family: str, sample: Sample, mean: float) -> Floats:
    """A fit starts as near to this (n,) as it can, so that a large offset costs no steps."""
    return net_of_offset(
        np.log((sample.y + (mean or 1)) / 2) if family == "poisson" else 2 * sample.y - 1, sample
    )


def _in_coordinates(family: str, standard: Sample) -> Callable[[Floats], Likelihood]:
    return lambda change: likelihood(family, replace(standard, x=standard.x @ change))


def likelihood_fit(changed: Callable[[Floats], Likelihood], minimum: Minimum, basis: Basis) -> Fit:
    """Finish a fit whose maximum is known to exist. The covariances are H⁻¹ and H⁻¹(Σ uᵢuᵢ')H⁻¹.

    `changed` gives the likelihood on the basis times a matrix.
    """
    if not minimum.converged:
        minimum = minimise(changed(np.eye(minimum.point.size)).evaluate, minimum.point, PATIENT_STEPS)
    values, vectors = np.linalg.eigh(minimum.evaluation.hessian)
    if not minimum.converged or values[0] <= max(values[-1], 1.0) / MAX_CONDITION:
        raise FitFailure("not_converged")
    # The sandwich squares H's condition number, which one wild covariate value can make huge. So it is
    # formed in coordinates where H is close to the identity.
    whitening = vectors / np.sqrt(values)
    loss = changed(whitening)
    point = np.sqrt(values) * (minimum.point @ vectors)
    model = floored_inverse(loss.evaluate(point, 2).hessian)
    robust = model @ loss.score_outer(point) @ model
    if np.trace(robust) <= PERFECT_FIT**2:
        separated = tuple(j for j, cause in basis.lost.items() if cause == "separation")
        raise FitFailure("separation" if separated else "perfect_fit", separated)
    return in_data_units(basis.transform @ whitening, basis.lost, point, model, robust)


def in_data_units(
    transform: Floats, lost: Mapping[int, Cause], gamma: Floats, model: Floats, robust: Floats
) -> Fit:
    """β = Tγ and TVT' for each covariance V, given the transform T (p, rank)."""
    transform = transform.copy()
    transform[list(lost)] = 0
    # Units near 1e±154 can give a variance that no float holds, which the check below reports.
    with np.errstate(over="ignore", invalid="ignore"):
        estimates = transform @ gamma, congruent(transform, model), congruent(transform, robust)
    fit = Fit(*estimates, lost)
    underflowed = np.count_nonzero(np.diag(fit.model_covariance) == 0) > len(lost)
    if underflowed or not all(np.isfinite(values).all() for values in estimates):
        raise FitFailure("not_converged")
    return fit


def congruent(transform: Floats, covariance: Floats) -> Floats:
    """TVT' (p, p), formed from a square root of V so that rounding cannot make a variance negative."""
    values, vectors = np.linalg.eigh(covariance)
    root: Floats = transform @ (vectors * np.sqrt(np.maximum(values, 0)))
    return root @ root.T
