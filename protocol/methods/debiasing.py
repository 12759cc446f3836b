"""The messages of `rifl` with the lasso. Coefficients are the slopes', in standardised coordinates."""

from typing import ClassVar, Generic, Literal

from pydantic import NonNegativeFloat, NonNegativeInt, PositiveInt

from protocol.base import Matrix, Vector, has_shape
from protocol.methods.design import Design, Standardised
from protocol.methods.fit import LossCause, Variance
from protocol.methods.tasks import S, Summary, Task


class DebiasingTask(Task[S], Generic[S]):
    split_by: ClassVar[str] = "seed"
    design: Design
    """Its first column is the intercept."""
    standardised: Standardised
    family: Literal["gaussian", "binomial"]
    variance: Variance
    seed: int

    @property
    def penalises(self) -> bool:
        return True


class DebiasedFit(Summary):
    kind: Literal["debiased_fit"] = "debiased_fit"
    rows: PositiveInt
    initial: Vector
    """The lasso on half of the rows, intercept first."""
    coefficients: Vector
    covariance: Matrix
    lost: dict[int, LossCause]
    """By position in the design: every constant column, and each chosen one that is not identified."""


class FitDebiased(DebiasingTask[DebiasedFit]):
    title: ClassVar[str] = "fitting the lasso"
    answer: ClassVar[type[Summary]] = DebiasedFit
    kind: Literal["fit_debiased"] = "fit_debiased"
    columns: tuple[PositiveInt, ...]

    def fits(self, summary: DebiasedFit) -> bool:
        size, chosen = len(self.design.columns), len(self.columns)
        return (
            (len(summary.initial), len(summary.coefficients)) == (size, chosen)
            and has_shape(summary.covariance, chosen, chosen)
            and all(0 < column < size for column in summary.lost)
            and all(summary.covariance[k][k] > 0 for k, j in enumerate(self.columns) if j not in summary.lost)
        )


class DistanceCorrections(Summary):
    kind: Literal["distance_corrections"] = "distance_corrections"
    corrections: Vector
    variances: list[NonNegativeFloat]
    unidentified: tuple[NonNegativeInt, ...] = ()


class CorrectDistances(DebiasingTask[DistanceCorrections]):
    title: ClassVar[str] = "correcting the distances"
    answer: ClassVar[type[Summary]] = DistanceCorrections
    kind: Literal["correct_distances"] = "correct_distances"
    initial: Vector
    directions: Matrix
    """The site's own initial slopes less each site's."""

    def fits(self, summary: DistanceCorrections) -> bool:
        count = len(self.directions)
        return has_shape([summary.corrections, summary.variances], 2, count) and all(
            k < count for k in summary.unidentified
        )
