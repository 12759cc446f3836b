"""One column's cells, as numbers, as labels or as a reason why they are neither."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from compute.arrays import Bools, Floats
from protocol.wording import listing
from site_agent.rows.reading.values.numerals import GRAMMAR, NUMBER, TWO_READINGS, Cells, all_match, matches
from site_agent.rows.reading.values.spans import Spans, is_visible, spans_of
from site_agent.rows.table import Column, NumberColumn, TextColumn, UnreadableColumn

# From a row's index to words that find it, such as "line 7, column 'age'".
Place = Callable[[int], str]
# Takes a note on one column for the operator.
Tell = Callable[[str], None]

# Besides spaces: the padding of fixed-width exports, the DOS end-of-file byte and zero-width characters.
BLANKS = " \t\n\r\v\f\0\x1a\xa0\u2002\u2003\u2007\u2009\u200a\u200b\u202f\u3000\ufeff"
# "None" and "-" are absent on purpose: they are real answers, as in a dose or a test result.
MISSING = frozenset(
    spelling
    for word in ("", ".", "?", "NA", "N/A", "N.A.", "NaN", "Null", "#N/A", "#NULL!", "<NA>")
    for spelling in (word, word.lower(), word.upper())
)
DATABASE_NULLS = frozenset({"\\N", "(null)", "(NULL)", "(Null)", "<null>", "<NULL>", "[NULL]", "[null]"})
MISSING |= DATABASE_NULLS
# Not missing in a column of words, where they are answers that an analyst may want as a level.
NO_ANSWER = re.compile(
    r"\W*(?:unknown|unk|missing|refus(?:ed|al)|declined|n/?a|n/?k|dk|(?:do ?n[o'’]t|does ?n[o'’]t) know|"
    r"no (?:answer|data|response|information)|inapplicable|unavailable|undetermined|unspecified|"
    r"not (?:known|applicable|available|asked|answered|done|measured|recorded|reported|stated|specified|"
    r"assessed|ascertained|collected|tested)|unbekannt|keine angabe|fehlend|inconnue?|manquante?|"
    r"ne sait pas|desconocid[oa]|no sabe|onbekend|sconosciut[oa]|ignorado)\b",
    re.IGNORECASE,
)
_NUMBER = re.compile(NUMBER)
_PART_OF_NUMBER = re.compile("[0-9]|inf|nan", re.IGNORECASE)
_GLANCE_ROWS = 8
_LIMIT = f"[<>≤≥]=? ?{NUMBER}"
_DECORATED_NUMBER = f"[<>≤≥=~$€£(]* ?{NUMBER} ?[-%)$€£]?"


def tidy(label: str) -> str:
    """One spelling for text that looks the same, so that sites agree on names and levels."""
    return unicodedata.normalize("NFC", label).replace("\xa0", " ").replace("\u202f", " ").strip(BLANKS)


def trim(cells: Cells) -> Cells:
    return pc.utf8_trim(cells, BLANKS) if any(map(_may_be_padded, spans_of(cells))) else cells


def _may_be_padded(spans: Spans) -> bool:
    """No blank is a visible ASCII character, and a look at each cell's ends costs less than a copy."""
    edges = np.array([spans.at(spans.starts), spans.at(spans.ends - 1)])
    return bool((~is_visible(edges) & (spans.ends > spans.starts)).any())


def mask(cells: Cells, missing: frozenset[str] = MISSING, tell: Tell | None = None) -> Cells:
    """Make the spellings of missing null."""
    absent = pc.is_in(cells, _value_set(missing, cells.type))
    if not pc.any(absent).as_py():
        return cells
    if tell:
        tell_of_nulls(pc.unique(cells.filter(absent)).to_pylist(), tell)
    return pc.if_else(absent, None, cells)


def tell_of_nulls(spellings: Iterable[str], tell: Tell) -> None:
    if nulls := DATABASE_NULLS.intersection(spellings):
        tell(f"{listing(sorted(nulls))} is read as missing.")


@cache
def _value_set(words: frozenset[str], kind: Any) -> Cells:
    return pa.array(words, kind)


def number_column(values: Floats, place: Place) -> Column:
    infinite = np.isinf(values)
    if infinite.any():
        return UnreadableColumn(
            f"{place(int(infinite.argmax()))}: the value is infinite. Correct it or leave it empty."
        )
    # The memory may be the caller's, so it is our own view that is locked.
    view = values.view()
    view.flags.writeable = False
    return NumberColumn(view)


def text_column(cells: Cells) -> TextColumn:
    """Labels are sorted, so that they do not depend on the order of the rows."""
    encoded = pc.dictionary_encode(cells)
    encoded = encoded.combine_chunks() if isinstance(encoded, pa.ChunkedArray) else encoded
    labels = encoded.dictionary.sort()
    ranks = np.append(np.asarray(pc.index_in(encoded.dictionary, labels), dtype=np.int64), -1)
    return TextColumn(ranks[np.asarray(encoded.indices.fill_null(-1))], tuple(labels.to_pylist()))


def begins_with_word(cells: Cells) -> bool:
    """A quick sign that a column holds neither numbers nor dates."""
    first = next(filter(None, cells[:_GLANCE_ROWS].to_pylist()), None)
    return first is not None and not _PART_OF_NUMBER.search(first)


def word_column(cells: Cells, place: Place, decimal: str | None) -> Column:
    """Cells that did not read as numbers."""
    tidied = tidy_cells(cells)
    column = text_column(tidied)
    # The labels are usually few, and show at once that no cell is a number.
    if not any(map(_NUMBER.fullmatch, column.labels)):
        return column
    if all_match(cells, NUMBER):
        return UnreadableColumn(_mixed_marks(cells, place, decimal))
    return replace(column, stray=_stray(tidied, place))


def tidy_cells(cells: Cells) -> Cells:
    if all(spans.letters.max() < 128 for spans in spans_of(cells)):
        return cells
    raw = pc.unique(cells).drop_null()
    return pa.array(map(tidy, raw.to_pylist()), cells.type).take(pc.index_in(cells, raw))


def ambiguous_column(cells: Cells, place: Place) -> UnreadableColumn:
    return UnreadableColumn(
        f"{quote(cells, matches(cells, TWO_READINGS), place)} may hold a decimal mark or a thousands "
        "separator. Set `decimal` to '.' or ',', or write the numbers without thousands separators."
    )


def _mixed_marks(cells: Cells, place: Place, decimal: str | None) -> str:
    numbers = matches(cells, NUMBER)
    if decimal:
        misfit = quote(cells, numbers & ~matches(cells, GRAMMAR[decimal]), place)
        return f"{misfit} does not fit the decimal mark {decimal!r}. Correct the value or `decimal`."
    point, comma = (quote(cells, matches(cells, f".*[{mark}].*"), place) for mark in ".,")
    return f"{point} has a point, but {comma} has a comma. Use one decimal mark, and no thousands separators."


def _stray(cells: Cells, place: Place) -> str | None:
    numbers = matches(cells, NUMBER)
    if not numbers.any():
        return None
    present = np.asarray(cells.is_valid(), dtype=np.bool_)
    numeric = matches(cells, _DECORATED_NUMBER)
    # Distinct values count too: a measurement that is "not done" in most rows is still a measurement.
    if 2 * numeric.sum() < present.sum() and matches(pc.unique(cells).drop_null(), NUMBER).mean() <= 0.5:
        return None
    words = present & ~numbers
    count = f" ({words.sum()} such entries in all)" if words.sum() > 1 else ""
    if (limits := matches(cells, _LIMIT)).any():
        return (
            f"{quote(cells, limits, place)} is not a number{count}, but a limit. To leave such rows out "
            "would bias a fit. Use `recode` to give it the value that all sites have agreed, such as half "
            "of a lower limit, and `missing` only for entries that say nothing of the value."
        )
    return (
        f"{quote(cells, words, place)} is not a number{count}. Correct it, give it a value with `recode`, "
        "or list it in `missing` if it stands for none."
    )


def quote(cells: Cells, where: Bools, place: Place) -> str:
    row = int(where.argmax())
    return f"{place(row)}: {cells[row].as_py()[:60]!r}"
