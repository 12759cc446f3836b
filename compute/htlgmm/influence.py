"""How the estimates move with the external studies' figures."""

from collections.abc import Sequence

import numpy as np

from compute.arrays import Floats, Ints
from compute.borrowing import Influence, Leverage, leverage
from compute.htlgmm.externals import External, Reduced
from compute.htlgmm.standard import Standard


def external_leverage(
    standard: Standard, columns: Ints, slopes: Floats, studies: Sequence[tuple[External, Reduced]]
) -> Leverage:
    """In the data's units, from ∂β/∂θ (s, q) of these s standardised `columns`, the studies side by side."""
    size = len(standard.scales)
    moves = np.zeros((size, slopes.shape[1]))
    moves[columns] = slopes
    moves[0] -= standard.means @ moves
    moves *= standard.units[:, None]
    ends = np.cumsum([len(reduced.shared) for _, reduced in studies])
    influences = (
        Influence(
            block @ reduced.merge / standard.units[external.columns],
            np.sqrt(np.diag(external.covariance)),
            external.columns.tolist(),
        )
        for block, (external, reduced) in zip(np.hsplit(moves, ends[:-1]), studies, strict=True)
    )
    return leverage(influences, size)
