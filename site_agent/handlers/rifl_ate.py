"""The sources' and the target's tasks in `rifl_ate`."""

import numpy as np

from compute.rifl.rows.treatment_effect import predicted_effects, source_effect
from compute.weighting import effective_size, largest_share
from protocol.rifl_ate import (
    AverageEffect,
    AverageEffects,
    AverageModels,
    FitSourceModels,
    OutcomeModels,
    SourceModels,
)
from site_agent.faults import naming_columns
from site_agent.rows import Rows


def fit_source_models(task: FitSourceModels, rows: Rows) -> SourceModels:
    sample = rows.standardised(task.design, task.standardised)
    with naming_columns(task.design):
        effect = source_effect(task.family, sample, np.array(task.target_means))
    rows.vet_weights(lambda: largest_share(effect.weights))
    treated, untreated = effect.models.tolist()
    return SourceModels(
        rows=len(sample.y),
        correction=effect.correction,
        models=OutcomeModels(treated=treated, untreated=untreated, sensitivity=effect.sensitivity.tolist()),
        covariance=effect.covariance.tolist(),
        effective_size=effective_size(effect.weights),
        largest_share=largest_share(effect.weights),
    )


def average_models(task: AverageModels, rows: Rows) -> AverageEffects:
    x, averages = rows.standardised(task.design, task.standardised).x, []
    for models in task.models:
        effects, gradient = predicted_effects(task.family, x, np.array([models.treated, models.untreated]))
        influence = rows.vetted(rows.vetted(effects) + x @ models.sensitivity)
        averages.append(
            AverageEffect(mean=effects.mean(), gradient=gradient.tolist(), variance=influence.var())
        )
    return AverageEffects(rows=len(x), effects=averages)
