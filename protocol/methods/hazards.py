"""The messages of the test of proportional hazards. All are in standardised coordinates."""

from typing import ClassVar, Literal

from protocol.base import Matrix, Vector, has_shape
from protocol.methods.design import Design, Standardised
from protocol.methods.tasks import Summary, Task


class HazardTrends(Summary):
    """Sums over the events, weighted by 1, by the event's rank, and by its square."""

    kind: Literal["hazard_trends"] = "hazard_trends"
    scores: Matrix
    informations: list[Matrix]
    withheld: tuple[int, ...] = ()
    """By position, the columns that are zero in every sum with ranks. A total has none."""


class TrendTask(Task[HazardTrends]):
    title: ClassVar[str] = "testing proportional hazards"
    answer: ClassVar[type[Summary]] = HazardTrends
    family: ClassVar[str] = "cox"
    design: Design
    standardised: Standardised

    def fits(self, summary: HazardTrends) -> bool:
        size = len(self.design.columns)
        return (
            has_shape(summary.scores, 2, size)
            and len(summary.informations) == 3
            and all(has_shape(matrix, size, size) for matrix in summary.informations)
            and len(summary.withheld) == len(set(summary.withheld).intersection(range(size)))
        )


class SumTrends(TrendTask):
    """At coefficients that the sites share."""

    kind: Literal["sum_trends"] = "sum_trends"
    point: Vector

    def blank(self) -> HazardTrends:
        zeros = [0.0] * len(self.design.columns)
        return HazardTrends.model_construct(scores=[zeros] * 2, informations=[[zeros] * len(zeros)] * 3)


class SumOwnTrends(TrendTask):
    """At the site's own fit, with the scores continued linearly to zero so that sites' sums add up.

    It brings no point, so a site that bars `pooled` is still asked about none.
    """

    kind: Literal["sum_own_trends"] = "sum_own_trends"
