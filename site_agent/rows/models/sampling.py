"""Read a model's sampling weights and its clusters."""

import numpy as np

from compute.arrays import Bools, Floats, Ints
from site_agent.guards.faults import SiteFault
from site_agent.rows.table import NumberColumn, TextColumn


def weightless(column: NumberColumn | TextColumn) -> Bools:
    """A row of no weight is in no sum, so it must be in no count either."""
    if isinstance(column, TextColumn):
        return np.zeros(column.codes.size, np.bool_)
    return np.asarray(column.values == 0)


def check_weights(weights: Floats | None, name: str) -> None:
    """`weights` is None if the column was read as a category."""
    if weights is None:
        raise SiteFault("not_numeric", name)
    if weights.min() <= 0:
        raise SiteFault("negative_weights", name)


def cluster_codes(column: NumberColumn | TextColumn) -> Ints:
    return (
        column.codes if isinstance(column, TextColumn) else np.unique(column.values, return_inverse=True)[1]
    )
