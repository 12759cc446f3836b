"""The sources' and the target's tasks in `rifl_ate`."""

import operator
from functools import reduce

import numpy as np

from compute.arrays import Floats
from compute.regression.sample import Sample
from compute.rifl.rows.treatment_effect import Columns, predicted_effects, source_effect
from compute.tally import Tally
from compute.weighting import effective_size, largest_share
from protocol.methods.rifl_ate import (
    AverageEffect,
    AverageEffects,
    AverageModels,
    FitSourceModels,
    OutcomeModels,
    SourceModels,
)
from site_agent.guards.blurring.rounding import rounded_average
from site_agent.guards.faults import naming_columns
from site_agent.rows.access import Rows, as_it_is


def fit_source_models(task: FitSourceModels, rows: Rows) -> SourceModels:
    sample = rows.standardised(task.design, task.standardised)
    with naming_columns(task.design):
        effect = source_effect(
            task.family,
            sample,
            np.array(task.target_means),
            rows.guard.reach(sample.x.shape[1]),
            sandwich=rows.guard.clearance(task.design.model).dispersion is None,
            steps=_steps(task),
            columns=_columns(task),
        )
    rows.guard.check_weights(largest_share(effect.weights))
    treated, untreated = effect.models.tolist()
    return SourceModels(
        rows=len(sample.y),
        correction=effect.correction,
        models=OutcomeModels(treated=treated, untreated=untreated, sensitivity=effect.sensitivity.tolist()),
        covariance=effect.covariance.tolist(),
        effective_size=effective_size(effect.weights),
        largest_share=largest_share(effect.weights),
        extrapolated=effect.extrapolated,
    )


def _columns(task: FitSourceModels) -> Columns | None:
    return Columns(**{model: np.array([0, *own]) for model, own in task.columns}) if task.columns else None


def _steps(task: FitSourceModels) -> Floats:
    """For each column that marks a level, the standardised distance from 0 to 1. For the others, 0."""
    marks = [all(part.level is not None for part in column.parts) for column in task.design.columns]
    return np.asarray(np.array(marks) / np.array(task.standardised.spreads))


def average_models(task: AverageModels, rows: Rows) -> AverageEffects:
    most = rows.guard.most_values
    points = [np.array(point) for models in task.models for point in (models.treated, models.untreated)]
    rows.check_points(task.family, points, task.design, task.standardised)

    def sums(sample: Sample, models: OutcomeModels) -> tuple[Tally, Tally, Floats]:
        effects, gradient = predicted_effects(
            task.family, sample.x, np.array([models.treated, models.untreated])
        )
        influence = effects + sample.x @ models.sensitivity
        return Tally.of(effects, most), Tally.of(influence, most), gradient * effects.size

    parts = rows.each(
        lambda sample: [sums(sample, m) for m in task.models], task.design, task.standardised, as_it_is
    )
    count, averages = rows.profile(task.design.model).rows, []
    for by_part in zip(*parts, strict=True):
        effects, influence, gradient = (reduce(operator.add, found) for found in zip(*by_part, strict=True))
        mean, variance = (
            rows.guard.check_score(effects).mean,
            rows.guard.check_score(influence).squares / count,
        )
        averages.append(AverageEffect(mean=mean, gradient=(gradient / count).tolist(), variance=variance))
    if task.family != "gaussian" and (step := rows.guard.rounding(task.design.model, len(points))):
        averages = [
            rounded_average(average, rows.scatter(task.design, task.standardised), step)
            for average in averages
        ]
    return AverageEffects(rows=count, effects=averages)
