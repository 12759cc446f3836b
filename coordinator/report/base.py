"""What a method's report can say. Each method has a subclass beside its plan, and overrides what it needs."""

from collections.abc import Iterable
from dataclasses import replace
from typing import ClassVar

from coordinator.report.display import Display
from coordinator.report.forests import Forests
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
from coordinator.report.terms import D
from protocol.result import Estimate
from protocol.spelling import INTERCEPT, intercept_owner

_MODELS = {
    "gaussian": "linear regression",
    "binomial": "logistic regression",
    "poisson": "Poisson regression",
    "cox": "Cox regression",
    "quantile": "quantile regression",
}


class Report(Forests[D]):
    """The sentences and tables. `Terms` names the estimates, and `Forests` plots them."""

    leads_with_tables: ClassVar[bool] = False

    # Words

    def title(self) -> str:
        """For a job that has none of its own."""
        return self.guide.question if self.guide else self.result.method

    def headline(self) -> list[str | None]:
        """What names the model, after the method."""
        return [self.job.get("family"), self.job.get("formula")]

    def model_name(self) -> str:
        name = _MODELS.get(self.job.get("family") or "", "regression")
        return f"{name} for the {self.centre()}" if self.job.get("family") == "quantile" else name

    def setting(self) -> Iterable[str]:
        """What one must know to read the estimates."""
        return ()

    def methods(self) -> Iterable[str]:
        """The model, how it was estimated and how its intervals were made, as a paper would say them."""
        return ()

    def assumption(self) -> str | None:
        return self.guide.assumption if self.guide else None

    def citation(self) -> str | None:
        return self.guide.citation if self.guide else None

    def sentences(self) -> list[str]:
        """The summary of a result whose estimates are no effects, in place of a `finding` for each."""
        return []

    def finding(self, row: Estimate, figures: str) -> str:
        """One estimate as a sentence without its full stop. `figures` is its interval, in brackets."""
        value, label = self.display.point(row), self.label(row.term)
        compared, within = self.parts(row.term)
        if self.compares_nothing(row.term):
            which = " and ".join(within) or intercept_owner(row.term) or row.term
            subject = self.baseline_name() + f" for {which}" * (row.term != INTERCEPT)
            return f"The {subject} {'are' if self.display.ratio_of == 'odds' else 'is'} {value}{figures}"
        if len(compared) > 1:
            ratio = f"ratio of {'ratios of ' * (len(compared) - 2)}{self.display.name}s"
            measure = ratio if self.display.ratio_of else "coefficient"
            return f"The {measure} for the interaction {label} is {value}{figures}"
        return f"The {self.measure()} for {label} is {value}{figures}"

    def further_findings(self) -> Iterable[str]:
        """What else the result says of the exposure."""
        return ()

    def qualification(self, row: Estimate) -> str:
        """What a sentence adds to the row's interval, inside its brackets."""
        return ""

    # Tables

    def tables(self, display: Display, beside: Columns | None = None) -> list[Table]:
        """The estimates, with any columns `beside` them, come first and the sites last."""
        result = self.result
        evidence = (*self.tables_of_evidence(), *imputation_tables(self.details.imputation))
        tables = (
            estimates_table(result, display, {**(beside or {}), **self.term_columns(display)}),
            *self.tables_of_estimates(display),
            *hazard_tables(self.details),
            comparisons_table(result, display),
            *(replace(table, place="diagnostics") for table in evidence),
            flow_table(result),
            sites_table(result, self.site_columns(), self.events()),
        )
        return [table for table in tables if table.rows]

    def term_columns(self, display: Display) -> Columns:
        return {}

    def site_columns(self) -> Columns:
        return {}

    def tables_of_estimates(self, display: Display) -> Iterable[Table]:
        return ()

    def tables_of_evidence(self) -> Iterable[Table]:
        """These go among the diagnostics."""
        return ()
