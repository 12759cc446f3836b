"""Results as HTML that needs no script and no other file."""

from collections.abc import Sequence
from functools import cache
from importlib.resources import files

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from coordinator.plans.registry import report_of as report_of
from coordinator.report.charts import Chart, Histograms, Stacks
from coordinator.report.document import Document, document_of
from coordinator.report.drawing.layout import NARROW, WIDE, lay_out
from coordinator.report.drawing.svg import to_svg
from protocol.result import Result


def page(results: Sequence[Result], notice: str = "") -> str:
    """A whole document. The dashboard shows its `article`."""
    return _render("page.html", list(map(result_document, results)), notice=notice, is_study=False)


def documents_page(documents: Sequence[Document], is_study: bool = False) -> str:
    """A study's first document is about the whole, and lists the others."""
    return _render("page.html", documents, notice="", is_study=is_study)


def fragment(result: Result) -> str:
    """For a notebook's cell."""
    return _render("fragment.html", [result_document(result)], is_study=False)


def result_document(result: Result) -> Document:
    return document_of(report_of(result))


@cache
def stylesheet() -> str:
    return files("coordinator.report").joinpath("templates/report.css").read_text(encoding="utf-8")


def _render(template: str, documents: Sequence[Document], **more: object) -> str:
    found = _environment().get_template(template)
    return found.render(documents=documents, style=Markup(stylesheet()), pictures=_pictures, **more)


def _pictures(chart: Chart) -> dict[str, Markup]:
    """Shrinking a wide one would make its text too small, so the stylesheet chooses between two."""
    widths = {"small": NARROW} if isinstance(chart, Histograms | Stacks) else {"wide": WIDE, "narrow": NARROW}
    return {kind: Markup(to_svg(lay_out(chart, width), chart.title)) for kind, width in widths.items()}


@cache
def _environment() -> Environment:
    loader = PackageLoader("coordinator.report")
    return Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
