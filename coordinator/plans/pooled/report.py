"""How a result of `pooled` is shown."""

import math
from collections.abc import Iterable, Iterator

from coordinator.plans.pooled.details import Iterate, PooledDetails
from coordinator.report.base import Report, coding_sentences
from coordinator.report.charts import Axis, Chart, Curve
from coordinator.report.tables import Table, externals_table

_NEGLIGIBLE = 1e-8


class PooledReport(Report[PooledDetails]):
    details_type = PooledDetails

    def setting(self) -> Iterable[str]:
        return coding_sentences(self.details.design)

    def tables_of_evidence(self) -> Iterable[Table]:
        return [externals_table(self.details.externals)]

    def figures(self) -> list[Chart]:
        return [*self._convergence(), *super().figures()]

    def _convergence(self) -> Iterator[Curve]:
        if trace := self.details.trace:
            points = [(float(number), math.log(self._distance(step))) for number, step in enumerate(trace)]
            yield Curve(
                "Convergence",
                "How far the furthest coefficient was from its final value.",
                "iteration",
                "standard errors",
                points,
                Axis.over([0, max(len(points) - 1, 3)]),
                Axis.over((y for _, y in points), logs=True),
            )

    def _distance(self, step: Iterate) -> float:
        pairs = zip(step.estimates, self.result.estimates, strict=False)
        gaps = (abs(value - (row.estimate or 0)) / row.se for value, row in pairs if row.se)
        return max([*gaps, _NEGLIGIBLE])
