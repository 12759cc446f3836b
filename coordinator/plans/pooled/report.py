"""How a result of `pooled` is shown."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain

from coordinator.inference.borrowing import borrowing_table
from coordinator.plans.pooled.details import Iterate, Margin, PooledDetails
from coordinator.report.base import Report
from coordinator.report.charts import Axis, Chart, Line, Lines, Mark, level, upright
from coordinator.report.display import Display, capital, counted
from coordinator.report.methods import model_sentences, variance_sentences
from coordinator.report.setting import coding_sentences, sampling_sentences
from coordinator.report.summary import site_counts
from coordinator.report.tables import Table, chi_squared_cells, externals_table, p_phrase, p_text
from protocol.formula.naming import is_about
from protocol.result import Estimate
from protocol.spelling import INTERCEPT, is_baseline
from protocol.wording import listing

_NEGLIGIBLE = 1e-8
_CURVE_ROWS = 8


class PooledReport(Report[PooledDetails]):
    details_type = PooledDetails

    def title(self) -> str:
        if not self.design:
            return "Fixed-effect meta-analysis of published studies"
        studies = len(self.details.externals)
        sites = counted(site_counts(self.result)[0] - len(self._live), "site")
        return f"{capital(self.model_name())} on {sites}" + f", with {counted(studies, 'external study')}" * (
            studies > 0
        )

    def methods(self) -> Iterator[str]:
        if not self.design:
            yield (
                "Their coefficients were combined by multivariate fixed-effect meta-analysis, with Wald "
                "confidence intervals."
            )
            return
        how = "by maximising the sum of the sites' log-likelihoods"
        if self.details.imputation:
            how += ", each averaged over its imputations"
        elif not self.details.externals:
            how += ", which gives the fit on the pooled rows"
        yield from model_sentences(self, how, "It used the partial likelihood, and was stratified by site")
        if self.job["family"] != "cox" and self.job.get("site_intercepts"):
            yield "Each site had its own intercept."
        elif INTERCEPT in self.design.terms:
            yield "All sites shared one intercept, so the estimates are not adjusted for site."
        if studies := self.details.externals:
            yield (
                f"The estimates of {counted(len(studies), 'external study')} ({listing(studies, 8)}) entered "
                "the likelihood as normal densities."
            )
        if self.details.assumed_se:
            yield f"Standard errors had to be assumed for {listing(self.details.assumed_se, 8)}."
        yield from variance_sentences(self, self.job.get("variance"), "Standard errors")
        freedom = self.details.sampling and self.details.sampling.df
        law = (
            f"a t distribution with {freedom:,.0f} degrees of freedom"
            if freedom
            else "the normal distribution"
        )
        yield (
            f"The {self.display.level} confidence intervals and two-sided p-values are Wald's, from {law}, "
            "and are not adjusted for multiple comparisons."
        )
        if any(margin.means for margin in self.details.margins.values()):
            yield (
                "Standardised figures average the model's predictions over the rows, with delta-method "
                "intervals."
            )
        if any(not is_baseline(term) for term in self.details.heterogeneity):
            yield "The sites' coefficients were compared by Cochran's Q and I²."

    def assumption(self) -> str:
        places = ["at every site"] * bool(self.design) + ["in every study"] * bool(self.details.externals)
        return f"the same coefficients hold {' and '.join(places)}"

    def citation(self) -> str | None:
        """Without these it is the textbook's fit."""
        is_the_papers = self.details.externals or self.details.algorithm == "surrogate"
        return super().citation() if is_the_papers else None

    def further_findings(self) -> Iterator[str]:
        names, plain = self.job.get("exposure") or (), replace(self.display, ratio_of=None)
        for term, test in self.details.wald_tests.items():
            if any(is_about(term, name) for name in names) and not self._is_of_baselines(term):
                yield f"The joint test of all coefficients of {term} gives {p_phrase(test.p_value)}."
        if not self.details.margins and any(map(self.spline_of, self.exposed())):
            yield "To draw the curve, name its column in the job's `margins`."
        # A "standardised mean difference" would be read as one in standard deviations.
        is_risk = self.job["family"] == "binomial"
        measure = "standardised risk difference" if is_risk else "difference in standardised means"
        for column, margin in self.details.margins.items():
            for row in margin.differences if any(is_about(column, name) for name in names) else ():
                yield (
                    f"The {measure} for {column} ({row.term} vs {margin.reference}) "
                    f"is {plain.point(row)}{plain.bracket(row)}."
                )

    def _is_of_baselines(self, term: str) -> bool:
        """The joint test of such a term does not compare its levels."""
        return any(map(self.compares_nothing, self.details.term_columns.get(term, ())))

    @property
    def _live(self) -> list[str]:
        """The sites that lend only their own fit."""
        return [site.name for site in self.used_sites if site.name in self.details.externals]

    def setting(self) -> Iterable[str]:
        return [*coding_sentences(self.details.design), *sampling_sentences(self.details.sampling)]

    def tables_of_estimates(self, display: Display) -> Iterable[Table]:
        tests = Table.of(
            "Joint tests",
            ["term", "χ²", "degrees of freedom", "p-value"],
            ([term, *chi_squared_cells(test)] for term, test in self.details.wald_tests.items()),
        )
        notes = []
        if self.details.sampling and self.details.sampling.df:
            notes.append("The p-values are from an F distribution, and not from χ².")
        if baselines := list(filter(self._is_of_baselines, self.details.wald_tests)):
            notes.append(f"For {listing(baselines)}, the test is that all are zero, and not that they agree.")
        yield replace(tests, note=" ".join(notes))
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
            "diagnostics",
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
        """A spline's coefficients say nothing to a reader, so the exposure's curve may have to lead."""
        is_curved = bool(exposed := self.exposed()) and self.spline_of(exposed[0])
        return [*self._curves(), *super().figures()] if is_curved else [*super().figures(), *self._curves()]

    def answer_name(self) -> str:
        return "all the evidence" if self.details.externals else "all sites"

    def marks(self, row: Estimate) -> list[Mark]:
        test = self.details.heterogeneity.get(row.term)
        return [*self.site_marks(row.term, test.site_estimates if test else {}), *super().marks(row)]

    def forest_note(self, rows: list[Estimate]) -> str:
        notes = [
            "A site's estimate is approximate: it is worked out from the pooled fit, and not fitted anew."
        ]
        notes *= self.job["family"] != "gaussian"
        for row in rows:
            if test := self.details.heterogeneity.get(row.term):
                which = f" for {self.label(row.term)}" * (len(rows) > 1)
                notes.append(f"Heterogeneity{which}: I² = {test.i_squared:.0%}, {p_phrase(test.p_value)}.")
                if lacking := len(self.used_sites) - len(self._live) - len(test.site_estimates):
                    notes.append(f"The fit also has {counted(lacking, 'site')} with no estimate to show.")
        return " ".join(notes)

    def _margin_table(self, name: str, margin: Margin, display: Display) -> Table:
        family, plain = self.job["family"], replace(display, ratio_of=None)
        if margin.curve:
            shown = self.display
            points = margin.curve[:: max(len(margin.curve) // _CURVE_ROWS, 1)]
            found = {p.value: Estimate(term=name, **p.model_dump(exclude={"value"})) for p in points}
            rows = ([f"{value:.4g}", shown.point(row), shown.interval(row)] for value, row in found.items())
            headings = [name, shown.name if shown.ratio_of else "difference", f"{display.level} interval"]
            return Table.of(f"Effect of {name}, against {margin.reference:.4g}", headings, rows)
        measure = {"binomial": "risk", "cox": "hazard"}.get(family, "mean")
        cells = [
            {row.term: plain.cell(row) for row in rows}
            for rows in (margin.means, margin.differences, margin.ratios)
        ]
        labels = dict.fromkeys([str(margin.reference), *chain(*cells)])
        table = Table.of(
            f"Marginal effect of {name}",
            [name, f"standardised {measure}", f"{measure} difference", f"{measure} ratio"],
            ([label, *(column.get(label, "") for column in cells)] for label in labels),
        )
        return replace(table, note=f"With {display.level} confidence intervals.")

    def _curves(self) -> Iterator[Lines]:
        display, is_log = self.display, bool(self.display.ratio_of)
        for name, margin in self.details.margins.items():
            if curve := margin.curve:
                band = [(point.lower, point.upper) for point in curve]
                yield Lines(
                    f"Effect of {name}",
                    f"Against {margin.reference:.4g}, with {display.level} confidence intervals at each "
                    "value.",
                    name,
                    capital(self.measure()) + " (log scale)" * is_log,
                    [Line(name, [(point.value, point.estimate) for point in curve], band)],
                    Axis.over(point.value for point in curve),
                    Axis.over(chain([0.0], *band), is_log),
                    guides=[upright(float(margin.reference)), level(0)],
                    name=f"effect of {name}",
                )

    def diagnostic_figures(self) -> Iterator[Chart]:
        if trace := self.details.trace:
            points = [(float(number), math.log(self._distance(step))) for number, step in enumerate(trace)]
            steps = range(0, max(len(points), 4), len(points) // 10 + 1)
            yield Lines(
                "Convergence",
                "How far the furthest coefficient was from its final value.",
                "Iteration",
                "Standard errors (log scale)",
                [Line("distance", points)],
                replace(Axis.over([0, max(len(points) - 1, 3)]), marked=steps),
                Axis.over((y for _, y in points), logs=True),
                name="convergence",
            )

    def _distance(self, step: Iterate) -> float:
        pairs = zip(step.estimates, self.result.estimates, strict=False)
        gaps = (abs(value - (row.estimate or 0)) / row.se for value, row in pairs if row.se)
        return max([*gaps, _NEGLIGIBLE])
