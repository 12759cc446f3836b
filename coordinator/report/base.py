"""What a method's report can say. Each method has a subclass beside its plan, and overrides what it needs."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from statistics import NormalDist
from typing import Any, ClassVar, Generic, TypeVar, cast

from coordinator.details import DesignDetails, Details, EstimateAndError, SamplingDetails
from coordinator.report.charts import Chart, Forest, Mark
from coordinator.report.display import Display, capital, counted, is_baseline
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
from protocol.formula.naming import factors_of, is_about, without_level
from protocol.methods.registry import SPECS
from protocol.result import Estimate, Result, SiteReport
from protocol.wording import did_you_mean, quoted

D = TypeVar("D", bound=Details)

_MOST_TERMS = 40
_MOST_TERMS_BY_SITE = 4
_RATIOS = {"binomial": "odds", "poisson": "rate", "cox": "hazard"}
_MODELS = {
    "gaussian": "linear regression",
    "binomial": "logistic regression",
    "poisson": "Poisson regression",
    "cox": "Cox regression",
    "quantile": "quantile regression",
}


class Report(Generic[D]):
    details_type: ClassVar[type[Details]] = Details
    is_regression: ClassVar[bool] = True
    """If not, the estimates are no coefficients, and never shown as ratios."""
    leads_with_tables: ClassVar[bool] = False

    def __init__(self, result: Result) -> None:
        self.result = result
        self.job: dict[str, Any] = result.provenance.spec
        self.details = cast(D, self.details_type.model_validate(result.details))
        self.guide = SPECS[result.method].guide if result.method in SPECS else None

    @cached_property
    def display(self) -> Display:
        ratio_of = _RATIOS.get(self.job.get("family", "")) if self.is_regression else None
        return Display(f"{100 * (1 - self.job['alpha']):.10g}%", ratio_of)

    def display_of(self, row: Estimate) -> Display:
        return self.display

    @property
    def design(self) -> DesignDetails | None:
        return getattr(self.details, "design", None)

    @property
    def used_sites(self) -> list[SiteReport]:
        """Those whose rows count. A published study has none, whatever its size."""
        sites = self.result.sites if self.result.provenance.rounds else ()
        return [site for site in sites if site.status == "used" and site.n]

    def events(self) -> Mapping[str, int]:
        """By site. Empty if the outcome is no event, or the result is from before they were kept."""
        known = self.design.events if self.design else {}
        return {site.name: known[site.name] for site in self.used_sites if site.name in known}

    # Terms

    def spline_of(self, row: Estimate) -> str | None:
        """The spline that a coefficient belongs to. Such a coefficient means nothing by itself."""
        knots = self.design.knots if self.design else ()
        return next((label for label in knots if f"{label}[" in row.term), None)

    def label(self, term: str) -> str:
        """`ward (b vs a)` for `ward[T.b]`, and `age where ward = a` for `ward[a]:age`."""
        compared, within = self._parts(term)
        text = " where ".join(filter(None, [" × ".join(compared), " and ".join(within)]))
        is_unmarked = self.display.ratio_of and self.compares_nothing(term) and not is_baseline(term)
        return f"{text} ({self.display.ratio_of}, not a ratio)" if is_unmarked else text

    def _parts(self, term: str) -> tuple[list[str], list[str]]:
        """In words: what a coefficient compares, and the levels within which it does so."""
        design = self.design
        if not design or term not in design.terms or term in design.levels:
            return [term], []
        compared, within = [], []
        for factor in factors_of(term):
            name = without_level(factor)
            column = name[2:-1] if name.startswith("C(") and name not in design.levels else name
            levels, level = design.levels.get(column, []), factor[len(name) + 1 : -1]
            if levels and level.startswith("T."):
                compared.append(f"{column} ({level[2:]} vs {levels[0]})")
            elif level in levels and self.is_regression:
                within.append(f"{column} = {level}")
            else:
                compared.append(factor)
        return compared, within

    def compares_nothing(self, term: str) -> bool:
        """A baseline, a level in a model without an intercept, or a contrast that adds to one of those."""

        def is_level(name: str) -> bool:
            return is_baseline(name) or not self._parts(name)[0]

        weights = (self.job.get("contrasts") or {}).get(term) or {term: 1}
        return math.isclose(sum(weight for name, weight in weights.items() if is_level(name)), 1)

    def rows_about(self, name: str) -> list[Estimate]:
        if is_about(self.job.get("treatment") or "", name):
            return self.result.estimates
        return [row for row in self.result.estimates if is_about(row.term, name)]

    def exposed(self) -> list[Estimate]:
        """The rows of the job's `exposure`, in its order."""
        names = self.job.get("exposure") or ()
        return list({row.term: row for name in names for row in self.rows_about(name)}.values())

    def exposure_doubt(self) -> str | None:
        if not (unknown := [name for name in self.job.get("exposure") or () if not self.rows_about(name)]):
            return None
        terms = [row.term for row in self.result.estimates]
        hint = did_you_mean(unknown[0], terms) or f" It has {quoted(terms)}."
        return f"The job's `exposure` names {quoted(unknown)}, for which the result has no term.{hint}"

    def ordered_terms(self) -> list[Estimate]:
        """The exposure, then the rest in the model's order. Baselines count only if they are all there is."""
        slopes = (row for row in self.result.estimates if not is_baseline(row.term))
        return list({row.term: row for row in (*self.exposed(), *slopes)}.values()) or self.result.estimates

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
        compared, within = self._parts(row.term)
        if self.compares_nothing(row.term):
            which = " and ".join(within) or row.term.removeprefix("Intercept[").removesuffix("]")
            subject = self._baseline_name() + f" for {which}" * (row.term != "Intercept")
            return f"The {subject} {'are' if self.display.ratio_of == 'odds' else 'is'} {value}{figures}"
        if len(compared) > 1:
            ratio = f"ratio of {'ratios of ' * (len(compared) - 2)}{self.display.name}s"
            measure = ratio if self.display.ratio_of else "coefficient"
            return f"The {measure} for the interaction {label} is {value}{figures}"
        return f"The {self.measure()} for {label} is {value}{figures}"

    def further_findings(self) -> Iterable[str]:
        """What else the result says of the exposure."""
        return ()

    def measure(self) -> str:
        """What an estimate is."""
        if self.display.ratio_of or not self.is_regression or not self.design:
            return self.display.name
        return f"difference in the {self.centre()}"

    def _baseline_name(self) -> str:
        return f"baseline {self.display.ratio_of or ''}".strip()

    def _measure_of(self, rows: list[Estimate]) -> str:
        is_level = self.is_regression and all(self.compares_nothing(row.term) for row in rows)
        return self._baseline_name() if is_level else self.measure()

    def centre(self) -> str:
        """What of the outcome a linear model describes."""
        return quantile_name(self.job.get("tau")) if self.job.get("family") == "quantile" else "mean"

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

    # Figures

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
        subject = capital(self._measure_of(rows))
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
        display, is_log, measure = self.display, bool(self.display.ratio_of), self._measure_of(rows)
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


def coding_sentences(design: DesignDetails | None) -> Iterable[str]:
    if design and design.event:
        yield f"Rows with {design.event.column} = {design.event.value} count as events."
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
