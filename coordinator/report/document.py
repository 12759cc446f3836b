"""A report's content in its order, whether it becomes HTML, Word or LaTeX."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from coordinator.report import summary
from coordinator.report.base import Report
from coordinator.report.charts import Chart
from coordinator.report.display import capital
from coordinator.report.flow import flow_chart
from coordinator.report.methods import methods_paragraphs
from coordinator.report.tables import Place, Table
from protocol.result import ResultWarning
from protocol.spelling import is_baseline

_LOGS = ("coefficient", "se")


@dataclass(frozen=True)
class Section:
    title: str
    paragraphs: Sequence[str] = ()
    charts: Sequence[Chart] = ()
    tables: Sequence[Table] = ()
    leading_tables: int = 0
    """How many of the tables come before the charts."""


@dataclass(frozen=True)
class Document:
    title: str
    headline: str = ""
    findings: Sequence[str] = ()
    setting: str = ""
    warnings: Sequence[ResultWarning] = ()
    sections: Sequence[Section] = ()
    job: str = ""
    """As JSON that `fedinfer run` takes."""

    @property
    def opening(self) -> list[str]:
        """All that comes before the sections, as paragraphs. So no export can lose a warning."""
        warnings = (f"Warning ({warning.code}): {warning.message}" for warning in self.warnings)
        return list(filter(None, [self.headline, " ".join(self.findings), self.setting, *warnings]))

    @property
    def charts(self) -> list[Chart]:
        return [chart for section in self.sections for chart in section.charts]


def document_of(report: Report[Any]) -> Document:
    tables, methods, flow = list(_tables(report)), methods_paragraphs(report), flow_chart(report)

    def placed(place: str) -> list[Table]:
        return [table for table in tables if table.place == place]

    sections = (
        Section("Results", (), report.figures(), placed("results"), int(report.leads_with_tables)),
        Section(
            "Patients and sites" if flow else "Evidence", (), [flow] if flow else [], placed("participants")
        ),
        Section("Methods", methods),
        Section("Diagnostics", (), list(report.diagnostic_figures()), placed("diagnostics")),
    )
    setting = [summary.basis(report), *(x for x in report.setting() if x not in " ".join(methods))]
    if report.is_regression and report.design:
        levels = [report.compares_nothing(row.term) for row in report.ordered_terms()]
        if any(levels):
            setting.append(
                "A baseline (intercept) is not a comparison: it is the value when the other terms are 0, or "
                "at their reference levels."
            )
        if not all(levels):
            setting.append(
                f"Each {'other ' * any(levels)}figure is for an increase of one unit, or for a level "
                "compared with its reference level, with the other terms held fixed."
            )
        if not report.job.get("exposure") and len(report.ordered_terms()) > 1:
            setting.append("The job names no exposure, so the terms are in the model's order.")
    return Document(
        summary.title(report),
        summary.headline(report),
        summary.findings(report),
        " ".join(setting),
        report.result.warnings,
        [section for section in sections if section.paragraphs or section.charts or section.tables],
        _job(report.job),
    )


def _tables(report: Report[Any]) -> Iterator[Table]:
    """As a paper has them: the exposure first, levels in words, and the baselines out of the way."""
    for table in report.tables(report.display):
        for part in _estimates(table, report) if table.title == "Estimates" else [table]:
            if part.headings[:1] == ["term"]:
                part = replace(part, rows=[[report.label(term), *rest] for term, *rest in part.rows])
            if part.rows:
                yield part


def _estimates(table: Table, report: Report[Any]) -> list[Table]:
    order = {row.term: k for k, row in enumerate(report.ordered_terms())}
    has_slopes = not all(map(is_baseline, order))
    baselines = [row for row in table.rows if has_slopes and row[0] not in order and is_baseline(row[0])]
    rest = sorted((row for row in table.rows if row not in baselines), key=lambda row: order.get(row[0], 0))
    # A paper gives ratios. The CSV has their logarithms.
    kept = [j for j, name in enumerate(table.headings) if not report.display.ratio_of or name not in _LOGS]

    def part(title: str, rows: list[list[str]], place: Place) -> Table:
        ratio_of = report.display.ratio_of
        renamed = {report.display.name: ratio_of} if ratio_of and title == "Baselines" else {}
        headings = [renamed.get(table.headings[j], table.headings[j]) for j in kept]
        return Table.of(title, headings, ([row[j] for j in kept] for row in rows), place)

    main = part(capital(f"{report.display.name}s") if has_slopes else "Baselines", rest, "results")
    return [replace(main, note=f"From {summary.size(report)}."), part("Baselines", baselines, "diagnostics")]


def _job(spec: Mapping[str, Any]) -> str:
    """With a line for each field."""
    fields = (
        f'  "{key}": {json.dumps(value, ensure_ascii=False)}'
        for key, value in spec.items()
        if value not in (None, {}) and key != "cautions"
    )
    return "{\n" + ",\n".join(fields) + "\n}"
