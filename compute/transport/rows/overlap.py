"""Whether the primary rows can stand for the population at all, and how well the weights make them."""

from dataclasses import dataclass

import numpy as np

from compute.arrays import Floats
from compute.regression.failure import FitFailure
from compute.regression.sample import Sample
from compute.transport.rows.cross_fitting import Aim, Arm, arms_of
from compute.weighting import Reach, effective_size, largest_share

_LEAST_ARM = 20
_LEAST_EFFECTIVE = 5
_HOPELESS_IMBALANCE = 0.5


@dataclass(frozen=True)
class Balance:
    before: Floats
    """The arm's means less the population's (d,), in the primary site's standard deviations."""
    after: Floats
    chance: float
    """About the largest imbalance that chance alone would leave."""
    rows: int
    effective_size: float
    largest_share: float


def require_overlap(sample: Sample, aim: Aim, reach: Reach) -> None:
    for rows in arms_of(sample).values():
        if rows.sum() < _LEAST_ARM:
            raise FitFailure("small_arm")
        if aim.weighted and (outside := reach.outside(sample.x[rows], aim.external_means)):
            raise FitFailure("no_overlap", outside)


def balance(sample: Sample, arm: Arm, aim: Aim) -> Balance:
    """Of the columns that have external means. Raises FitFailure if the weights could not do their job."""
    x = sample.x[:, : aim.external_means.size]
    share = aim.combined * len(x) / (len(x) + aim.external_rows)
    population = share * x.mean(axis=0) + (1 - share) * aim.external_means
    effective = effective_size(arm.weights)
    after = arm.weights @ x[arm.rows] - population
    chance = float(np.sqrt((2 * np.log(2 * after.size) + 2) * (1 / effective + 1 / aim.external_rows)))
    if aim.weighted and (effective < _LEAST_EFFECTIVE or np.abs(after).max() > _HOPELESS_IMBALANCE + chance):
        raise FitFailure(
            "no_overlap", tuple(np.flatnonzero(np.abs(after) >= np.abs(after).max() / 2).tolist())
        )
    return Balance(
        x[arm.rows].mean(axis=0) - population,
        after,
        chance,
        arm.weights.size,
        effective,
        largest_share(arm.weights),
    )
