"""What the rows and the studies each say, where the rows alone leave some combinations of θ open.

`flat` (P, P) is the projection on to those combinations.
"""

from collections.abc import Sequence

import numpy as np

from compute.arrays import Floats
from compute.pooled import meta
from compute.pooled.density import Density
from compute.pooled.inference import Conflict, Estimated, bordered, flat_projection

_ROUNDING = 1e-9


def reaching(combinations: Floats, flat: Floats) -> list[int]:
    """Which of these combinations (k, P) of θ are left open."""
    lengths = np.linalg.norm(combinations, axis=1)
    return [int(j) for j in np.flatnonzero(np.linalg.norm(combinations @ flat, axis=1) > 1e-6 * lengths)]


def left_open(flat: Floats, densities: Sequence[Density], theta: Floats) -> Floats:
    """The projection on to what the studies leave open too. How precise they are plays no part."""
    slopes = _cleaned(np.vstack([density.expected(theta)[1] for density in densities]))
    slopes /= np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-300)
    known = np.vstack([_settled(flat), slopes])
    return flat_projection(known.T @ known)


def implied_covariance(
    density: Density, information: Floats, variability: Floats, flat: Floats
) -> Floats | None:
    """What a linear study's covariance would be if it had our rows, as in Theorem 2(d).

    None if our rows could not give all its figures.
    """
    varied = np.ix_(density.varied, density.varied)
    values, vectors = np.linalg.eigh(flat[varied])
    directions, rows = vectors[:, values > 1 - _ROUNDING], density.matrix[:, density.varied]
    if reaching(rows, still_flat := directions @ directions.T):
        return None
    influence = np.linalg.solve(information[varied] + (information.max() or 1) * still_flat, rows.T)
    implied: Floats = influence.T @ variability[varied] @ influence
    return implied


def conflicts(
    densities: Sequence[Density], found: Estimated, alone: Estimated, flat: Floats
) -> list[Conflict | None]:
    """Each study against the rows, and against the other studies too if the rows leave anything open.

    All are taken as linear in θ and log σ about the estimate `found`. `alone` is padded to its size.
    """

    def linear(gap: Floats, covariance: Floats, slopes: Floats) -> Density:
        return Density(-gap, covariance, True, _cleaned(slopes), 0 * gap, False, np.ones(len(flat) + 1, bool))

    basis = _settled(bordered(flat, 0.0))
    gap = np.append(found.theta - alone.theta, found.log_sigma - alone.log_sigma)
    rows, studies = linear(basis @ gap, basis @ alone.covariance @ basis.T, basis), []
    for density in densities:
        gap, slopes = density.residuals(found.theta, found.log_sigma)
        studies.append(
            linear(gap, density.covariance if density.supposed is None else density.supposed, slopes)
        )
    if flat.any():
        return [meta.conflict_with_others([*studies, rows], k) for k in range(len(studies))]
    return [meta.conflict_with_others([study, rows], 0) for study in studies]


def _settled(flat: Floats) -> Floats:
    """Orthonormal rows that span all that is not open."""
    values, vectors = np.linalg.eigh(flat)
    return _cleaned(vectors[:, values < 0.5].T)


def _cleaned(rows: Floats) -> Floats:
    """A test of rank scales each column, and would take one of rounding errors for information."""
    return np.where(np.abs(rows) > _ROUNDING * np.abs(rows).max(axis=1, keepdims=True), rows, 0.0)
