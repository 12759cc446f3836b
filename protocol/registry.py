"""Every job, task and summary of this release. A new method adds its types to the unions and to `TASKS`."""

from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any, get_args

from pydantic import Field, TypeAdapter, ValidationError
from pydantic_core import PydanticSerializationError, to_json

from protocol.base import Message, explain
from protocol.debiasing import CorrectDistances, DebiasedFit, DistanceCorrections, FitDebiased
from protocol.design import ColumnNames, DescribeDesign, DesignFacts, ListColumns
from protocol.errors import SpecError
from protocol.failures import Failure
from protocol.fit import FitModel, ModelFit
from protocol.htlgmm import FitHtlgmm, HtlgmmFit, HtlgmmSpec
from protocol.pooled import EvaluateLikelihood, LikelihoodValue, PooledSpec, SolveSurrogate, SurrogateStep
from protocol.rifl import RiflSpec, RiflSummariesSpec
from protocol.rifl_ate import AverageEffects, AverageModels, FitSourceModels, RiflAteSpec, SourceModels
from protocol.spec import Spec
from protocol.tasks import Summary, Task
from protocol.transfer import LocalQuadratic, SampleTarget, ScoreAtDraws, TargetSample, TransferSpec
from protocol.transport import CrossFitPrimary, CrossFits, ScoreMoments, SummariseScores, TransportSpec
from protocol.wording import did_you_mean, quoted

AnySpec = RiflSpec | RiflSummariesSpec | TransferSpec | PooledSpec | HtlgmmSpec | TransportSpec | RiflAteSpec
AnyTask = (
    ListColumns
    | DescribeDesign
    | FitModel
    | FitDebiased
    | CorrectDistances
    | SampleTarget
    | ScoreAtDraws
    | EvaluateLikelihood
    | SolveSurrogate
    | FitHtlgmm
    | CrossFitPrimary
    | SummariseScores
    | FitSourceModels
    | AverageModels
)
AnySummary = (
    ColumnNames
    | DesignFacts
    | ModelFit
    | DebiasedFit
    | DistanceCorrections
    | TargetSample
    | LocalQuadratic
    | LikelihoodValue
    | SurrogateStep
    | HtlgmmFit
    | CrossFits
    | ScoreMoments
    | SourceModels
    | AverageEffects
)

SPECS: dict[str, type[Spec]] = {spec.model_fields["method"].default: spec for spec in get_args(AnySpec)}

_DESIGN = (ListColumns, DescribeDesign)
TASKS: dict[str, tuple[type[Task[Any]], ...]] = {
    "rifl": (*_DESIGN, FitModel, FitDebiased, CorrectDistances),
    "transfer": (*_DESIGN, SampleTarget, ScoreAtDraws),
    "pooled": (*_DESIGN, FitModel, EvaluateLikelihood, SolveSurrogate),
    "htlgmm": (*_DESIGN, FitModel, FitHtlgmm),
    "transport": (*_DESIGN, CrossFitPrimary, SummariseScores),
    "rifl_ate": (*_DESIGN, FitSourceModels, AverageModels),
}
"""What each method may ask, so that a site which allows one method gets no other's tasks under its name."""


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
    return TypeAdapter(Annotated[AnySummary | Failure, Field(discriminator="kind")])


def parse_reply(text: str, task: Task[Any]) -> Summary | Failure:
    """A site's reply to `task`. One of the wrong type or shape counts as that site's failure."""
    try:
        reply = _replies().validate_json(text)
    except ValidationError:
        return Failure(code="invalid_reply")
    if isinstance(reply, Failure) or (isinstance(reply, task.answer) and task.fits(reply)):
        return reply
    return Failure(code="invalid_reply")


def is_padded(text: str, reply: Summary | Failure) -> bool:
    """Whether the text holds much more than the reply read from it, as with repeated keys or long digits."""
    return len(text) > 2 * len(reply.model_dump_json()) + 100
