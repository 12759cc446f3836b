"""The parts of the calibration equation (4) that do not depend on β."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from compute.arrays import Bools, Floats
from compute.htlgmm.externals import Reduced
from compute.htlgmm.glm import finite_fit
from compute.newton import floored_inverse
from compute.regression.links import mean, slope
from compute.regression.sample import Sample

# How far, in logits or in the outcome's standard deviations, the paper's θ̃ may put the linear predictor
# from the one that fits the main rows, before the expansion behind Lemma 1 stops being accurate.
MAX_DRIFT = 0.5


@dataclass(frozen=True)
class Calibration:
    """Every study's equations side by side, q in all.

    z, `fitted` and `influence` are (n, q): each equation's column, the mean μ(x_R'θ̃) of its reduced model,
    and the weight Γ_za Γ^{a,x_R} x_R by which a row's residual moves it through θ̂_A. `noise` (q, q) is the
    covariance that the external estimates add to the equations' means, and `gamma` (q, q) is minus the
    means' derivative in those estimates. For Cox, `fitted` holds the reduced model's score residuals for
    z − influence.
    """

    z: Floats
    fitted: Floats
    influence: Floats
    noise: Floats
    gamma: Floats

    @classmethod
    def stacked(cls, parts: Sequence["Calibration"], rows: int) -> "Calibration":
        """Studies are independent of each other, and are linked only through the main rows."""
        if not parts:
            none = np.zeros((rows, 0))
            return cls(none, none, none, np.zeros((0, 0)), np.zeros((0, 0)))
        if len(parts) == 1:
            return parts[0]
        return cls(
            np.hstack([part.z for part in parts]),
            np.hstack([part.fitted for part in parts]),
            np.hstack([part.influence for part in parts]),
            block_diag(*(part.noise for part in parts)),
            block_diag(*(part.gamma for part in parts)),
        )


def profiled_calibration(family: str, sample: Sample, reduced: Reduced, rows: Bools) -> Calibration:
    """On these rows, with θ̂_A fitted while θ_Z is held at the external estimate.

    That needs no fit of θ_Z at the main site, which may be separated, and no origin for z.
    """
    a, z = reduced.a[rows], sample.x[:, reduced.shared][rows]
    offset = z @ reduced.estimates
    own = reduced.own
    start = None if own is None or own.lost else own.coefficients[: a.shape[1]]
    eta = a @ finite_fit(family, Sample(a, sample.y[rows], offset), start) + offset
    weights = slope(family, eta)[:, None]
    influence = a @ (floored_inverse(a.T @ (weights * a)) @ (a.T @ (weights * z)))
    gamma = (z - influence).T @ (weights * z) / len(z)
    return Calibration(
        z, repeated(mean(family, eta), z), influence, gamma @ reduced.covariance @ gamma.T, gamma
    )


def joint_calibration(family: str, sample: Sample, reduced: Reduced, means: Floats) -> Calibration | None:
    """The paper's, on all rows: θ̂_A comes from (5), and z keeps its origin, at −`means` (p,).

    None if (5) has no solution, or if θ̂_A and the external θ_Z make a poor pair, as when z is far from 0.
    """
    if reduced.own is None or reduced.own.lost:
        return None
    a, z = reduced.a, sample.x[:, reduced.shared] + means[reduced.shared]
    x, size = np.hstack([a, z]), a.shape[1]
    change = z @ (reduced.estimates - reduced.own.coefficients[size:])
    if np.sqrt(np.mean((a @ np.linalg.lstsq(a, change)[0]) ** 2)) > MAX_DRIFT:
        return None
    eta = np.hstack([a, sample.x[:, reduced.shared]]) @ reduced.own.coefficients + change
    gamma = x.T @ (slope(family, eta)[:, None] * x) / len(x)
    influence = x @ (floored_inverse(gamma)[:, :size] @ gamma[:size, size:])
    noise = gamma[size:, size:] @ reduced.covariance @ gamma[size:, size:]
    return Calibration(z, repeated(mean(family, eta), z), influence, noise, gamma[size:, size:])


def repeated(values: Floats, z: Floats) -> Floats:
    """The values (n,) once for each column of z."""
    return np.broadcast_to(values[:, None], z.shape)
