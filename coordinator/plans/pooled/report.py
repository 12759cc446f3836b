"""How a result of `pooled` is shown."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from statistics import NormalDist

from coordinator.borrowing import borrowing_table
from coordinator.plans.pooled.details import Iterate, Margin, PooledDetails
from coordinator.report.base import Report, coding_sentences, sampling_sentences
from coordinator.report.charts import Axis, Chart, Curve, Mark
from coordinator.report.display import Display
from coordinator.report.tables import Table, externals_table, p_text
from protocol.result import Estimate
from protocol.wording import listing

_NEGLIGIBLE = 1e-8
_CURVE_ROWS = 8


class PooledReport(Report[PooledDetails]):
    details_type = PooledDetails

    def setting(self) -> Iterable[str]:
        return [*coding_sentences(self.details.design), *sampling_sentences(self.details.sampling)]

    def tables_of_estimates(self, display: Display) -> Iterable[Table]:
        yield Table.of(
            "Joint tests",
            ["term", "χ²", "degrees of freedom", "p-value"],
            (
                [term, f"{t.statistic:.4g}", str(t.df), p_text(t.p_value)]
                for term, t in self.details.wald_tests.items()
            ),
        )
        yield from (
            self._margin_table(name, margin, display) for name, margin in self.details.margins.items()
        )
        yield Table.of(
            "Agreement between the sites",
            ["term", "sites compared", "I²", "p-value", "furthest from the rest"],
            (
                [
                    term,
                    str(len(test.site_estimates)),
                    f"{test.i_squared:.0%}",
                    p_text(test.p_value),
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
        assumed = self.details.assumed_se
        rows = ([name, term, f"{se:.3g}"] for name in assumed for term, se in assumed[name].items())
        return [
            externals_table(self.details.externals),
            Table.of("Standard errors that were assumed", ["external study", "figure", "se"], rows),
        ]

    def figures(self) -> list[Chart]:
        return [*self._curves(), *self._convergence(), *super().figures()]

    def marks(self, row: Estimate) -> list[Mark]:
        return [*self._site_marks(row.term), *super().marks(row)]

    def _margin_table(self, name: str, margin: Margin, display: Display) -> Table:
        family, plain = self.job["family"], replace(display, ratio_of=None)
        if margin.curve:
            shown = self.display
            points = margin.curve[:: max(len(margin.curve) // _CURVE_ROWS, 1)]
            rows = (
                [f"{p.value:.4g}", shown.number(p.estimate), shown.span(p.lower, p.upper)] for p in points
            )
            headings = [name, shown.name if shown.ratio_of else "difference", f"{display.level} interval"]
            return Table.of(f"Effect of {name}, against {margin.reference:.4g}", headings, rows)
        measure = {"binomial": "risk", "cox": "hazard"}.get(family, "mean")
        cells = [
            {row.term: f"{plain.number(row.estimate)} {plain.interval(row)}" for row in rows}
            for rows in (margin.means, margin.differences, margin.ratios)
        ]
        levels = dict.fromkeys([str(margin.reference), *chain(*cells)])
        return Table.of(
            f"Marginal effect of {name}",
            [name, f"standardised {measure}", f"{measure} difference", f"{measure} ratio"],
            ([level, *(column.get(level, "") for column in cells)] for level in levels),
        )

    def _curves(self) -> Iterator[Curve]:
        display = self.display
        for name, margin in self.details.margins.items():
            if curve := margin.curve:
                yield Curve(
                    name,
                    f"Against {margin.reference:.4g}, with {display.level} intervals at each value.",
                    name,
                    display.name if display.ratio_of else "difference",
                    [(point.value, point.estimate) for point in curve],
                    Axis.over(point.value for point in curve),
                    Axis.over(
                        (y for point in curve for y in (point.lower, point.upper)), bool(display.ratio_of)
                    ),
                    float(margin.reference),
                    [(point.lower, point.upper) for point in curve],
                )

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
