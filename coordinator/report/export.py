"""The files of an export, by their names. The caller writes them."""

import io
import re
import threading
import unicodedata
from collections.abc import Iterator, Mapping, Sequence

import matplotlib

from coordinator.report.charts import Chart
from coordinator.report.document import Document
from coordinator.report.drawing.figure import to_figure
from coordinator.report.drawing.layout import WIDE, lay_out
from coordinator.report.drawing.svg import to_svg
from coordinator.report.latex import to_latex
from coordinator.report.pages import documents_page, result_document
from coordinator.report.spreadsheet import to_csv
from coordinator.report.study import study_documents
from coordinator.report.word import to_word
from protocol.result import Result
from protocol.service.study import StudyDetail

Files = Iterator[tuple[str, bytes]]

_DOTS_PER_INCH = 300
_MOST_DOTS = 30_000
_SETTINGS = threading.Lock()


def result_files(result: Result) -> Files:
    document = result_document(result)
    yield from _texts([document])
    yield "estimates.csv", to_csv(result).encode("utf-8-sig")
    legends = []
    for number, chart in enumerate(document.charts, 1):
        stem = f"figure-{number}-{_slug(chart.name or chart.title)}".rstrip("-")
        yield from ((f"{stem}.{ending}", content) for ending, content in _images(chart))
        legends.append(f"Figure {number}. {chart.title}. {chart.caption}\n")
    yield "legends.txt", "\n".join(legends).encode()


def study_files(study: StudyDetail, results: Mapping[str, Result]) -> Files:
    """The whole study's report and tables, and a folder for each job that has a result."""
    yield from _texts(study_documents(study, results), is_study=True)
    for number, job in enumerate(study.jobs, 1):
        if job.analysis and job.analysis.id in results:
            folder = f"{number:02}-{_slug(str(job.job.get('title', '')))}".rstrip("-")
            yield from ((f"{folder}/{name}", own) for name, own in result_files(results[job.analysis.id]))


def _texts(documents: Sequence[Document], is_study: bool = False) -> Files:
    yield "report.html", documents_page(documents, is_study).encode()
    yield "tables.docx", to_word(documents)
    yield "tables.tex", to_latex(documents).encode()


def _images(chart: Chart) -> Files:
    scene = lay_out(chart, WIDE)
    yield "svg", to_svg(scene, chart.title).encode()
    figure, pdf, png = to_figure(scene), io.BytesIO(), io.BytesIO()
    # Journals refuse the default Type 3 fonts, and matplotlib has no setting for that but the global one.
    with _SETTINGS, matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    figure.savefig(png, format="png", dpi=min(_DOTS_PER_INCH, _MOST_DOTS / figure.get_figheight()))
    yield "pdf", pdf.getvalue()
    yield "png", png.getvalue()


def _slug(name: str) -> str:
    """Only letters and digits of a user's name reach a path."""
    plain = unicodedata.normalize("NFKD", name.replace("–", "-")).encode("ascii", "ignore").decode()
    return "-".join(re.findall("[a-z0-9]+", plain.lower()))[:40].strip("-")
