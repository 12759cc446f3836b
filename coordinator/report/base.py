"""What a method's report can say. Each method has a subclass beside its plan, and overrides what it needs."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, ClassVar, Generic, TypeVar, cast

from coordinator.details import DesignDetails, Details, SamplingDetails
from coordinator.report.charts import Chart, Forest, Mark
from coordinator.report.display import Display, is_baseline
from coordinator.report.hazards import hazard_tables
from coordinator.report.imputation import imputation_tables
from coordinator.report.tables import (
    Columns,
    Table,
    comparisons_table,
    estimates_table,
    flow_table,
    sites_table,
)
from protocol.result import Estimate, Result

D = TypeVar("D", bound=Details)

MOST_FORESTS = 12
_RATIOS = {"binomial": "odds", "poisson": "rate", "cox": "hazard"}


class Report(Generic[D]):
    details_type: ClassVar[type[Details]] = Details
    is_regression: ClassVar[bool] = True
    """If not, the estimates are no coefficients, and never shown as ratios."""
    leading_tables: ClassVar[int] = 0
    """How many of the tables come before the figures."""

    def __init__(self, result: Result) -> None:
        self.result = result
        self.job: dict[str, Any] = result.provenance.spec
        self.details = cast(D, self.details_type.model_validate(result.details))

    @cached_property
    def display(self) -> Display:
        ratio_of = _RATIOS.get(self.job.get("family", "")) if self.is_regression else None
        return Display(f"{100 * (1 - self.job['alpha']):.10g}%", ratio_of)

    def spline_of(self, row: Estimate) -> str | None:
        """The spline that a coefficient belongs to. Such a coefficient means nothing by itself."""
        design = getattr(self.details, "design", None)
        return next((label for label in (design.knots if design else ()) if f"{label}[" in row.term), None)

    # Words

    def headline(self) -> list[str | None]:
        """What names the model, after the method."""
        return [self.job.get("family"), self.job.get("formula")]

    def setting(self) -> Iterable[str]:
        """What one must know to read the estimates."""
        return ()

    def sentences(self) -> list[str]:
        """The summary of a result whose estimates are no effects, in place of a `finding` for each."""
        return []

    def finding(self, row: Estimate, figures: str) -> str:
        """One estimate as a sentence without its full stop. `figures` is its interval, in brackets."""
        value = self.display.number(row.estimate)
        if is_baseline(row.term):
            return f"The baseline is {value}{figures}"
        if self.display.ratio_of:
            return f"{row.term} goes with {value} times the {self.display.ratio_of}{figures}"
        return f"{row.term} goes with a change of {value} in the outcome's {self.centre()}{figures}"

    def centre(self) -> str:
        """What of the outcome a linear model describes."""
        return "mean"

    def qualification(self, row: Estimate) -> str:
        """What a sentence adds to the row's interval, inside its brackets."""
        return ""

    # Tables

    def tables(self, display: Display, beside: Columns | None = None) -> list[Table]:
        """The estimates, with any columns `beside` them, come first and the sites last."""
        result = self.result
        tables = (
            estimates_table(result, display, {**(beside or {}), **self.term_columns(display)}),
            *self.tables_of_estimates(display),
            *hazard_tables(self.details),
            comparisons_table(result, display),
            *self.tables_of_evidence(),
            flow_table(result),
            *imputation_tables(self.details.imputation),
            sites_table(result, self.site_columns()),
        )
        return [table for table in tables if table.rows]

    def term_columns(self, display: Display) -> Columns:
        return {}

    def site_columns(self) -> Columns:
        return {}

    def tables_of_estimates(self, display: Display) -> Iterable[Table]:
        return ()

    def tables_of_evidence(self) -> Iterable[Table]:
        return ()

    # Figures

    def figures(self) -> list[Chart]:
        return [self.forest(row) for row in self.plotted_terms()[:MOST_FORESTS]]

    def plotted_terms(self) -> list[Estimate]:
        estimated = [row for row in self.result.estimates if row.estimate or row.lower is not None]
        return [
            row for row in estimated if not is_baseline(row.term) and not self.spline_of(row)
        ] or estimated

    def forest(self, row: Estimate) -> Forest:
        display = self.display
        caption = f"{display.name.capitalize()}s with {display.level} intervals."
        return Forest(row.term, caption, self.marks(row), bool(display.ratio_of))

    def marks(self, row: Estimate) -> list[Mark]:
        differing = [name for name, rows in self.result.comparisons.items() if rows != self.result.estimates]
        return [self.mark(self.answer_name(), row, "main"), *self.comparison_marks(row.term, differing)]

    def answer_name(self) -> str:
        return self.result.method

    def comparison_marks(self, term: str, names: Iterable[str]) -> list[Mark]:
        return [
            self.mark(name.replace("_", " "), row)
            for name in names
            for row in self.result.comparisons[name]
            if row.term == term
        ]

    def mark(self, label: str, row: Estimate, role: str = "other") -> Mark:
        spans = [] if row.lower is None or row.upper is None else [(row.lower, row.upper)]
        return Mark(
            label,
            f"{self.display.number(row.estimate)} {self.display.interval(row)}",
            row.estimate,
            spans,
            role,
        )


def coding_sentences(design: DesignDetails | None) -> Iterable[str]:
    if design and design.event:
        yield f"The event is {design.event.column} = {design.event.value}."
    for label, knots in design.knots.items() if design else ():
        yield f"The knots of {label}, with its boundary knots, are {', '.join(f'{x:.10g}' for x in knots)}."
    if design and design.treatment:
        yield f"The treated have {design.treatment.column} = {design.treatment.value}."


def sampling_sentences(sampling: SamplingDetails | None) -> Iterable[str]:
    if sampling and sampling.weights:
        yield f"The rows are weighted by {sampling.weights}."
    if sampling and sampling.cluster:
        yield f"The standard errors allow for {sampling.clusters:,} clusters of {sampling.cluster}."
    if sampling and sampling.df:
        yield f"The intervals use a t distribution with {sampling.df:,.0f} degrees of freedom."


def quantile_name(tau: float | None) -> str:
    return "median" if tau in (None, 0.5) else f"{tau} quantile"
