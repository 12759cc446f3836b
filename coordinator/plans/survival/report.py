"""How a result of `survival` is shown."""

import math
from collections.abc import Iterable
from functools import cached_property

from coordinator.plans.survival.details import GroupDetails, SurvivalDetails
from coordinator.report.base import Report, coding_sentences
from coordinator.report.charts import Axis, Chart, Line, Lines
from coordinator.report.display import Display
from coordinator.report.tables import Columns, Table, flow_table, p_text, sites_table
from protocol.result import Estimate

_MOST_TIMES = 12


class SurvivalReport(Report[SurvivalDetails]):
    details_type = SurvivalDetails
    is_regression = False

    def headline(self) -> list[str | None]:
        return [self.job["formula"]]

    def setting(self) -> Iterable[str]:
        yield from coding_sentences(self.details.design)
        yield "The curves pool all sites, and are not adjusted for anything."
        if self.details.blurred:
            yield "The sites' policies blur the times, so the curves and the numbers at risk are approximate."

    def sentences(self) -> list[str]:
        found = []
        for name, rows in self._rows.items():
            known = [
                pair for pair in zip(self.details.times, rows, strict=True) if pair[1].estimate is not None
            ]
            for time, row in known[-1:]:
                who = "patients" if len(self._rows) == 1 else f"patients with {name}"
                ends = "" if row.lower is None else f" ({self.display.level} interval {_shares(row)})"
                found.append(f"At time {time:.10g}, {row.estimate:.1%} of {who} are free of the event{ends}.")
        if test := self.details.log_rank:
            found.append(f"The log-rank test, within sites, has a p-value of {p_text(test.p_value)}.")
        return found

    def tables(self, display: Display, beside: Columns | None = None) -> list[Table]:
        events = {name: str(count) for name, count in self.details.events.items()}
        tables = (
            self._survival_table(beside or {}),
            self._groups_table(),
            self._test_table(),
            flow_table(self.result),
            sites_table(self.result, {"events": events}),
        )
        return [table for table in tables if table.rows]

    def plotted_terms(self) -> list[Estimate]:
        return []

    def figures(self) -> list[Chart]:
        curves = {name: group.curve for name, group in self.details.groups.items()}
        lines = [
            Line(name, list(zip(c.times, c.survival, strict=True)), list(zip(c.lower, c.upper, strict=True)))
            for name, c in curves.items()
        ]
        return [
            Lines(
                "Kaplan–Meier curves",
                f"With {self.display.level} intervals.",
                "time",
                "share free of the event",
                lines,
                Axis.over(time for curve in curves.values() for time in curve.times),
                Axis.over([1.0, *(value for curve in curves.values() for value in curve.lower)]),
                stepped=True,
            )
        ]

    @cached_property
    def _rows(self) -> dict[str, list[Estimate]]:
        count, rows = len(self.details.times), self.result.estimates
        return {name: rows[k * count : (k + 1) * count] for k, name in enumerate(self.details.groups)}

    def _survival_table(self, beside: Columns) -> Table:
        times = self.details.times
        shown = range(len(times) - 1, -1, -max(math.ceil((len(times) - 1) / _MOST_TIMES), 1))[::-1]
        part = "" if len(shown) == len(times) else f" (at {len(shown)} of the {len(times)} times)"
        return Table.of(
            f"Share free of the event{part}",
            ["group", "time", "at risk", "estimate", f"{self.display.level} interval", *beside],
            (
                [
                    name if k == shown[0] else "",
                    f"{times[k]:.10g}",
                    str(self.details.groups[name].at_risk[k]),
                    self.display.number(rows[k].estimate),
                    self.display.interval(rows[k]),
                    *(cells.get(rows[k].term, "") for cells in beside.values()),
                ]
                for name, rows in self._rows.items()
                for k in shown
            ),
        )

    def _groups_table(self) -> Table:
        def cells(group: GroupDetails) -> list[str]:
            means = (group.restricted_mean, group.restricted_mean_difference)
            texts = (
                f"{self.display.number(row.estimate)} {self.display.interval(row)}" if row else ""
                for row in means
            )
            return [str(group.rows), str(group.events), _median(group.median), *texts]

        mean = f"mean time up to {self.details.restricted_to:.4g}"
        return Table.of(
            f"Groups, with {self.display.level} intervals",
            ["group", "patients", "events", "median time", mean, "its difference from the first"],
            ([name, *cells(group)] for name, group in self.details.groups.items()),
        )

    def _test_table(self) -> Table:
        test = self.details.log_rank
        rows = [[f"{test.statistic:.4g}", str(test.df), p_text(test.p_value)]] if test else []
        return Table.of("Log-rank test, within sites", ["chi-squared", "degrees of freedom", "p-value"], rows)


def _shares(row: Estimate) -> str:
    return f"{row.lower:.1%} to {row.upper:.1%}"


def _median(row: Estimate) -> str:
    middle, lower, upper = (
        "not reached" if t is None else f"{t:.4g}" for t in (row.estimate, row.lower, row.upper)
    )
    return middle if row.lower is None else f"{middle} [{lower}, {upper}]"
