"""The messages for standardised risks: a fitted model's predictions, summed over a site's rows."""

from typing import ClassVar, Literal

from pydantic import Field

from protocol.base import Matrix, Vector, has_shape
from protocol.methods.design import Design, Standardised
from protocol.methods.tasks import Summary, Task

MOST_POINTS = 40


class PredictionSums(Summary):
    """Sums with the rows' weights, if they have any. Each list has an entry for each point."""

    kind: Literal["prediction_sums"] = "prediction_sums"
    weight: float
    predictions: Vector
    gradients: Matrix
    variances: Vector
    """Of each sum, from sampling the site's rows."""
    difference_variances: Vector
    """Of each sum less the first."""


class SumPredictions(Task[PredictionSums]):
    """Giving everyone one level comes to a change of the coefficients, so the task holds only those."""

    title: ClassVar[str] = "standardising the risks"
    answer: ClassVar[type[Summary]] = PredictionSums
    takes_sampling: ClassVar[bool] = True
    kind: Literal["sum_predictions"] = "sum_predictions"
    design: Design
    standardised: Standardised
    family: Literal["gaussian", "binomial", "poisson"]
    points: Matrix = Field(min_length=1, max_length=MOST_POINTS)

    @property
    def summaries(self) -> int:
        return len(self.points)

    def blank(self) -> PredictionSums:
        zeros = [0.0] * len(self.points)
        gradients = [[0.0] * len(self.design.columns)] * len(zeros)
        return PredictionSums(
            weight=0.0, predictions=zeros, gradients=gradients, variances=zeros, difference_variances=zeros
        )

    def fits(self, summary: PredictionSums) -> bool:
        vectors = [summary.predictions, summary.variances, summary.difference_variances]
        is_shaped = has_shape(summary.gradients, len(self.points), len(self.design.columns))
        return summary.weight > 0 and is_shaped and has_shape(vectors, 3, len(self.points))
