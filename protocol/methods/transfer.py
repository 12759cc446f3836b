"""The job `transfer`, and its messages."""

from typing import ClassVar, Literal, Self

from pydantic import Field, PositiveInt, model_validator

from protocol.base import Matrix, Message, Vector, has_shape
from protocol.errors import FormulaError
from protocol.formula.families import check_outcome_form
from protocol.formula.parser import parse_formula
from protocol.methods.design import Design
from protocol.methods.spec import FormulaText, Guide, SiteName, Spec
from protocol.methods.tasks import Summary, Task

MAX_COEFFICIENTS = 40
"""The draws grow with the square of this, and the regression on them with its sixth power."""

LossName = Literal["quantile", "auc"]
DIRECTION_ONLY: tuple[LossName, ...] = ("auc",)
"""Losses that see neither an intercept nor the length of β."""


class TransferSpec(Spec):
    """Estimates for one site, with precision borrowed from the sites that resemble it."""

    guide = Guide(
        title="Borrow from similar sites for a small one",
        question="What is the quantile model, or the best risk score, at my small site?",
        assumption="each other site either has the target's coefficients, or differs from it clearly",
        citation="Li, Tian and Cai. Sampling-based federated inference for M-estimators with non-smooth "
        "objective functions.",
        example={"loss": "quantile", "formula": "stay ~ age + diabetes + treated", "target": "elm"},
    )

    method: Literal["transfer"] = "transfer"
    loss: LossName
    """A quantile regression, or the risk score with the best AUC."""
    formula: FormulaText
    """Such as outcome ~ age + C(region)."""
    target: SiteName
    """The site that the estimates are for."""
    tau: float | None = Field(None, gt=0, lt=1)
    """The quantile, for the loss `quantile`. The default is the median."""
    penalty: Literal["lasso", "group_lasso"] = "lasso"
    """Whether a source is weighed coefficient by coefficient, or as a whole."""
    effective_size: int = Field(400, ge=100, le=20_000)
    """Random sampling goes on until it is worth this many independent draws of every coefficient."""
    like_sources: int | None = Field(None, ge=0)
    """At least this many sources share the target's coefficients. The rest may differ by any amount."""

    @property
    def named_sites(self) -> list[str]:
        return [self.target]

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_outcome_form("quantile", self.formula)
        if self.loss != "quantile" and self.tau is not None:
            raise ValueError("`tau` belongs to the loss 'quantile'")
        if self.loss in DIRECTION_ONLY and parse_formula(self.formula).offsets:
            raise FormulaError(f"The loss {self.loss!r} takes no offset.")
        return self


class Objective(Message):
    design: Design
    loss: LossName
    tau: float = Field(0.5, gt=0, lt=1)

    @property
    def spherical(self) -> bool:
        return self.loss in DIRECTION_ONLY

    @property
    def size(self) -> int:
        """d, the number of free coordinates."""
        return len(self.design.columns) - self.spherical

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.size < 1 or len(self.design.columns) > MAX_COEFFICIENTS:
            raise ValueError("the design has too few or too many columns")
        return self


class Coordinates(Message):
    """The target's estimate (p,), and the axes (p, d) in which every other vector and matrix is given."""

    origin: Vector
    axes: Matrix


class LocalQuadratic(Summary):
    """(Ŝ, Â, Σ̂). The objective's own values are piecewise linear in the rows, and never leave."""

    kind: Literal["local_quadratic"] = "local_quadratic"
    rows: PositiveInt
    score: Vector
    curvature: Matrix
    score_variance: Matrix

    def has_size(self, size: int) -> bool:
        return len(self.score) == size and all(
            has_shape(m, size, size) for m in (self.curvature, self.score_variance)
        )


class TargetSample(Summary):
    kind: Literal["target_sample"] = "target_sample"
    coordinates: Coordinates
    posterior_covariance: Matrix
    quadratic: LocalQuadratic
    r_hat: float
    effective_size: float
    draws: PositiveInt
    lumpy: bool


class SampleTarget(Task[TargetSample]):
    title: ClassVar[str] = "sampling at the target"
    answer: ClassVar[type[Summary]] = TargetSample
    kind: Literal["sample_target"] = "sample_target"
    objective: Objective
    effective_size: int = Field(ge=100, le=20_000)
    seed: int

    def fits(self, summary: TargetSample) -> bool:
        columns, size = len(self.objective.design.columns), self.objective.size
        return (
            len(summary.coordinates.origin) == columns
            and has_shape(summary.coordinates.axes, columns, size)
            and has_shape(summary.posterior_covariance, size, size)
            and summary.quadratic.has_size(size)
        )


class ScoreAtDraws(Task[LocalQuadratic]):
    """The draws travel as their center, a square root of their covariance and a seed."""

    title: ClassVar[str] = "scoring at the sources"
    answer: ClassVar[type[Summary]] = LocalQuadratic
    kind: Literal["score_at_draws"] = "score_at_draws"
    objective: Objective
    coordinates: Coordinates
    center: Vector
    root: Matrix
    seed: int

    def fits(self, summary: LocalQuadratic) -> bool:
        return summary.has_size(self.objective.size)
