"""How a result of `pooled` is shown."""

import math
from collections.abc import Iterable, Iterator
from statistics import NormalDist

from coordinator.borrowing import borrowing_table
from coordinator.plans.pooled.details import Iterate, PooledDetails
from coordinator.report.base import Report, coding_sentences
from coordinator.report.charts import Axis, Chart, Curve, Mark
from coordinator.report.display import Display
from coordinator.report.tables import Table, externals_table
from protocol.result import Estimate
from protocol.wording import listing

_NEGLIGIBLE = 1e-8


class PooledReport(Report[PooledDetails]):
    details_type = PooledDetails

    def setting(self) -> Iterable[str]:
        return coding_sentences(self.details.design)

    def tables_of_estimates(self, display: Display) -> Iterable[Table]:
        yield Table.of(
            "Agreement between the sites",
            ["term", "sites compared", "I²", "p-value", "furthest from the rest"],
            (
                [
                    term,
                    str(len(test.site_estimates)),
                    f"{test.i_squared:.0%}",
                    f"{test.p_value:.2g}" if test.p_value >= 1e-4 else "< 0.0001",
                    listing(
                        (
                            f"{name} ({display.number(test.site_estimates[name].estimate)})"
                            for name in test.furthest
                        ),
                        3,
                    ),
                ]
                for term, test in self.details.heterogeneity.items()
            ),
        )
        shown = {row.term for row in self.plotted_terms()}
        yield borrowing_table({t: b for t, b in self.details.borrowing.items() if t in shown}, display)

    def tables_of_evidence(self) -> Iterable[Table]:
        return [externals_table(self.details.externals)]

    def figures(self) -> list[Chart]:
        return [*self._convergence(), *super().figures()]

    def marks(self, row: Estimate) -> list[Mark]:
        return [*self._site_marks(row.term), *super().marks(row)]

    def _site_marks(self, term: str) -> Iterator[Mark]:
        test, reach = self.details.heterogeneity.get(term), -NormalDist().inv_cdf(self.job["alpha"] / 2)
        for name, own in (test.site_estimates if test else {}).items():
            lower, upper = own.estimate - reach * own.se, own.estimate + reach * own.se
            yield self.mark(
                name, Estimate(term=term, estimate=own.estimate, lower=lower, upper=upper), "site"
            )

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
