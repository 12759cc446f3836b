"""Covariances of a regression quantile, and the cases in which they would mean nothing.

Both rest on the sparsity s = 1/f, the slope of the outcome's quantile function at τ, estimated by a
difference quotient over τ ± h. The robust one is Hendricks and Koenker's sandwich: a kernel estimate of f
borrows density from the body of a skewed outcome, and its intervals are too short in the long tail.
"""

from statistics import NormalDist

import numpy as np

from compute.arrays import Floats
from compute.regression.basis import Basis, Standardised, design_basis
from compute.regression.clusters import clustered_outer
from compute.regression.failure import FitFailure
from compute.regression.quantile import solve_in_basis
from compute.regression.sample import Sample

MIN_ROWS_BEYOND = 5
# Values closer than this share of the residuals' mean size are tied.
TIE_TOLERANCE = 1e-7
# A tie is a point mass, not rounding, if it holds this share of all rows...
MAX_TIED_SHARE = 1 / 3
# ...or this many times the rows on one side of it, as at a floor or a ceiling.
MAX_TIED_PER_ROW_BEYOND = 4
# Hall and Sheather's bandwidth leaves a noisy density, and so intervals that cover too seldom. A wider one
# is steadier, and its bias is towards longer intervals wherever the sparsity is convex.
WIDENING = 1.25
# The window τ ± h reaches at most this share of the way to 0 or 1.
MAX_REACH = 0.9
# The level at which a spread that is linear in the columns is given up for one with their squares.
CURVATURE_LEVEL = 0.01
ROWS_PER_CURVED_COLUMN = 10


def require_rows_beyond(n: int, rank: int, tau: float) -> None:
    """Fail unless the thinner tail is expected to hold MIN_ROWS_BEYOND rows, and one for each coefficient."""
    if round(n * min(tau, 1 - tau), 6) < max(MIN_ROWS_BEYOND, rank):
        raise FitFailure("extreme_quantile")


def quantile_covariances(
    x: Floats, basis: Basis, y: Floats, gamma: Floats, tau: float
) -> tuple[Floats, Floats]:
    """The covariances (rank, rank) of γ, for identical and for heteroscedastic errors. `basis` spans x.

    They are τ(1 − τ) s² (Z'Z)⁻¹ and τ(1 − τ) J⁻¹(Z'Z)J⁻¹, with J = Σ zᵢzᵢ'/sᵢ and Z'Z = nI.
    """
    n, rank = basis.z.shape
    residuals = y - basis.z @ gamma
    tolerance = TIE_TOLERANCE * typical_size(residuals)
    require_no_mass(y - np.quantile(y, tau, method="inverted_cdf"), 1, tolerance)
    require_no_mass(residuals, rank, tolerance)
    tied = np.count_nonzero(np.abs(residuals) <= tolerance) - rank
    h = bandwidth(n, tau, tied / n)
    common = common_sparsity(residuals, rank, tau, h)
    if common <= tolerance:
        raise FitFailure("tied_quantile")
    sparsities = row_sparsities(basis, y, tau, h, common)
    bread = np.linalg.inv((basis.z.T / sparsities) @ basis.z)
    if curved := curved_basis(x, basis, np.abs(residuals) / sparsities, tolerance / sparsities):
        wider = np.linalg.inv((basis.z.T / row_sparsities(curved, y, tau, h, common)) @ basis.z)
        bread = max(bread, wider, key=np.linalg.norm)
    return tau * (1 - tau) * common**2 / n * np.eye(rank), tau * (1 - tau) * n * bread @ bread


def sampled_covariances(
    sample: Sample, plain: Basis, basis: Basis, y: Floats, gamma: Floats, tau: float
) -> tuple[Floats, Floats]:
    """The same two, where `basis` and y are the `plain` rows times their sampling weights.

    A row's sparsity is that of the unweighted rows, and the middle is Σ UU' over the clusters' totals U of
    the scores (τ − 1[rᵢ < 0]) zᵢ (Parente and Santos Silva).
    """
    n, rank = basis.z.shape
    weights = np.ones(n) if sample.weights is None else sample.weights
    y, residuals = y / weights, (y - basis.z @ gamma) / weights
    tolerance = TIE_TOLERANCE * typical_size(residuals)
    require_no_mass(y - np.quantile(y, tau, method="inverted_cdf"), 1, tolerance)
    require_no_mass(residuals, rank, tolerance)
    is_tied = np.abs(residuals) <= tolerance
    h = bandwidth(n, tau, (np.count_nonzero(is_tied) - rank) / n)
    if (common := common_sparsity(residuals, rank, tau, h)) <= tolerance:
        raise FitFailure("tied_quantile")
    inverse = np.linalg.inv((basis.z.T / (weights * row_sparsities(plain, y, tau, h, common))) @ basis.z)
    # A row on the fit has no side. It is given its expected square, and shares nothing with its cluster.
    scores, tied = basis.z * (~is_tied * (tau - (residuals < 0)))[:, None], basis.z[is_tied]
    middle = clustered_outer(scores, sample.clusters) + tau * (1 - tau) * tied.T @ tied
    return tau * (1 - tau) * n * inverse @ inverse, inverse @ middle @ inverse


def curved_basis(x: Floats, basis: Basis, sizes: Floats, tolerance: Floats) -> Basis | None:
    """The design with its columns' squares, if they explain the `sizes` (n,) of the scaled residuals.

    A spread that grows towards both ends of a column looks constant to a linear sparsity, and the slope's
    standard error is then too small. This is a score test on bounded sizes, so heavy tails do not move it.
    """
    from scipy.special import chdtrc  # slow to import, and no other family needs it

    n, rank = basis.z.shape
    curved = design_basis(np.column_stack([np.ones(n), basis.z, Standardised.of(x).centred ** 2]))
    linear = design_basis(np.column_stack([np.ones(n), basis.z]))
    added = curved.z.shape[1] - linear.z.shape[1]
    if not added or n < ROWS_PER_CURVED_COLUMN * (rank + added):
        return None
    bounded = sizes / (sizes + np.median(sizes + tolerance))
    bounded -= bounded.mean()
    if not bounded.any():
        return None
    explained = np.sum(curved.project(bounded) ** 2) - np.sum(linear.project(bounded) ** 2)
    return curved if chdtrc(added, max(0.0, n * explained / bounded.var())) < CURVATURE_LEVEL else None


def typical_size(residuals: Floats) -> float:
    """The median size, which outliers cannot inflate, kept above rounding for when most rows are tied."""
    sizes = np.abs(residuals)
    return float(np.median(sizes) + 1e-3 * sizes.mean())


def require_no_mass(deviations: Floats, forced: int, tolerance: float) -> None:
    """Fail if the deviations (n,) from a quantile pile up at 0, beyond the `forced` ones that any fit has."""
    below, above = int(np.sum(deviations < -tolerance)), int(np.sum(deviations > tolerance))
    tied = len(deviations) - below - above - forced
    if tied > min(MAX_TIED_SHARE * len(deviations), MAX_TIED_PER_ROW_BEYOND * max(1, min(below, above))):
        raise FitFailure("tied_quantile")


def bandwidth(n: int, tau: float, tied_share: float) -> float:
    """WIDENING times Hall and Sheather's h = (1.5 z² φ(q)² / (n(2q² + 1)))^⅓, q = Φ⁻¹(τ), z = Φ⁻¹(0.975).

    For a rounded outcome, h is at least the share tied at the fit, so the window reaches the next values.
    """
    normal = NormalDist()
    q = normal.inv_cdf(tau)
    h: float = (1.5 * (normal.inv_cdf(0.975) * normal.pdf(q)) ** 2 / (n * (2 * q**2 + 1))) ** (1 / 3)
    return min(max(WIDENING * h, tied_share), MAX_REACH * min(tau, 1 - tau))


def common_sparsity(residuals: Floats, rank: int, tau: float, h: float) -> float:
    """(Q(τ + h) − Q(τ − h)) / 2h over the residuals, less the zeros that the fit forces."""
    sizes = np.sort(np.abs(residuals))
    forced = np.count_nonzero(sizes[:rank] <= TIE_TOLERANCE * typical_size(residuals))
    low, high = np.quantile(residuals[np.argsort(np.abs(residuals))[forced:]], [tau - h, tau + h])
    return float(high - low) / (2 * h)


def row_sparsities(basis: Basis, y: Floats, tau: float, h: float, common: float) -> Floats:
    """sᵢ = zᵢ'(γ(τ + h) − γ(τ − h)) / 2h for each row (n,), kept positive."""
    sparsities = basis.z @ (solve_in_basis(basis, y, tau + h) - solve_in_basis(basis, y, tau - h)) / (2 * h)
    # A row on both fits, such as the only one of its category, says nothing of its own spread.
    uninformed = np.abs(sparsities) <= 1e-6 * common
    # Where the two fits nearly cross, 1/sᵢ would swamp J. The floor is the sampling error of an sᵢ, which
    # rests on the 2nh rows between the fits, so it vanishes as n grows.
    n, rank = basis.z.shape
    floor = common * min(1.0, (rank / (2 * n * h)) ** 0.5)
    return np.where(uninformed, common, np.maximum(sparsities, floor))
