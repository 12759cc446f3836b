"""Which function answers which task."""

from collections.abc import Callable
from typing import Any

from protocol.debiasing import CorrectDistances, FitDebiased
from protocol.design import DescribeDesign, ListColumns
from protocol.fit import FitModel
from protocol.htlgmm import FitHtlgmm
from protocol.pooled import EvaluateLikelihood, SolveSurrogate
from protocol.rifl_ate import AverageModels, FitSourceModels
from protocol.tasks import Summary, Task
from protocol.transfer import SampleTarget, ScoreAtDraws
from protocol.transport import CrossFitPrimary, SummariseScores
from site_agent.handlers.debiasing import correct_distances, fit_debiased
from site_agent.handlers.design import describe_design, list_columns
from site_agent.handlers.fit import fit_own_model
from site_agent.handlers.htlgmm import fit_with_externals
from site_agent.handlers.pooled import evaluate_likelihood, solve_surrogate
from site_agent.handlers.rifl_ate import average_models, fit_source_models
from site_agent.handlers.transfer import sample_target, score_at_draws
from site_agent.handlers.transport import cross_fit_primary, summarise_scores
from site_agent.rows import Rows

HANDLERS: dict[type[Task[Any]], Callable[[Any, Rows], Summary]] = {
    ListColumns: list_columns,
    DescribeDesign: describe_design,
    FitModel: fit_own_model,
    SampleTarget: sample_target,
    ScoreAtDraws: score_at_draws,
    EvaluateLikelihood: evaluate_likelihood,
    SolveSurrogate: solve_surrogate,
    FitDebiased: fit_debiased,
    CorrectDistances: correct_distances,
    FitHtlgmm: fit_with_externals,
    CrossFitPrimary: cross_fit_primary,
    SummariseScores: summarise_scores,
    FitSourceModels: fit_source_models,
    AverageModels: average_models,
}
