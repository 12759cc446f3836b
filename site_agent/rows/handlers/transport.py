"""The primary and the external sites' tasks in `transport`."""

import operator
from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from compute.regression.sample import Sample
from compute.seeds import random_stream
from compute.tally import Tally
from compute.transport.estimate import Moments
from compute.transport.rows.cross_fitting import Aim, CrossFit, cross_fit, primary_only
from compute.transport.rows.overlap import balance, require_overlap
from compute.transport.rows.smooth import with_splines
from protocol.methods.transport import (
    ArmBalance,
    ArmFits,
    CrossFitPrimary,
    CrossFits,
    RowMoments,
    ScoreMoments,
    SummariseScores,
    TransportTask,
)
from site_agent.guards.faults import naming_columns
from site_agent.rows.access import Rows, as_it_is


def cross_fit_primary(task: CrossFitPrimary, rows: Rows) -> CrossFits:
    _check_splines(task, rows)
    sample, aim = (
        _used(task, rows.standardised(task.design, task.standardised)),
        Aim(task.external_rows, np.array(task.external_means), task.combined, task.weighted),
    )
    with naming_columns(task.design, task.columns):
        require_overlap(sample, aim, rows.guard.reach())
        fits = [cross_fit(sample, aim, random_stream(task.seed, repeat)) for repeat in range(task.repeats)]
        balances = [balance(sample, arm, aim) for arm in fits[0].arms]
        alone = primary_only(sample, fits[0], random_stream(task.seed, "primary only"))
    rows.guard.check_weights(max(arm.largest_share for arm in balances))
    return CrossFits(
        rows=len(sample.y),
        terms=[_moments(fit.primary) for fit in fits],
        scores=[fit.score.tolist() for fit in fits],
        arms=[
            ArmBalance(**vars(b) | {"before": b.before.tolist(), "after": b.after.tolist()}) for b in balances
        ],
        primary_only=_moments(alone),
        by_arm=(_arm_fits(fits, 0), _arm_fits(fits, 1)) if task.by_arm else None,
    )


def _arm_fits(fits: list[CrossFit], arm: int) -> ArmFits:
    return ArmFits(
        terms=[_moments(fit.by_arm[arm]) for fit in fits],
        scores=[fit.arms[arm].model.tolist() for fit in fits],
    )


def summarise_scores(task: SummariseScores, rows: Rows) -> ScoreMoments:
    _check_splines(task, rows)
    scores, most = np.array(task.scores), rows.guard.most_values

    def tallies(sample: Sample) -> list[Tally]:
        return [Tally.of(values, most) for values in scores[:, :1] + scores[:, 1:] @ _used(task, sample).x.T]

    parts = rows.each(tallies, task.design, task.standardised, as_it_is)
    found = [rows.guard.check_score(reduce(operator.add, by_part)) for by_part in zip(*parts, strict=True)]
    moments = [
        RowMoments(mean=tally.mean, variance=tally.squares / max(tally.rows - 1, 1)) for tally in found
    ]
    return ScoreMoments(rows=rows.profile(task.design.model).rows, moments=moments)


def _check_splines(task: TransportTask[Any], rows: Rows) -> None:
    design, scales, smooth = task.design, task.standardised, [task.columns[place] for place in task.smooth]
    knots = {
        repr((design.columns[j].parts, scales.centers[j], scales.spreads[j])): [
            name for part in design.columns[j].parts for name in part.factor.sources
        ]
        for j in smooth
    }

    def visit(use: Callable[[Sample], Any]) -> list[Any]:
        def splines(sample: Sample) -> Sample:
            return replace(sample, x=with_splines(sample.x[:, smooth], range(len(smooth))))

        if design.model.covariates_only:
            return rows.each(lambda sample: use(splines(sample)), design, scales, as_it_is)
        return [use(splines(rows.standardised(design, scales)))]

    rows.guard.check_splines(knots, visit)


def _used(task: TransportTask[Any], sample: Sample) -> Sample:
    return replace(sample, x=with_splines(sample.x[:, task.columns], task.smooth))


def _moments(moments: Moments) -> RowMoments:
    return RowMoments(mean=moments.mean, variance=moments.variance)
