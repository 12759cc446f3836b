"""How many rows a coefficient really rests on. A flag that 12 patients have rests on about 12."""

import numpy as np

from compute.arrays import Bools, Floats
from coordinator.design.agreement import Agreement

# A sum of squares weighted by a normal column is as noisy as a plain one over a third of the rows.
_CONTINUOUS_SHARE = 1 / 3


def flag_columns(agreement: Agreement, sites: list[str]) -> Bools:
    """Which columns of the design have the variance of 0s and 1s."""
    rows = np.array([agreement.facts[site].rows for site in sites])
    means = np.array([agreement.column_scales([site])[0] for site in sites])
    centres, within = agreement.column_scales(sites)
    between = rows @ (means - centres) ** 2 / rows.sum()
    # The spread of a column that is constant at each site is already the one between them.
    binary = centres * (1 - centres)
    is_flag: Bools = np.isclose(within**2 + between, binary, 1e-6, 0) | np.isclose(between, binary, 1e-6, 0)
    return is_flag


def supporting_shares(agreement: Agreement, sites: list[str], is_flag: Bools) -> Floats:
    """For each column of the design, the share of the rows that decide its variance.

    For a column of 0s and 1s, that is the smaller of the two groups that it compares.
    """
    shares = np.ones(len(agreement.origins))
    rows, centres = sum(agreement.facts[site].rows for site in sites), agreement.column_scales(sites)[0]
    for j in agreement.slopes:
        if not is_flag[j]:
            shares[j] = _CONTINUOUS_SHARE
            continue
        levels = [k for k in agreement.slopes if agreement.origins[k] == agreement.origins[j]]
        reference = 1 - centres[levels].sum()
        shares[j] = min(centres[j], reference) if reference * rows > 0.5 else centres[j]
    return shares
