"""The job `rifl_ate`, and its messages. Vectors are in standardised coordinates, the intercept first."""

from typing import ClassVar, Generic, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from protocol.base import Matrix, Message, Vector, has_shape
from protocol.formula.families import check_adjustment
from protocol.limits import MAX_RESAMPLES, MAX_SITES
from protocol.methods.design import Design, Standardised
from protocol.methods.rifl import CITATION, VotingSpec
from protocol.methods.spec import FormulaText, Guide, SiteName
from protocol.methods.tasks import S, Summary, Task

EffectFamily = Literal["gaussian", "binomial"]


class RiflAteSpec(VotingSpec):
    """The treatment effect in one site's population, as most of the other sites imply it."""

    guide = Guide(
        title="Treatment effect for one site's patients",
        question="What treatment effect do most hospitals imply for this one's patients?",
        assumption="there is no unmeasured confounding, and most of the other sites imply the same effect",
        citation=CITATION,
        example={
            "family": "gaussian",
            "formula": "stay ~ age + diabetes",
            "treatment": "treated",
            "target": "elm",
        },
    )

    voters_name: ClassVar[str] = "sources"

    method: Literal["rifl_ate"] = "rifl_ate"
    family: EffectFamily
    """The outcome model: linear, or logistic for a binary outcome."""
    formula: FormulaText
    """The outcome and the terms of all three models, without the treatment."""
    treatment: str
    """A binary column."""
    target: SiteName
    """The site whose patients are meant. It needs only the covariates."""
    outcome_terms: list[str] | None = None
    """Those of the formula's terms that predict the outcome. By default all."""
    treatment_terms: list[str] | None = None
    """Those that predict who is treated. By default all. In a randomised trial, `[]` means none."""
    density_ratio_terms: list[str] | None = None
    """Those whose means a source's rows are weighted to match the target's. By default all."""
    resamples: int = Field(5000, ge=100, le=MAX_RESAMPLES)
    """For the `resampling` interval. With only 500, it would miss the true effect too often."""

    @property
    def named_sites(self) -> list[str]:
        return [self.target]

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_adjustment(self.family, self.formula, self.treatment)
        return self


class EffectTask(Task[S], Generic[S]):
    design: Design
    standardised: Standardised
    family: EffectFamily


class OutcomeModels(Message):
    treated: Vector
    untreated: Vector
    sensitivity: Vector
    """The derivative of the source's correction in the target's means."""


class SourceModels(Summary):
    kind: Literal["source_models"] = "source_models"
    rows: PositiveInt
    correction: float
    models: OutcomeModels
    covariance: Matrix
    """Of the correction, and then the two outcome models."""
    effective_size: PositiveFloat
    largest_share: float
    extrapolated: tuple[int, ...] = ()
    """The columns of rare levels that the target has, and the source lacks in one arm or both."""


class ModelColumns(Message):
    """The design's columns that each model has beside its intercept. The guards clear the whole design."""

    outcome: tuple[PositiveInt, ...]
    treatment: tuple[PositiveInt, ...]
    density_ratio: tuple[PositiveInt, ...]


class FitSourceModels(EffectTask[SourceModels]):
    title: ClassVar[str] = "fitting at the sources"
    answer: ClassVar[type[Summary]] = SourceModels
    kind: Literal["fit_source_models"] = "fit_source_models"
    target_means: Vector
    columns: ModelColumns | None = None
    """By default, each model has them all."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for _, own in self.columns or ():
            if list(own) != sorted(set(own)) or max(own, default=0) >= len(self.design.columns):
                raise ValueError("a model's columns must be the design's, in its order")
        return self

    def fits(self, summary: SourceModels) -> bool:
        size, vectors = len(self.design.columns), [vector for _, vector in summary.models]
        return (
            has_shape(vectors, 3, size)
            and has_shape(summary.covariance, 2 * size + 1, 2 * size + 1)
            and all(0 < column < size for column in summary.extrapolated)
        )


class AverageEffect(Message):
    mean: float
    gradient: Vector
    """Of the mean, in the two outcome models."""
    variance: NonNegativeFloat
    """Of a target row's influence on the source's estimate."""


class AverageEffects(Summary):
    kind: Literal["average_effects"] = "average_effects"
    rows: PositiveInt
    effects: list[AverageEffect]


class AverageModels(EffectTask[AverageEffects]):
    title: ClassVar[str] = "averaging at the target"
    answer: ClassVar[type[Summary]] = AverageEffects
    reads_outcome: ClassVar[bool | None] = False
    kind: Literal["average_models"] = "average_models"
    models: list[OutcomeModels] = Field(max_length=MAX_SITES)

    def fits(self, summary: AverageEffects) -> bool:
        return has_shape(
            [effect.gradient for effect in summary.effects], len(self.models), 2 * len(self.design.columns)
        )
