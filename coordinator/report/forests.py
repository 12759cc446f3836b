"""A report's default figures: forest plots of its terms, and of what each site gives for them."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from statistics import NormalDist

from coordinator.details import EstimateAndError
from coordinator.report.charts import Chart, Forest, Mark
from coordinator.report.display import capital, counted
from coordinator.report.terms import D, Terms
from protocol.formula.naming import factors_of
from protocol.result import Estimate

_MOST_TERMS = 40
_MOST_TERMS_BY_SITE = 4


class Forests(Terms[D]):
    def figures(self) -> list[Chart]:
        """One forest plot of the terms, and one of the sites. A single term needs only the second."""
        rows = self.plotted_terms()
        exposed = {row.term for row in self.exposed()}
        chosen = [row for row in rows if row.term in exposed] if exposed else rows[:1]
        chosen = [row for row in chosen if not self.spline_of(row)]
        chosen = [row for row in chosen if len(factors_of(row.term)) == 1] or chosen
        detailed = [row for row in chosen[:_MOST_TERMS_BY_SITE] if len(self.marks(row)) > 1]
        terms = [self.terms_forest(rows)] if len(rows) > len(detailed) or len(rows) > 1 else []
        return [*terms, *([self.forest(detailed)] if detailed else [])]

    def diagnostic_figures(self) -> Iterable[Chart]:
        return ()

    def plotted_terms(self) -> list[Estimate]:
        estimated = [row for row in self.ordered_terms() if row.estimate or row.lower is not None]
        alike = [row for row in estimated if self.display_of(row) == self.display]
        return [row for row in alike if not self.spline_of(row)] or alike

    def terms_forest(self, rows: list[Estimate]) -> Forest:
        exposed = {row.term for row in self.exposed()}
        marks = [
            replace(self.own_mark(row), label=self.label(row.term), role=role, cells={})
            for row in rows[:_MOST_TERMS]
            for role in ["main" if row.term in exposed else "term"]
        ]
        caption = self._intervals_note(marks)
        if self.design and self.is_regression and not any(self.compares_nothing(row.term) for row in rows):
            caption += " Each is for an increase of one unit, or for a level compared with its reference."
        if any(mark.role == "main" for mark in marks):
            caption += " The exposure is in bold."
        if rest := len(self.ordered_terms()) - len(marks):
            caption += f" The table has {counted(rest, 'more coefficient')}."
        return self.plain_forest("Estimates by term", caption, marks, "terms", rows)

    def forest(self, rows: list[Estimate]) -> Forest:
        """Of what each site, and each simpler method, gives for these terms."""
        marks = list[Mark]()
        for row in rows:
            marks += [Mark(self.label(row.term), role="heading")] * (len(rows) > 1) + self.marks(row)
        by_site = any(mark.role == "site" for mark in marks)
        subject = capital(self.measure_of(rows))
        subject += "s" * (len(rows) > 1 and subject.endswith(("ratio", "stimate")))
        subject += f" for {self.label(rows[0].term)}" * (
            len(rows) == 1 and rows[0].term not in ("effect", "ate")
        )
        title = f"{subject}, by {self.unit}" if by_site else f"{subject}, beside simpler methods"
        caption = f"{self._intervals_note(marks)} {self.forest_note(rows) if by_site else ''}"
        return self.plain_forest(title, caption.strip(), marks, "sites" if by_site else "comparisons", rows)

    def _intervals_note(self, marks: list[Mark]) -> str:
        if not any(mark.spans for mark in marks):
            return "There are no confidence intervals."
        return f"With {self.display.level} confidence intervals."

    def plain_forest(
        self, title: str, caption: str, marks: list[Mark], name: str, rows: list[Estimate]
    ) -> Forest:
        display, is_log, measure = self.display, bool(self.display.ratio_of), self.measure_of(rows)
        x_name = capital(measure) + " (log scale)" * is_log
        heading = f"{capital(measure if is_log else display.name)} [{display.level} CI]"
        return Forest(title, caption, marks, is_log, x_name=x_name, heading=heading, name=name)

    @property
    def unit(self) -> str:
        return "site" if self.design else "study"

    def forest_note(self, rows: list[Estimate]) -> str:
        return ""

    def marks(self, row: Estimate) -> list[Mark]:
        differing = [name for name, rows in self.result.comparisons.items() if rows != self.result.estimates]
        return [self.own_mark(row), *self.comparison_marks(row.term, differing)]

    def own_mark(self, row: Estimate) -> Mark:
        return self.mark(self.answer_name(), row, "main")

    def answer_name(self) -> str:
        return self.result.method

    def comparison_marks(self, term: str, names: Iterable[str]) -> list[Mark]:
        return [
            self.mark(name.replace("_", " "), row)
            for name in names
            for row in self.result.comparisons[name]
            if row.term == term
        ]

    def site_marks(self, term: str, estimates: Mapping[str, EstimateAndError]) -> list[Mark]:
        reach = -NormalDist().inv_cdf(self.job["alpha"] / 2)
        rows = {
            name: Estimate(term=term, estimate=x, lower=x - reach * own.se, upper=x + reach * own.se)
            for name, own in estimates.items()
            for x in [own.estimate]
        }
        return self.with_counts(self.mark(name, row, "site") for name, row in rows.items())

    def with_counts(self, marks: Iterable[Mark]) -> list[Mark]:
        """For marks whose labels are sites."""
        events = {} if self.details.imputation else self.events()
        counts = {"Rows": {site.name: site.n or 0 for site in self.used_sites}, "Events": events}
        return [
            replace(mark, cells={k: f"{own[mark.label]:,}" for k, own in counts.items() if mark.label in own})
            for mark in marks
        ]

    def mark(self, label: str, row: Estimate, role: str = "other") -> Mark:
        spans = [] if row.lower is None or row.upper is None else [(row.lower, row.upper)]
        return Mark(label, self.display_of(row).cell(row), row.estimate, spans, role)
