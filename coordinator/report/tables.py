"""A result's tables, as text in cells."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from coordinator.details import StudyTest
from coordinator.report.display import Display
from protocol.result import Estimate, Result, SiteReport
from protocol.spelling import is_baseline
from protocol.wording import listing

Columns = Mapping[str, Mapping[str, str]]
"""Further columns of a table: each cell by its heading, then by its row's name."""


Place = Literal["results", "participants", "diagnostics"]

_NUMBER = re.compile(r"[-+<>–\d\s.,%*e()\[\]]*|not (estimable|reached)|no test")
_LONGEST_CELL, _LONGEST_WORD, _GAP = 50, 16, 4


@dataclass(frozen=True)
class Table:
    title: str
    headings: list[str]
    rows: list[list[str]]
    place: Place = "results"
    """The section of a report that it belongs in."""
    note: str = ""

    @classmethod
    def of(
        cls, title: str, headings: Sequence[str], rows: Iterable[Sequence[str]], place: Place = "results"
    ) -> "Table":
        """Columns with nothing in them are left out."""
        body = list(rows)
        kept = [j for j in range(len(headings)) if any(row[j] for row in body)]
        return cls(title, [headings[j] for j in kept], [[row[j] for j in kept] for row in body], place)

    @property
    def caption(self) -> str:
        """For a document that numbers its tables itself."""
        return "Characteristics of the patients" if self.title == "Table 1" else self.title

    @property
    def columns(self) -> list[tuple[str, ...]]:
        """Each begins with its heading."""
        return list(zip(self.headings, *self.rows, strict=True))

    @property
    def numeric(self) -> list[bool]:
        """For each column, whether it is set flush right."""
        return [j > 0 and all(map(_NUMBER.fullmatch, own[1:])) for j, own in enumerate(self.columns)]

    def widths(self, room: int) -> list[int]:
        """In letters, with the gaps. Words wrap to fit the `room` but numbers do not, so it may not do."""
        wanted, least = [], []
        for (heading, *cells), is_number in zip(self.columns, self.numeric, strict=True):
            wanted.append(max(map(len, [*heading.split(), *cells])))
            longest_word = max(map(len, " ".join([heading, *cells]).split()), default=0)
            least.append(wanted[-1] if is_number else min(longest_word, _LONGEST_WORD))
        for most in range(_LONGEST_CELL, _LONGEST_WORD - 1, -1):
            widths = [max(low, min(own, most)) + _GAP for own, low in zip(wanted, least, strict=True)]
            if sum(widths) <= room:
                break
        return widths


def estimates_table(result: Result, display: Display, beside: Columns) -> Table:
    """Beside a ratio, the coefficient and its standard error stay on the log scale."""
    plain, rows = replace(display, ratio_of=None), result.estimates
    coefficients = {
        "coefficient" if display.ratio_of else "estimate": {row.term: plain.point(row) for row in rows},
        "se": {row.term: plain.error(row) for row in rows},
    }
    intervals = {f"{display.level} interval": {row.term: display.interval(row) for row in rows}}
    ratios = {display.name: {row.term: display.point(row) for row in rows}}
    own = ratios | intervals | coefficients if display.ratio_of else coefficients | intervals
    tests = {"p-value": {row.term: p_text(row.p_value) for row in rows if not is_baseline(row.term)}}
    columns = {**own, **beside, **tests}
    cells = ([_label(row, display), *(found.get(row.term, "") for found in columns.values())] for row in rows)
    return Table.of("Estimates", ["term", *columns], cells)


def p_text(p_value: float | None) -> str:
    return "" if p_value is None else f"{p_value:#.2g}" if p_value >= 1e-4 else "< 0.0001"


def chi_squared_cells(test: StudyTest) -> list[str]:
    return [f"{test.statistic:.2f}", str(test.df), p_text(test.p_value)]


def p_phrase(p_value: float) -> str:
    return f"p = {p_text(p_value)}".replace("= <", "<")


def _label(row: Estimate, display: Display) -> str:
    return (
        f"{row.term} (baseline {display.ratio_of})"
        if display.ratio_of and is_baseline(row.term)
        else row.term
    )


def comparisons_table(result: Result, display: Display) -> Table:
    shown = {name: rows for name, rows in result.comparisons.items() if rows != result.estimates}
    return Table.of(
        "Simpler methods",
        ["term", "for comparison", display.name, f"{display.level} interval"],
        (
            [
                _label(row, display) if position == 0 else "",
                name,
                display.point(row),
                display.interval(row),
            ]
            for rows in zip(*shown.values(), strict=True)
            for position, (name, row) in enumerate(zip(shown, rows, strict=True))
        ),
        "diagnostics",
    )


def externals_table(tests: Mapping[str, StudyTest | None]) -> Table:
    rows = ([name, p_text(test.p_value) if test else "no test"] for name, test in tests.items())
    return Table.of("External studies", ["external study", "p-value of agreement"], rows)


def flow_counts(site: SiteReport) -> list[int]:
    """A site's rows, and those left after each condition. Rounding must not make a count grow."""
    eligible = (site.n or 0) + (site.dropped or 0) + (site.suppressed or 0)
    return [*(max(count, eligible) for count in (site.flow or [])[:-1]), eligible]


def flow_table(result: Result) -> Table:
    """From each site's rows to those that were used, for a job with conditions."""
    sites = [site for site in result.sites if site.flow and site.status == "used"]
    where = result.provenance.spec.get("where")
    if not sites or not isinstance(where, list):
        return Table("", [], [])
    counts = {
        site.name: [*(flow := flow_counts(site)), flow[-1] - (site.dropped or 0), site.n or 0]
        for site in sites
    }
    counts["all" + "'" * ("all" in counts)] = [sum(step) for step in zip(*counts.values(), strict=True)]
    complete = "complete or imputed" if result.details.get("imputation") else "complete"
    steps = ["at the site", *map(str, where), complete, "used"]
    rows = ([name, *(f"{count:,}" for count in own)] for name, own in counts.items())
    return Table.of(
        "Rows left after each step (a site's policy rounds all but the last)",
        ["site", *steps],
        rows,
        "participants",
    )


def sites_table(result: Result, more: Columns, events: Mapping[str, int]) -> Table:
    events_name = "events in complete rows" if result.details.get("imputation") else "events"
    title, name = ("Sites", "site") if result.provenance.rounds else ("Studies", "study")
    return Table.of(
        title,
        [name, "rows", events_name, "dropped", "suppressed", "status", *more, "note"],
        (
            [
                site.name,
                f"{site.n:,}" if site.n else "",
                f"{events[site.name]:,}" if site.name in events else "",
                "" if site.dropped is None else f"{site.dropped:,}",
                str(site.suppressed or ""),
                site.status,
            ]
            + [cells.get(site.name, "") for cells in more.values()]
            + [site.reason or (f"in one secure sum: {listing(site.members, 8)}" if site.members else "")]
            for site in result.sites
        ),
        "participants",
    )
