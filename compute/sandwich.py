"""What to use in place of a sandwich covariance that rests on very few rows in some direction."""

import numpy as np

from compute.arrays import Floats

_COLLAPSED = 0.25


def steady_sandwich(model: Floats, robust: Floats) -> Floats:
    """The sandwich covariance, or its meat beside the information, mended wherever it has collapsed.

    A row that alone determines a direction has no residual, so HC0 sees no variance there. Where the
    sandwich is under a quarter of the model's variance, and of its own mean share of that, it is replaced
    by the model's times that mean share (at least 1). Otherwise it is returned untouched.
    """
    units, root, ratios, directions = _relative(model, robust)
    collapsed = ratios < _COLLAPSED * min(1.0, ratios.mean())
    lift = root @ directions[:, collapsed] * np.sqrt(max(1.0, ratios.mean()) - ratios[collapsed])
    steady: Floats = robust + lift @ lift.T * units
    return steady


def scaled_like(model: Floats, robust: Floats) -> Floats:
    """The model's covariance, times the sandwich's mean share of it: a quasi-likelihood variance."""
    scaled: Floats = model * _relative(model, robust)[2].mean() if model.any() else model
    return scaled


def _relative(model: Floats, robust: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The entries' units, a root of the model's matrix in those, and the sandwich's eigenpairs beside it."""
    errors = np.sqrt(np.maximum(np.diag(model), 0))
    errors[errors == 0] = 1
    units = np.outer(errors, errors)
    values, vectors = np.linalg.eigh(model / units)
    kept = values > 1e-12 * values[-1]
    root, whitening = vectors[:, kept] * values[kept] ** 0.5, vectors[:, kept] / values[kept] ** 0.5
    ratios, directions = np.linalg.eigh(whitening.T @ (robust / units) @ whitening)
    return units, root, ratios, directions
