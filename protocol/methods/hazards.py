"""The messages of the test of proportional hazards. All are in standardised coordinates."""

from typing import ClassVar, Generic, Literal

from protocol.base import Matrix, Vector, has_shape
from protocol.methods.design import Design, Standardised
from protocol.methods.tasks import S, Summary, Task


class TrendTask(Task[S], Generic[S]):
    title: ClassVar[str] = "testing proportional hazards"
    family: ClassVar[str] = "cox"
    design: Design
    standardised: Standardised


class HazardTrends(Summary):
    """Sums over the events, weighted by 1, by the event's rank, and by its square."""

    kind: Literal["hazard_trends"] = "hazard_trends"
    scores: Matrix
    informations: list[Matrix]
    withheld: tuple[int, ...] = ()
    """By position, the columns that are zero in every sum with ranks. A total has none."""


class SumTrends(TrendTask[HazardTrends]):
    """At coefficients that the sites share."""

    answer: ClassVar[type[Summary]] = HazardTrends
    kind: Literal["sum_trends"] = "sum_trends"
    point: Vector

    def blank(self) -> HazardTrends:
        zeros = [0.0] * len(self.point)
        return HazardTrends.model_construct(scores=[zeros] * 2, informations=[[zeros] * len(zeros)] * 3)

    def fits(self, summary: HazardTrends) -> bool:
        size = len(self.point)
        return (
            has_shape(summary.scores, 2, size)
            and len(summary.informations) == 3
            and all(has_shape(matrix, size, size) for matrix in summary.informations)
            and _are_columns(summary.withheld, size)
        )


class OwnHazardTrends(Summary):
    """The score of a trend in each coefficient, and its variance."""

    kind: Literal["own_hazard_trends"] = "own_hazard_trends"
    score: Vector
    variance: Matrix
    withheld: tuple[int, ...] = ()


class SumOwnTrends(TrendTask[OwnHazardTrends]):
    """At the site's own fit. It brings no point, so a site that bars `pooled` is still asked about none."""

    answer: ClassVar[type[Summary]] = OwnHazardTrends
    kind: Literal["sum_own_trends"] = "sum_own_trends"

    def fits(self, summary: OwnHazardTrends) -> bool:
        size = len(self.design.columns)
        is_square = has_shape([summary.score, *summary.variance], 1 + size, size)
        return is_square and _are_columns(summary.withheld, size)


def _are_columns(positions: tuple[int, ...], size: int) -> bool:
    return len(positions) == len(set(positions).intersection(range(size)))
