"""Rows of totals, means and the like, which would otherwise count as patients.

A word is never enough: "total" is a kind of operation, Max is a name and SD is stable disease. The row's
numbers must also be that statistic of the other rows.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from compute.arrays import Bools, Floats, Ints
from protocol.errors import DataError
from protocol.wording import listing
from site_agent.rows.table import DateColumn, Note, NumberColumn, Table, TextColumn

_TAIL_ROWS = 12
_PROBE_ROWS = 200
_MOST_LABELS = 5000
"""In a column with more, only the first and last rows are looked at."""
_SMALL_ROWS = 5000
_MOST_ROWS = 50
_LEAST_ROWS = 5
"""What a total with no label must be the sum of."""
_WORDS = {
    "total": r"(?:[^()]+ )?(?:sub-?)?totals?|total .+|sums?|summe|gesamt\w*|insgesamt|totale|totaal|totalt|"
    r"somme|suma|all(?: patients)?|overall",
    "mean": r"means?|averages?|avg|mittelwert|durchschnitt|moyenne|media|promedio|gemiddelde|overall",
    "sd": r"s\.?d|st(?:d|andard)?\.? ?dev(?:iation)?|std|standardabweichung|[ée]cart[- ]type",
    "median": r"median[ae]?|médiane",
    "min": r"min(?:imum)?",
    "max": r"max(?:imum)?",
    "count": r"n|count|anzahl",
}
_LABELS = {
    statistic: re.compile(rf"(?:{words})[.:]?(?: ?\(.*\)|,? n ?= ?\d+)?:?", re.IGNORECASE)
    for statistic, words in _WORDS.items()
}
_ANY_LABEL = re.compile("|".join(label.pattern for label in _LABELS.values()), re.IGNORECASE)
_STATISTICS: dict[str, Callable[[Floats], list[float]]] = {
    # The sum of one value says nothing: any flag can equal it.
    "total": lambda values: [values.sum()] * (int(np.count_nonzero(values)) > 1),
    "mean": lambda values: [values.mean()],
    "sd": lambda values: [values.std(ddof=1), values.std()],
    "median": lambda values: [float(np.median(values))],
    "min": lambda values: [values.min()],
    "max": lambda values: [values.max()],
    "count": lambda values: [values.size],
}


@dataclass(frozen=True)
class _Labelled:
    row: int
    label: str
    column: TextColumn
    is_alone: bool
    """Whether no other row has this label."""

    def means(self, statistic: str) -> bool:
        return _LABELS[statistic].fullmatch(self.label) is not None

    @property
    def stands_out(self) -> bool:
        """Whether the label is among numbers or identifiers, and so is no level of a category."""
        present = np.count_nonzero(self.column.codes >= 0)
        return bool(self.column.stray) or len(self.column.labels) == present


def refuse_summary_rows(table: Table, locate: Callable[[int], str]) -> Table:
    """The table, with a note on any row in doubt. None is dropped: only the operator knows what it is."""
    if table.rows < 3:
        return table
    labelled = list(_labelled_rows(table))
    once = [found for found in labelled if found.is_alone]
    # Huge values overflow, and then agree with nothing.
    with np.errstate(all="ignore"):
        found = _statistics(table, once) or _subtotals(table, labelled) or _unlabelled(table)
    if found:
        what = "totals" if all(name == "total" for name in found.values()) else "summaries"
        labels = {other.row: f" ({other.label!r})" for other in labelled}
        if len(found) == 1:
            where = f"{locate(*found)} holds the {what} of the other rows{labels.get(min(found), '')}"
            raise DataError(f"{where}. Delete it: it would count as one more row of data.")
        places = listing(f"{locate(row)}{labels.get(row, '')}" for row in sorted(found))
        raise DataError(f"{places} hold {what} of the other rows. Delete them: they would count as data.")
    return table.noting(
        *(
            Note(f"On {locate(own.row)}, the row {own.label!r} counts as data. Delete it if it is a summary.")
            for own in once
            if (own.means("total") or own.means("mean")) and own.stands_out
        )
    )


def _labelled_rows(table: Table) -> Iterator[_Labelled]:
    for column in table.columns.values():
        if not isinstance(column, TextColumn):
            continue
        ends = {column.codes[0], *column.codes[-_TAIL_ROWS:]} - {-1}
        for code in sorted(ends) if len(column.labels) > _MOST_LABELS else range(len(column.labels)):
            if _ANY_LABEL.fullmatch(label := column.labels[code]):
                rows = np.flatnonzero(column.codes == code)
                yield from (_Labelled(int(row), label, column, rows.size == 1) for row in rows[:_MOST_ROWS])


def _statistics(table: Table, once: list[_Labelled]) -> dict[int, str]:
    """Labelled rows that summarise the rows above them, or all the others."""
    if table.rows > _SMALL_ROWS:
        # Each test visits every row, and a large table has many rare labels such as "Total gastrectomy".
        once = [found for found in once if _is_at_end(table, found.row)]
    if not once:
        return {}
    others = np.delete(np.arange(table.rows), [found.row for found in once])
    return {
        found.row: statistic
        for found in once[-_MOST_ROWS:]
        for statistic in _STATISTICS
        if found.means(statistic)
        for body in (others[others < found.row], np.delete(np.arange(table.rows), found.row), others)
        if _is_statistic(table, found, statistic, body)
    }


def _is_statistic(table: Table, found: _Labelled, statistic: str, body: Ints) -> bool:
    cells = _cells(table, found.row, body)
    if statistic == "total":
        return _is_total(table, found, cells, body)
    agreeing = sum(_agrees(*cell, statistic) for cell in cells)
    if not cells or agreeing < len(cells):
        return statistic == "mean" and found.stands_out and 2 * agreeing > len(cells) > 2
    is_odd = _has_gap(table, found.row, body) or any(_is_fraction_among_wholes(*cell) for cell in cells)
    varied = sum(np.unique(values).size >= _LEAST_ROWS for _, values in cells)
    return (is_odd or found.stands_out) if statistic == "mean" else is_odd and varied > 1


def _is_total(table: Table, found: _Labelled, cells: list[tuple[float, Floats]], body: Ints) -> bool:
    sums = [cell for cell in cells if _agrees(*cell, "total")]
    is_last = found.row == table.rows - 1
    if found.stands_out:
        # Rows may have been deleted since the total was typed.
        is_stale = 2 * sum(_dwarfs(*cell) for cell in cells) > len(cells)
        return is_stale or (bool(sums) and (_is_at_end(table, found.row) or _all_sums_or_means(cells)))
    # The label may be a level. Small counts add up by chance, so it takes more.
    large = sum(_dwarfs(*cell) for cell in sums)
    if large and (_all_sums_or_means(cells) or (is_last and _has_gap(table, found.row, body))):
        return True
    return large > 1 or (is_last and bool(sums) and all(_is_sum(*cell) for cell in cells))


def _is_at_end(table: Table, row: int) -> bool:
    return row == 0 or row >= table.rows - _TAIL_ROWS


def _subtotals(table: Table, labelled: list[_Labelled]) -> dict[int, str]:
    """Totals that each follow their own group of rows."""
    for column in {id(found.column): found.column for found in labelled}.values():
        rows = sorted(found.row for found in labelled if found.column is column and found.means("total"))
        del rows[_MOST_ROWS:]
        groups = [(row, np.arange(start + 1, row)) for start, row in zip([-1, *rows], rows, strict=False)]
        # A grand total has no group of its own, and one row is its own total.
        tested = [_cells(table, row, body) for row, body in groups if body.size > 1]
        sums = [sum(_agrees(value, values, "total") for value, values in cells) for cells in tested]
        if len(tested) > 1 and all(map(_all_sums_or_means, tested)) and min(sums) > 0 and sum(sums) > 3:
            return dict.fromkeys(rows, "total")
    return {}


def _unlabelled(table: Table) -> dict[int, str]:
    """One of the last rows that is the sum or the mean of all above it, as a spreadsheet's AutoSum makes."""
    worded = [column for column in _readable(table) if not isinstance(column, NumberColumn)]
    for row in _suspects(table):
        is_wordless = not any(_filled(column, np.array([row]))[0] for column in worded)
        cells = _cells(table, row, np.arange(row))
        sums = sum(_dwarfs(value, values) and _agrees(value, values, "total") for value, values in cells)
        is_apart = is_wordless and _has_gap(table, row, np.arange(row))
        if (sums > 1 and 2 * sums >= len(cells)) or (sums and is_apart and _all_sums_or_means(cells)):
            return {row: "total"}
        is_mean = len(cells) > 1 and all(_agrees(*cell, "mean") for cell in cells)
        # Without the gap it could be a patient whose values were all filled in with the means.
        if is_mean and is_apart and any(_is_fraction_among_wholes(*cell) for cell in cells):
            return {row: "mean"}
    return {}


def _suspects(table: Table) -> list[int]:
    """The last rows that dwarf a column, or put a fraction in one of whole numbers. Few patients do."""
    start = max(table.rows - _TAIL_ROWS, _LEAST_ROWS)
    numbers = [column.values for column in table.columns.values() if isinstance(column, NumberColumn)]
    if start >= table.rows or not numbers:
        return []
    step = start // _PROBE_ROWS + 1
    probe = np.abs(np.nan_to_num([values[:start:step] for values in numbers]))
    tail = np.abs(np.nan_to_num([values[start:] for values in numbers]))
    is_whole = (probe == np.floor(probe)).all(axis=1)
    suspect = (tail != np.floor(tail))[is_whole].any(axis=0)
    for j in np.flatnonzero(tail.max(axis=1) >= 2 * probe.max(axis=1)):
        suspect |= (tail[j] > 0) & (tail[j] >= 2 * np.fmax.reduce(np.abs(numbers[j][:start])))
    return [start + int(row) for row in np.flatnonzero(suspect)]


def _cells(table: Table, row: int, body: Ints) -> list[tuple[float, Floats]]:
    """Each number in the row, with the values of its column in the body."""
    found = []
    for column in table.columns.values():
        if isinstance(column, NumberColumn) and not np.isnan(value := column.values[row]):
            values = column.values[body]
            if (values := values[~np.isnan(values)]).size > 1:
                found.append((float(value), values))
    return found


def _agrees(value: float, values: Floats, statistic: str) -> bool:
    """To the digits that the value is written with."""
    decimals = next((k for k in range(10) if round(value, k) == value), 10)
    slack = 0.5 * 10.0**-decimals + 1e-9 * abs(value)
    if statistic == "total":
        # The values may have been rounded after they were summed.
        slack = 1e-3 * abs(value) if (values != np.floor(values)).any() else 0
    return any(abs(value - exact) <= slack for exact in _STATISTICS[statistic](values))


def _all_sums_or_means(cells: list[tuple[float, Floats]]) -> bool:
    return all(_is_sum(*cell) or _agrees(*cell, "mean") for cell in cells)


def _is_sum(value: float, values: Floats) -> bool:
    """Even where that says nothing, as of a column of zeros."""
    return bool(value == values.sum()) or _agrees(value, values, "total")


def _dwarfs(value: float, values: Floats) -> bool:
    return bool(np.count_nonzero(values) >= _LEAST_ROWS and abs(value) >= 2 * np.abs(values).max())


def _is_fraction_among_wholes(value: float, values: Floats) -> bool:
    return not value.is_integer() and bool((values == np.floor(values)).all())


def _has_gap(table: Table, row: int, body: Ints) -> bool:
    """Whether the row lacks a value that every row of the body has."""
    return any(not _filled(c, np.array([row]))[0] and _filled(c, body).all() for c in _readable(table))


def _readable(table: Table) -> list[NumberColumn | TextColumn | DateColumn]:
    return [c for c in table.columns.values() if isinstance(c, NumberColumn | TextColumn | DateColumn)]


def _filled(column: NumberColumn | TextColumn | DateColumn, rows: Ints) -> Bools:
    if isinstance(column, TextColumn):
        return column.codes[rows] >= 0
    return ~np.isnan((column.days if isinstance(column, DateColumn) else column.values)[rows])
