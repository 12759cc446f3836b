"""How a result of `survival` is shown."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property

from coordinator.plans.survival.details import GroupDetails, SurvivalDetails
from coordinator.report.base import Report
from coordinator.report.charts import Axis, Chart, Line, Lines
from coordinator.report.display import Display
from coordinator.report.setting import coding_sentences
from coordinator.report.tables import Columns, Table, chi_squared_cells, flow_table, p_phrase, sites_table
from protocol.formula.naming import is_about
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

    def title(self) -> str:
        return "Kaplan–Meier estimates"

    def methods(self) -> Iterator[str]:
        yield (
            f"We estimated Kaplan–Meier curves for {self.job['formula']}, from the sites' counts on a fine "
            f"grid of times. The {self.display.level} confidence intervals are pointwise, from Greenwood's "
            "variance on the log scale, or exact binomial ones before a group's first event."
        )
        if self.details.log_rank:
            yield (
                "The groups were compared by the log-rank test, stratified by site, over the whole follow-up."
            )
        if self.details.blurred:
            yield (
                "For disclosure control, sites merged their times into blocks, which the intervals allow "
                "for. Their lower ends are then on the log-log scale."
            )

    def citation(self) -> None:
        """The `methods` have said it."""

    def events(self) -> Mapping[str, int]:
        return self.details.events

    def rows_about(self, name: str) -> list[Estimate]:
        columns = self.details.design.levels
        return self.result.estimates * any(is_about(own, name) for own in (*columns, *self.details.groups))

    def sentences(self) -> list[str]:
        found = []
        for name, rows in self._rows.items():
            known = [
                pair for pair in zip(self.details.times, rows, strict=True) if pair[1].estimate is not None
            ]
            for time, row in known[-1:]:
                who = "patients" if len(self._rows) == 1 else f"patients with {name}"
                ends = (
                    "" if row.lower is None else f" ({self.display.level} confidence interval {_shares(row)})"
                )
                found.append(f"At time {time:.10g}, {row.estimate:.1%} of {who} are free of the event{ends}.")
        if test := self.details.log_rank:
            found.append(f"The log-rank test, stratified by site, gives {p_phrase(test.p_value)}.")
        return found

    def tables(self, display: Display, beside: Columns | None = None) -> list[Table]:
        tables = (
            self._survival_table(beside or {}),
            self._groups_table(),
            self._test_table(),
            flow_table(self.result),
            sites_table(self.result, {}, self.events()),
        )
        return [table for table in tables if table.rows]

    def plotted_terms(self) -> list[Estimate]:
        return []

    def figures(self) -> list[Chart]:
        lines = [
            Line(
                name,
                list(zip(curve.times, curve.survival, strict=True)),
                list(zip(curve.lower, curve.upper, strict=True)),
                {0.0: group.rows} | dict(zip(self.details.times, group.at_risk, strict=True)),
            )
            for name, group in self.details.groups.items()
            for curve in [group.curve]
        ]
        times, test = list(lines[0].at_risk), self.details.log_rank
        caption = f"With {self.display.level} pointwise confidence intervals."
        caption += f" Log-rank test, stratified by site: {p_phrase(test.p_value)}." if test else ""
        caption += " The numbers at risk are approximate." * self.details.blurred
        return [
            Lines(
                "Kaplan–Meier curves",
                caption,
                "Time",
                "Share free of the event",
                lines,
                replace(Axis.over(times), marked=times * (len(times) <= _MOST_TIMES)),
                Axis.over([1.0, *(lower for line in lines for lower, _ in line.band)]),
                stepped=True,
                name="curves",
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
                    f"{self.details.groups[name].at_risk[k]:,}",
                    *_share_cells(rows[k]),
                    *(cells.get(rows[k].term, "") for cells in beside.values()),
                ]
                for name, rows in self._rows.items()
                for k in shown
            ),
        )

    def _groups_table(self) -> Table:
        def cells(group: GroupDetails) -> list[str]:
            means = (group.restricted_mean, group.restricted_mean_difference)
            texts = (self.display.cell(row) if row else "" for row in means)
            return [f"{group.rows:,}", f"{group.events:,}", _median(group.median, self.display), *texts]

        mean = f"mean time up to {self.details.restricted_to:.4g}"
        return Table.of(
            f"Groups, with {self.display.level} intervals",
            ["group", "patients", "events", "median time", mean, "its difference from the first"],
            ([name, *cells(group)] for name, group in self.details.groups.items()),
        )

    def _test_table(self) -> Table:
        test = self.details.log_rank
        rows = [chi_squared_cells(test)] if test else []
        return Table.of("Log-rank test, within sites", ["chi-squared", "degrees of freedom", "p-value"], rows)


def _share_cells(row: Estimate) -> list[str]:
    if row.estimate is None:
        return ["", "not estimable"]
    return [f"{row.estimate:.4f}", "" if row.lower is None else f"[{row.lower:.4f}, {row.upper:.4f}]"]


def _shares(row: Estimate) -> str:
    return f"{row.lower:.1%} to {row.upper:.1%}"


def _median(row: Estimate, display: Display) -> str:
    middle, lower, upper = (
        "not reached" if t is None else display.number(t, row) for t in (row.estimate, row.lower, row.upper)
    )
    return middle if row.lower is None else f"{middle} [{lower}, {upper}]"
