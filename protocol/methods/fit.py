"""A regression fitted at one site, on its own rows alone."""

from typing import ClassVar, Literal

from pydantic import Field, PositiveInt

from protocol.base import Matrix, Vector, has_shape
from protocol.methods.design import Design, Outcome
from protocol.methods.tasks import Summary, Task

Family = Literal["gaussian", "binomial", "poisson", "cox", "quantile"]
Variance = Literal["model", "robust"]
LossCause = Literal["constant", "collinear", "separation"]

OUTCOMES: dict[Family, Outcome] = {
    "gaussian": "continuous",
    "binomial": "binary",
    "poisson": "count",
    "cox": "survival",
    "quantile": "continuous",
}


def default_variance(family: Family) -> Variance:
    """Counts are nearly always overdispersed, and quantiles' errors rarely identical."""
    return "robust" if family in ("poisson", "quantile") else "model"


class ModelFit(Summary):
    """In the data's own units. A lost coefficient, and its row and column of the covariance, are zero."""

    kind: Literal["model_fit"] = "model_fit"
    rows: PositiveInt
    coefficients: Vector
    covariance: Matrix
    robust_errors: Vector
    lost: dict[int, LossCause]
    """The columns that the site cannot estimate, by position."""


class FitModel(Task[ModelFit]):
    title: ClassVar[str] = "fitting the model"
    answer: ClassVar[type[Summary]] = ModelFit
    split_by: ClassVar[str] = "selection_seed"
    takes_sampling: ClassVar[bool] = True
    kind: Literal["fit_model"] = "fit_model"
    design: Design
    family: Family
    tau: float = Field(0.5, gt=0, lt=1)
    variance: Variance
    selection_seed: int | None = None
    """Given if the adaptive lasso is to choose the covariates."""

    def fits(self, summary: ModelFit) -> bool:
        size = len(self.design.columns)
        return (
            has_shape([summary.coefficients, summary.robust_errors], 2, size)
            and has_shape(summary.covariance, size, size)
            and all(0 <= column < size for column in summary.lost)
            and all(summary.covariance[j][j] > 0 for j in range(size) if j not in summary.lost)
        )
