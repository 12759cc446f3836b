"""Reports' words and tables as one Word document."""

import io
from collections.abc import Sequence

import docx
from docx.document import Document as File
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Mm, Pt, RGBColor

from coordinator.report.display import printable
from coordinator.report.document import Document
from coordinator.report.tables import Table

_TEXT_MM = 170
_LETTER_MM = 1.8
_MOST_LETTERS = 115
"""Across the page, in the smaller type."""


def to_word(documents: Sequence[Document]) -> bytes:
    file = docx.Document()
    file.core_properties.author, file.core_properties.comments = "fedinfer", ""
    page = file.sections[0]
    page.page_width, page.page_height = Mm(210), Mm(297)
    page.left_margin = page.right_margin = Mm((210 - _TEXT_MM) / 2)
    for name in ("Heading 1", "Heading 2", "Caption"):
        file.styles[name].font.color.rgb = RGBColor(0, 0, 0)
    file.styles["Normal"].font.name, file.styles["Normal"].font.size = "Arial", Pt(10)
    number = 0
    for document in documents:
        file.add_heading(printable(document.title), 1)
        for paragraph in document.opening:
            file.add_paragraph(printable(paragraph))
        for section in document.sections:
            if section.paragraphs or section.tables:
                file.add_heading(printable(section.title), 2)
            for paragraph in section.paragraphs:
                file.add_paragraph(printable(paragraph))
            for table in section.tables:
                _add_table(file, table, number := number + 1)
    file.save(content := io.BytesIO())
    return content.getvalue()


def _add_table(file: File, table: Table, number: int) -> None:
    """With a journal's three rules: above and below the headings, and below the last row."""
    caption = file.add_paragraph(printable(f"Table {number}. {table.caption}"), "Caption")
    caption.paragraph_format.keep_with_next = True
    widths, numeric = table.widths(_MOST_LETTERS), table.numeric
    letter = min(_LETTER_MM, _TEXT_MM / sum(widths))
    size = Pt(9 if letter > 0.92 * _LETTER_MM else 7.5)
    grid = file.add_table(0, len(widths))
    grid.autofit = False
    for column, width in zip(grid.columns, widths, strict=True):
        column.width = Mm(letter * width)
    for k, texts in enumerate([table.headings, *table.rows]):
        row = grid.add_row()
        if k == 0:
            row._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))
        sides = ("top", "bottom") if k == 0 else ("bottom",) if k == len(table.rows) else ()
        for cell, text, is_number in zip(row.cells, texts, numeric, strict=True):
            paragraph = cell.paragraphs[0]
            paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT if is_number else WD_ALIGN_PARAGRAPH.LEFT
            paragraph.paragraph_format.space_before = paragraph.paragraph_format.space_after = Pt(1.5)
            run = paragraph.add_run(printable(text))
            run.bold, run.font.size = k == 0, size
            if sides:
                borders = OxmlElement("w:tcBorders")
                borders.extend(OxmlElement(f"w:{x}", {qn("w:val"): "single", qn("w:sz"): "6"}) for x in sides)
                cell._tc.get_or_add_tcPr().append(borders)
    file.add_paragraph().add_run(printable(table.note)).font.size = size
