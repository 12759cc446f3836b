"""Every method of this release, and how its job, tasks and replies are read and written."""

from collections.abc import Mapping
from functools import cache, reduce
from itertools import chain
from operator import or_
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

from pydantic import Field, TypeAdapter, ValidationError
from pydantic_core import PydanticSerializationError, to_json

from protocol.base import Message, explain
from protocol.errors import SpecError
from protocol.failures import Failure
from protocol.methods.debiasing import CorrectDistances, FitDebiased
from protocol.methods.describe import DescribeColumns, DescribeOneColumn, DescribeSpec
from protocol.methods.design import DescribeDesign, ListColumns
from protocol.methods.fit import FitModel
from protocol.methods.hazards import SumOwnTrends, SumTrends
from protocol.methods.htlgmm import FitHtlgmm, HtlgmmSpec
from protocol.methods.imputation import ChooseImputedRows, EvaluateImputed, FitImputed
from protocol.methods.margins import SumPredictions
from protocol.methods.meta import MetaSpec
from protocol.methods.pooled import (
    EvaluateLikelihood,
    PooledSpec,
    SolveSurrogate,
)
from protocol.methods.rifl import RiflSpec, RiflSummariesSpec
from protocol.methods.rifl_ate import (
    AverageModels,
    FitSourceModels,
    RiflAteSpec,
)
from protocol.methods.spec import Spec
from protocol.methods.survival import SurvivalSpec, TallyTimes
from protocol.methods.tasks import Summary, Task
from protocol.methods.transfer import SampleTarget, ScoreAtDraws, TransferSpec
from protocol.methods.transport import (
    CrossFitPrimary,
    SummariseScores,
    TransportSpec,
)
from protocol.methods.validate import ScoreModel, ValidateSpec
from protocol.secure.replies import MaskedSum, ReviewShare, Standing
from protocol.secure.steps import Step
from protocol.secure.words import length_of, summary_shape, text_length
from protocol.wording import did_you_mean, quoted

_IMPUTING = (ChooseImputedRows, FitImputed)
_OWN_TASKS: dict[type[Spec], tuple[type[Task[Any]], ...]] = {
    RiflSpec: (FitModel, FitDebiased, CorrectDistances, *_IMPUTING, SumOwnTrends),
    RiflSummariesSpec: (),
    TransferSpec: (SampleTarget, ScoreAtDraws),
    PooledSpec: (
        *(FitModel, *_IMPUTING, EvaluateImputed, EvaluateLikelihood, SolveSurrogate, SumPredictions),
        SumTrends,
    ),
    HtlgmmSpec: (FitModel, FitHtlgmm, SumOwnTrends),
    TransportSpec: (CrossFitPrimary, SummariseScores),
    RiflAteSpec: (FitSourceModels, AverageModels),
    MetaSpec: (FitModel, *_IMPUTING, SumOwnTrends),
    DescribeSpec: (DescribeColumns, DescribeOneColumn),
    SurvivalSpec: (TallyTimes,),
    ValidateSpec: (EvaluateLikelihood, ScoreModel),
}
"""A method is one entry here: its job, and the tasks that it sends after the design round."""

SPECS: dict[str, type[Spec]] = {spec.model_fields["method"].default: spec for spec in _OWN_TASKS}
TASKS: dict[str, tuple[type[Task[Any]], ...]] = {
    method: (
        *(() if spec is DescribeSpec else (ListColumns, DescribeOneColumn, DescribeDesign)),
        *_OWN_TASKS[spec],
    )
    for method, spec in SPECS.items()
    if _OWN_TASKS[spec]
}
"""What each method may ask, so that a site which allows one method gets no other's tasks under its name."""
SUMMED_METHODS = ("pooled", "describe", "survival", "validate")
"""Those that can do with a total in place of each site's own summary."""

if TYPE_CHECKING:
    AnySpec: TypeAlias = Spec
    AnyTask: TypeAlias = Task[Any]
    AnySummary: TypeAlias = Summary
else:
    AnySpec = reduce(or_, SPECS.values())
    AnyTask = reduce(or_, chain(*TASKS.values()))
    AnySummary = reduce(or_, (task.answer for task in chain(*TASKS.values())))


class Request(Message):
    """All that a site is sent for one round."""

    method: str
    dataset: str
    task: AnyTask = Field(discriminator="kind")

    def text(self) -> str:
        return to_json({"method": self.method, "dataset": self.dataset, "task": _tagged(self.task)}).decode()


def reply_text(reply: Summary | Failure) -> str:
    return to_json(_tagged(reply)).decode()


def _tagged(message: Any) -> dict[str, Any]:
    """Fields at their defaults stay out, so a new optional field changes no message that does not use it.

    Older releases can then still read those messages, and stored rounds still replay.
    """
    return {"kind": message.kind, **message.model_dump(exclude_defaults=True)}


def spec_for(method: object) -> type[Spec]:
    if not isinstance(method, str) or method not in SPECS:
        cause = "The job names no `method`." if method is None else f"There is no method {method!r}."
        raise SpecError(f"{cause}{did_you_mean(str(method), SPECS)} The methods are {quoted(SPECS)}.")
    return SPECS[method]


def parse_spec(job: Spec | Mapping[str, Any]) -> Spec:
    if isinstance(job, Spec):
        job = job.model_dump()
    if not isinstance(job, Mapping):
        raise SpecError(f"A job is a mapping of fields, not {type(job).__name__}.")
    kind = spec_for(job.get("method"))
    try:
        spec = kind.model_validate(job)
        spec.model_dump_json()
    except (PydanticSerializationError, UnicodeError):
        raise SpecError("The job is not valid: it holds text that is not Unicode.") from None
    except ValidationError as error:
        raise _invalid(error, kind) from None
    return spec


def _invalid(error: ValidationError, kind: type[Spec]) -> SpecError:
    invalid = SpecError(f"The job is not valid: {explain(error.errors())}")
    invalid.fields = {
        field: explain(entry | {"loc": entry["loc"][1:]} for entry in own)
        for field in kind.model_fields
        if (own := [entry for entry in error.errors() if entry["loc"][:1] == (field,)])
    }
    return invalid


@cache
def _replies() -> TypeAdapter[Summary | Failure]:
    return TypeAdapter(
        Annotated[AnySummary | Standing | ReviewShare | MaskedSum | Failure, Field(discriminator="kind")]
    )


def parse_reply(text: str, task: Task[Any]) -> Summary | Failure:
    """A site's reply to `task`. One of the wrong type or shape counts as that site's failure."""
    try:
        reply = _replies().validate_json(text)
    except ValidationError:
        return Failure(code="invalid_reply")
    return reply if isinstance(reply, Failure) or _answers(reply, task) else Failure(code="invalid_reply")


def _answers(reply: Summary, task: Task[Any]) -> bool:
    if isinstance(task.secure, Step):
        if task.opens_sum or (blank := task.blank()) is None:
            return isinstance(reply, ReviewShare)
        return isinstance(reply, MaskedSum) and len(reply.words) == text_length(
            length_of(summary_shape(blank))
        )
    if isinstance(reply, Standing) and task.opens_sum and task.secure is None:
        if reply.reply is None:
            return reply.pledge.exchange_key is not None
        inner = parse_reply(reply.reply, task)
        expected = Failure if reply.pledge.exchange_key else task.answer
        is_valid = inner != Failure(code="invalid_reply") and not is_padded(reply.reply, inner)
        return is_valid and isinstance(inner, expected)
    return isinstance(reply, task.answer) and task.fits(reply)


def is_padded(text: str, reply: Summary | Failure) -> bool:
    """Whether the text holds much more than the reply read from it, as with repeated keys or long digits."""
    return len(text) > 2 * len(reply.model_dump_json()) + 100
