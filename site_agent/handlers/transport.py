"""The primary and the external sites' tasks in `transport`."""

from dataclasses import replace
from typing import Any

import numpy as np

from compute.regression.sample import Sample
from compute.seeds import random_stream
from compute.transport.estimate import Moments
from compute.transport.rows.cross_fitting import Aim, cross_fit, primary_only
from compute.transport.rows.overlap import balance, require_overlap
from compute.transport.rows.smooth import with_splines
from protocol.transport import (
    ArmBalance,
    CrossFitPrimary,
    CrossFits,
    RowMoments,
    ScoreMoments,
    SummariseScores,
    TransportTask,
)
from site_agent.faults import naming_columns
from site_agent.rows import Rows


def cross_fit_primary(task: CrossFitPrimary, rows: Rows) -> CrossFits:
    sample, aim = (
        _sample(task, rows),
        Aim(task.external_rows, np.array(task.external_means), task.combined, task.weighted),
    )
    with naming_columns(task.design, task.columns):
        require_overlap(sample, aim)
        fits = [cross_fit(sample, aim, random_stream(task.seed, repeat)) for repeat in range(task.repeats)]
        balances = [balance(sample, arm, aim) for arm in fits[0].arms]
        alone = primary_only(sample, fits[0], random_stream(task.seed, "primary only"))
    rows.vet_weights(lambda: max(arm.largest_share for arm in balances))
    return CrossFits(
        rows=len(sample.y),
        terms=[_moments(fit.primary) for fit in fits],
        scores=[fit.score.tolist() for fit in fits],
        arms=[
            ArmBalance(**vars(b) | {"before": b.before.tolist(), "after": b.after.tolist()}) for b in balances
        ],
        primary_only=_moments(alone),
    )


def summarise_scores(task: SummariseScores, rows: Rows) -> ScoreMoments:
    x, scores = _sample(task, rows).x, np.array(task.scores)
    values = scores[:, :1] + scores[:, 1:] @ x.T
    moments = [
        RowMoments(mean=row.mean(), variance=row.var(ddof=min(1, row.size - 1)))
        for row in map(rows.vetted, values)
    ]
    return ScoreMoments(rows=len(x), moments=moments)


def _sample(task: TransportTask[Any], rows: Rows) -> Sample:
    sample = rows.standardised(task.design, task.standardised)
    return replace(sample, x=with_splines(sample.x[:, task.columns], task.smooth))


def _moments(moments: Moments) -> RowMoments:
    return RowMoments(mean=moments.mean, variance=moments.variance)
