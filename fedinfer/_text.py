"""A result as plain text: the warnings first, then the estimates, comparisons and sites."""

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import replace

from coordinator.plans.registry import report_of
from coordinator.report import summary
from coordinator.report.display import printable as printable
from coordinator.report.hazards import hazard_sentences
from coordinator.report.tables import Columns, Table
from protocol.result import Result, ResultWarning

_WIDTH = 100


def render(result: Result, beside: Columns | None = None) -> str:
    """Coefficients, as in `to_frame`, with their ratios beside them. `beside` adds more columns."""
    report = report_of(result)
    display = report.display
    plain, ratios = replace(display, ratio_of=None), {}
    if display.ratio_of:
        slopes = [row for row in result.estimates if not report.compares_nothing(row.term)]
        ratios = {display.name: {row.term: display.cell(row) for row in slopes}}
    tables = report.tables(plain, {**ratios, **(beside or {})})
    opening = [
        f"{summary.headline(report)} | seed {result.provenance.seed}",
        *filter(None, [report.job.get("title")]),
        *(summary.findings(report) if report.exposed() else ()),
        summary.basis(report),
        *report.setting(),
        *hazard_sentences(report.details),
    ]
    blocks = [
        "\n".join(map(printable, opening)),
        *map(render_warning, result.warnings),
        *(
            f"{found.title}\n{table(found.headings, found.rows)}\n{printable(found.note)}".rstrip()
            for found in tables
        ),
    ]
    return "\n\n".join(blocks)


def render_warning(warning: ResultWarning) -> str:
    text = printable(f"WARNING ({warning.code}): {warning.message}")
    return textwrap.fill(text, _WIDTH, subsequent_indent="  ", break_on_hyphens=False)


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Columns with nothing in them are left out."""
    kept = Table.of("", headings, rows)
    columns = [list(map(printable, column)) for column in zip(kept.headings, *kept.rows, strict=True)]
    widths = [max(map(len, column)) for column in columns]
    lines = [
        [cell.ljust(width) for cell in (column[0], "-" * width, *column[1:])]
        for column, width in zip(columns, widths, strict=True)
    ]
    return "\n".join("  ".join(line).rstrip() for line in zip(*lines, strict=True))
