"""Which function answers which task."""

from collections.abc import Callable
from typing import Any

from protocol.lazy import Lazy
from protocol.methods.debiasing import CorrectDistances, FitDebiased
from protocol.methods.describe import DescribeColumns, DescribeOneColumn
from protocol.methods.design import DescribeDesign, ListColumns
from protocol.methods.fit import FitModel
from protocol.methods.hazards import SumOwnTrends, SumTrends
from protocol.methods.htlgmm import FitHtlgmm
from protocol.methods.imputation import ChooseImputedRows, EvaluateImputed, FitImputed
from protocol.methods.margins import SumPredictions
from protocol.methods.pooled import EvaluateLikelihood, SolveSurrogate
from protocol.methods.rifl_ate import AverageModels, FitSourceModels
from protocol.methods.survival import TallyTimes
from protocol.methods.tasks import Summary, Task
from protocol.methods.transfer import SampleTarget, ScoreAtDraws
from protocol.methods.transport import CrossFitPrimary, SummariseScores
from protocol.methods.validate import ScoreModel
from site_agent.rows.access import Rows

_TASKS_BY_MODULE: dict[str, tuple[type[Task[Any]], ...]] = {
    "design": (ListColumns, DescribeDesign),
    "describe": (DescribeColumns, DescribeOneColumn),
    "fit": (FitModel,),
    "hazards": (SumTrends, SumOwnTrends),
    "imputation": (ChooseImputedRows, EvaluateImputed, FitImputed),
    "debiasing": (FitDebiased, CorrectDistances),
    "transfer": (SampleTarget, ScoreAtDraws),
    "pooled": (EvaluateLikelihood, SolveSurrogate),
    "margins": (SumPredictions,),
    "htlgmm": (FitHtlgmm,),
    "transport": (CrossFitPrimary, SummariseScores),
    "rifl_ate": (FitSourceModels, AverageModels),
    "survival": (TallyTimes,),
    "validate": (ScoreModel,),
}
"""A module of this folder answers each of its tasks with a function named for the task's `kind`."""

HANDLERS: dict[type[Task[Any]], Callable[[Any, Rows], Summary]] = {
    task: Lazy(f"{__package__}.{module}:{task.model_fields['kind'].default}")
    for module, tasks in _TASKS_BY_MODULE.items()
    for task in tasks
}
TALLIERS: dict[type[Task[Any]], Callable[[Any], Any]] = {
    task: Lazy(f"{__package__}.{module}:{task.__name__}Tallier")
    for module, tasks in _TASKS_BY_MODULE.items()
    for task in tasks
    if task.hides_total
}
"""Each makes a `hidden_totals.Tallier`."""
