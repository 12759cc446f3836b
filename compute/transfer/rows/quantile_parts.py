"""A quantile source whose rows can be visited only a part at a time."""

import numpy as np

from compute.arrays import Floats
from compute.regression import in_parts
from compute.regression.basis import design_basis
from compute.regression.failure import FitFailure
from compute.regression.fit import net_of_offset
from compute.regression.quantile_covariance import require_rows_beyond
from compute.regression.sample import Sample
from compute.seeds import random_stream
from compute.transfer.chart import Chart
from compute.transfer.rows.local_fit import Parts
from compute.transfer.rows.quantile_loss import QuantileLoss

_CELLS_FOR_TIES = 2**22
"""Whether outcomes are tied at the quantile is no sum over rows, so it is judged on a random few."""


def quantile_parts(samples: in_parts.Parts, survey: in_parts.Survey, chart: Chart, tau: float) -> Parts:
    """Raises FitFailure where the loss on all rows at once would."""
    rows = survey.cloud.rows
    if lost := design_basis(survey.stand_ins).lost:
        raise FitFailure("no_variation", tuple(lost))
    require_rows_beyond(rows, chart.size, tau)
    survey.require_varied_outcome()

    def thinned(sample: Sample) -> Floats:
        kept = random_stream(0, "ties").random(len(sample.y)) < _CELLS_FOR_TIES / (rows * chart.size)
        return np.column_stack([sample.x[kept], net_of_offset(sample.y, sample)[kept]])

    few = np.vstack(samples(thinned))
    if QuantileLoss(Sample(few[:, :-1], few[:, -1]), chart, tau, is_part=True).is_lumpy():
        raise FitFailure(QuantileLoss.lumpiness)
    return Parts(
        QuantileLoss,
        chart,
        rows,
        lambda use: samples(lambda part: use(QuantileLoss(part, chart, tau, is_part=True))),
    )
