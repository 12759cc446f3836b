"""The rows and columns on which a source can compare its two treatment arms."""

from dataclasses import dataclass

import numpy as np

from compute.arrays import Bools, Floats
from compute.regression.basis import RANK_TOLERANCE
from compute.regression.failure import FitFailure
from compute.regression.fit import fit_model
from compute.regression.sample import Sample
from compute.regression.separation import perfectly_predicted

_MOST_SHARE = 0.2
_NO_GAP = 1e-6


@dataclass(frozen=True)
class Support:
    rows: Bools
    columns: Bools
    extrapolated: tuple[int, ...]
    """The columns left out in which the target has some patients unlike any of these rows."""


def common_support(sample: Sample, means: Floats, steps: Floats) -> Support:
    """Without the rows of a level that only one arm has, and the columns that the rest cannot tell apart.

    The target's patients in such a level are then taken for another level's. That is allowed for a share of
    up to 2/√n, which keeps the bias below a standard error unless the level changes the effect by more than
    the outcome's standard deviation. `steps` (p,) is the gap between the two values of each column that
    marks a level, and 0 for a number. For a number, the square of its standardised gap stands for the
    share, as it does for a rare flag.
    """
    rows = _in_both_arms(sample)
    x = sample.x[rows]
    columns = spanning_columns(x)
    left_out = np.flatnonzero(~columns)
    relations = np.linalg.lstsq(x[:, columns], x[:, left_out], rcond=None)[0]
    gaps = np.abs(means[left_out] - means[columns] @ relations)
    shares = np.divide(gaps, steps[left_out], out=gaps**2, where=steps[left_out] > 0)
    extrapolated = tuple(left_out[gaps > _NO_GAP].tolist())
    if shares.sum() > min(_MOST_SHARE, 2 / len(x) ** 0.5):
        raise FitFailure("no_overlap" if rows.all() else "separation", extrapolated)
    return Support(rows, columns, extrapolated)


def _in_both_arms(sample: Sample) -> Bools:
    assert sample.treated is not None
    treatment = Sample(sample.x, 1.0 * sample.treated)
    if "separation" in fit_model("binomial", treatment).lost.values():
        return ~perfectly_predicted("binomial", treatment)
    return np.ones(len(sample.y), dtype=bool)


def spanning_columns(x: Floats) -> Bools:
    """The columns of a standardised x (n, p), ones first, that are no combination of earlier ones."""
    rest = np.linalg.qr(x, mode="r") / len(x) ** 0.5
    kept = np.zeros(x.shape[1], dtype=bool)
    for j, size in enumerate(np.linalg.norm(rest, axis=0)):
        if (length := np.linalg.norm(rest[:, j])) > RANK_TOLERANCE * max(size, 1):
            kept[j], direction = True, rest[:, j] / length
            rest -= np.outer(direction, direction @ rest)
    return kept
