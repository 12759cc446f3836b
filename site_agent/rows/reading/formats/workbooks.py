"""Excel workbooks. A sheet is written out as text, so that it is read by the same rules as any table."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import closing
from typing import Any

from protocol.errors import DataError
from protocol.spelling import column_key, number_label
from protocol.wording import quoted
from site_agent.rows.reading.formats.extras import optional
from site_agent.rows.reading.text.delimited import table_from_text
from site_agent.rows.reading.values.numerals import TWO_READINGS
from site_agent.rows.table import Table
from site_agent.settings.sources import ReadOptions

Sheets = dict[str, list[list[Any]]]

_NEVER_CALCULATED = re.compile(rb'<c(?![^>]* t="str")[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


def table_from_workbook(data: bytes, options: ReadOptions, as_text: Collection[str]) -> Table:
    try:
        sheets = (_new_sheets if data.startswith(b"PK") else _old_sheets)(data, options.sheet)
    except (DataError, MemoryError):
        raise
    except Exception as error:
        # The libraries have no common base for a damaged file's errors.
        raise DataError(
            f"this is not a workbook that can be read ({error}). Save it again as .xlsx, with no password."
        ) from None
    filled = {name: rows for name, rows in sheets.items() if _widest(rows)}
    # A sheet of notes has one cell in a row.
    filled = {name: rows for name, rows in filled.items() if _widest(rows) > 1} or filled
    if len(filled) > 1:
        raise DataError(f"the sheets {quoted(filled)} all hold data. Set `sheet` to one of them.")
    text = _as_text(next(iter(filled.values()), []), options.decimal or ".")
    return table_from_text(text, options.model_copy(update={"delimiter": "\t"}), as_text)


def _widest(rows: list[list[Any]]) -> int:
    return max((sum(cell not in (None, "") for cell in row) for row in rows), default=0)


def _new_sheets(data: bytes, wanted: str | None) -> Sheets:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        sources = [archive.read(name) for name in archive.namelist() if name.startswith("xl/worksheets/")]
    if any(map(_NEVER_CALCULATED.search, sources)):
        raise DataError("it has formulas with no value yet. Open it in a spreadsheet program, and save it.")
    # Only the slower way of reading knows which cells are merged.
    quick = not any(b"mergeCell " in source for source in sources)
    del sources
    # It warns of styles and extensions that it skips, none of which hold values.
    with (
        warnings.catch_warnings(action="ignore"),
        closing(openpyxl.load_workbook(io.BytesIO(data), read_only=quick, data_only=True)) as book,
    ):
        found = {}
        for name in _chosen(
            {sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets}, wanted
        ):
            sheet: Any = book[name]
            if quick:
                # Some programs write a wrong size, which would cut the rows short.
                sheet.reset_dimensions()
            merged = (
                []
                if quick
                else [(m.min_row - 1, m.max_row, m.min_col - 1) for m in sheet.merged_cells.ranges]
            )
            found[name] = _filled_down([list(row) for row in sheet.iter_rows(values_only=True)], merged)
    return found


def _filled_down(rows: list[list[Any]], merged: Iterable[Sequence[int]]) -> list[list[Any]]:
    """A cell that is merged over several rows holds its value in the first alone, but means it for all."""
    for first, end, column, *_ in merged:
        for row in rows[first + 1 : end]:
            row[column] = rows[first][column]
    return rows


def _old_sheets(data: bytes, wanted: str | None) -> Sheets:
    xlrd = optional("xlrd", "formats", "An .xls workbook")
    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), formatting_info=True)

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return xlrd.error_text_from_code[cell.value] if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    names = _chosen({sheet.name: sheet.visibility == 0 for sheet in book.sheets()}, wanted)
    sheets = {name: book.sheet_by_name(name) for name in names}
    return {
        name: _filled_down([list(map(value, row)) for row in sheet.get_rows()], sheet.merged_cells)
        for name, sheet in sheets.items()
    }


def _chosen(visible: dict[str, bool], wanted: str | None) -> list[str]:
    if wanted is None:
        return [name for name in visible if visible[name]]
    if found := [name for name in visible if column_key(name) == column_key(wanted)]:
        return found[:1]
    raise DataError(f"there is no sheet {wanted!r}. The sheets are {quoted(visible)}.")


def _as_text(rows: list[list[Any]], decimal: str) -> str:
    """A line for each row, so that a message's line is the sheet's row."""
    width, text = max(map(len, rows), default=0), io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows([*_cells(row, decimal), *[""] * (width - len(row))] for row in rows)
    return text.getvalue()


def _cells(row: Iterable[Any], decimal: str) -> Iterator[str]:
    for value in row:
        if isinstance(value, int | float):
            text = number_label(float(value))
            # A true number must not be taken for one with a thousands separator.
            yield (f"{text}0" if re.fullmatch(TWO_READINGS, text) else text).replace(".", decimal)
        else:
            yield "" if value is None else " ".join(str(value).splitlines())
