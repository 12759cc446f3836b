"""Which function answers which task."""

from collections.abc import Callable
from typing import Any

from protocol.debiasing import CorrectDistances, FitDebiased
from protocol.design import DescribeDesign, ListColumns
from protocol.fit import FitModel
from protocol.htlgmm import FitHtlgmm
from protocol.lazy import Lazy
from protocol.pooled import EvaluateLikelihood, SolveSurrogate
from protocol.rifl_ate import AverageModels, FitSourceModels
from protocol.tasks import Summary, Task
from protocol.transfer import SampleTarget, ScoreAtDraws
from protocol.transport import CrossFitPrimary, SummariseScores
from site_agent.rows import Rows

HANDLERS: dict[type[Task[Any]], Callable[[Any, Rows], Summary]] = {
    ListColumns: Lazy("site_agent.handlers.design:list_columns"),
    DescribeDesign: Lazy("site_agent.handlers.design:describe_design"),
    FitModel: Lazy("site_agent.handlers.fit:fit_own_model"),
    SampleTarget: Lazy("site_agent.handlers.transfer:sample_target"),
    ScoreAtDraws: Lazy("site_agent.handlers.transfer:score_at_draws"),
    EvaluateLikelihood: Lazy("site_agent.handlers.pooled:evaluate_likelihood"),
    SolveSurrogate: Lazy("site_agent.handlers.pooled:solve_surrogate"),
    FitDebiased: Lazy("site_agent.handlers.debiasing:fit_debiased"),
    CorrectDistances: Lazy("site_agent.handlers.debiasing:correct_distances"),
    FitHtlgmm: Lazy("site_agent.handlers.htlgmm:fit_with_externals"),
    CrossFitPrimary: Lazy("site_agent.handlers.transport:cross_fit_primary"),
    SummariseScores: Lazy("site_agent.handlers.transport:summarise_scores"),
    FitSourceModels: Lazy("site_agent.handlers.rifl_ate:fit_source_models"),
    AverageModels: Lazy("site_agent.handlers.rifl_ate:average_models"),
}
