"""A correction for a sandwich covariance that rests on very few rows in some direction."""

import numpy as np

from compute.arrays import Floats

_COLLAPSED = 0.25
_COLLAPSED_IN_CLUSTERS = 1e-6
"""Within clusters, or at a site of light weights, a sandwich may rightly be far below the model's."""


def steady_sandwich(model: Floats, robust: Floats, is_sampled: bool = False) -> Floats:
    """The sandwich covariance, or its meat beside the information, mended wherever it has collapsed.

    A row that alone determines a direction has no residual, so HC0 sees no variance there. Where the
    sandwich is under a quarter of the model's variance, and of its own mean share of that, it is replaced
    by the model's times that mean share (at least 1). Otherwise it is returned untouched.
    """
    errors = np.sqrt(np.diag(model))
    errors[errors == 0] = 1
    units = np.outer(errors, errors)
    values, vectors = np.linalg.eigh(model / units)
    kept = values > 1e-12 * values[-1]
    root, whitening = vectors[:, kept] * values[kept] ** 0.5, vectors[:, kept] / values[kept] ** 0.5
    ratios, directions = np.linalg.eigh(whitening.T @ (robust / units) @ whitening)
    collapsed = ratios < (_COLLAPSED_IN_CLUSTERS if is_sampled else _COLLAPSED) * min(1.0, ratios.mean())
    lift = root @ directions[:, collapsed] * np.sqrt(max(1.0, ratios.mean()) - ratios[collapsed])
    steady: Floats = robust + lift @ lift.T * units
    return steady
