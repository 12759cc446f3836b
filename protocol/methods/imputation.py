"""The fields `missing` and `imputations`, and the messages of a fit that imputes."""

from typing import Annotated, ClassVar, Generic, Literal, Self

from pydantic import Field, NonNegativeInt, PositiveInt, model_validator

from protocol.base import Matrix, Text, Vector, has_shape
from protocol.limits import MAX_TERMS
from protocol.methods.design import Design, Standardised
from protocol.methods.explained import Explained
from protocol.methods.fit import FitModel, ModelFit, Variance
from protocol.methods.tasks import S, Summary, Task

ImputedFamily = Literal["gaussian", "binomial", "poisson", "cox"]
Imputations = Annotated[int, Field(ge=5, le=100)]

_USUAL = 20
_CLASHES = {
    "family": (("quantile",), "the family 'quantile'", "A linear model can be imputed"),
    "penalty": (("lasso", "adaptive_lasso"), "a `penalty`", "Choose the covariates yourself"),
    "algorithm": (("surrogate",), "the `algorithm` 'surrogate'", "Use 'newton'"),
}
_UNMODELLED = ("cluster", "weights")


class Imputing(Explained):
    missing: Literal["drop", "impute"] = "drop"
    """`drop` leaves out rows with a missing value. `impute` fills in missing covariates, within each site."""
    imputations: Imputations = _USUAL
    """With `impute`, how many times. Use about as many as the percentage of incomplete rows."""

    @model_validator(mode="after")
    def _check_imputation(self) -> Self:
        if self.missing == "drop":
            if self.imputations != _USUAL:
                raise ValueError("`imputations` has no meaning unless `missing` is 'impute'")
            return self
        if getattr(self, "formula", None) is None:
            raise ValueError("`missing` is for sites' rows, and has no meaning without a `formula`")
        for field, (values, what, remedy) in _CLASHES.items():
            if getattr(self, field, None) in values:
                raise ValueError(f"`missing` cannot be 'impute' with {what}. {remedy}, or use 'drop'")
        if getattr(self, "margins", None):
            raise ValueError(
                "`margins` are averaged over complete rows, so `missing` cannot be 'impute' with them"
            )
        for field in _UNMODELLED:
            if getattr(self, field, None):
                raise ValueError(
                    f"`missing` cannot be 'impute' with `{field}`: the imputations would ignore it, and the "
                    "intervals would not hold. Use 'drop'"
                )
        return self


class ImputedRows(Summary):
    kind: Literal["imputed_rows"] = "imputed_rows"
    rows: NonNegativeInt
    """The incomplete rows that join the complete ones."""
    gaps: dict[Text, PositiveInt] = Field(max_length=MAX_TERMS)
    """How many of those lack each factor, by name."""
    withheld: bool = False
    """Whether other rows with an outcome stay out."""
    few_events: bool = False


class ChooseImputedRows(Task[ImputedRows]):
    title: ClassVar[str] = "choosing the rows to impute"
    answer: ClassVar[type[Summary]] = ImputedRows
    kind: Literal["choose_imputed_rows"] = "choose_imputed_rows"
    design: Design

    def fits(self, summary: ImputedRows) -> bool:
        names = {factor.name for factor in self.design.model.formula.covariates}
        return summary.gaps.keys() <= names and max(summary.gaps.values(), default=0) <= summary.rows


class ImputingTask(Task[S], Generic[S]):
    """Its answer is combined over the imputations. No single one's figures leave the site."""

    split_by: ClassVar[str] = "seed"
    design: Design
    family: ImputedFamily
    imputations: Imputations
    seed: int


class ImputedLikelihood(Summary):
    """The means over the imputations, on the complete and the imputed rows."""

    kind: Literal["imputed_likelihood"] = "imputed_likelihood"
    rows: PositiveInt
    loss: float
    gradient: Vector
    hessian: Matrix
    score_outer: Matrix | None = None
    between: Matrix
    """The gradient's covariance between the imputations, times 1 + 1/m."""


class EvaluateImputed(ImputingTask[ImputedLikelihood]):
    title: ClassVar[str] = "evaluating the likelihood"
    answer: ClassVar[type[Summary]] = ImputedLikelihood
    kind: Literal["evaluate_imputed"] = "evaluate_imputed"
    standardised: Standardised
    point: Vector
    score_outer: bool = False

    def fits(self, summary: ImputedLikelihood) -> bool:
        size, outer = len(self.point), summary.score_outer
        return (
            len(summary.gradient) == size
            and (outer is not None) == self.score_outer
            and all(
                has_shape(m, size, size) for m in (summary.hessian, summary.between, outer) if m is not None
            )
            and all(summary.between[j][j] >= 0 for j in range(size))
        )


class ImputedFit(Summary):
    kind: Literal["imputed_fit"] = "imputed_fit"
    fit: ModelFit
    """By Rubin's rules."""
    shares: list[Annotated[float, Field(ge=0, le=1)]]
    """Of each coefficient's variance, the share that is between the imputations."""


class FitImputed(ImputingTask[ImputedFit]):
    title: ClassVar[str] = "fitting the model"
    answer: ClassVar[type[Summary]] = ImputedFit
    kind: Literal["fit_imputed"] = "fit_imputed"
    variance: Variance

    def fits(self, summary: ImputedFit) -> bool:
        plain = FitModel(design=self.design, family=self.family, variance=self.variance)
        return plain.fits(summary.fit) and len(summary.shares) == len(self.design.columns)
