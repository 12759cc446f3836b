"""A result's tables, as text in cells."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from coordinator.report.display import Display, is_baseline
from protocol.result import Estimate, Result

Details = Mapping[str, Any]
Columns = Mapping[str, Mapping[str, str]]
"""Further columns of a table: each cell by its heading, then by its row's name."""


@dataclass(frozen=True)
class Table:
    title: str
    headings: list[str]
    rows: list[list[str]]

    @classmethod
    def of(cls, title: str, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> "Table":
        """Columns with nothing in them are left out."""
        body = list(rows)
        kept = [j for j in range(len(headings)) if any(row[j] for row in body)]
        return cls(title, [headings[j] for j in kept], [[row[j] for j in kept] for row in body])


def details_of(result: Result) -> Details:
    return result.details


def estimates_table(result: Result, display: Display, beside: Columns | None = None) -> Table:
    """Beside a ratio, the coefficient and its standard error stay on the log scale."""
    details, plain, rows = details_of(result), replace(display, ratio_of=None), result.estimates
    coefficients = {
        "coefficient" if display.ratio_of else "estimate": {
            row.term: plain.number(row.estimate) for row in rows
        },
        "se": {row.term: plain.number(row.se) for row in rows},
    }
    intervals = {f"{display.level} interval": {row.term: display.interval(row) for row in rows}}
    ratios = {display.name: {row.term: display.number(row.estimate) for row in rows}}
    own = ratios | intervals | coefficients if display.ratio_of else coefficients | intervals
    columns = {**own, **(beside or {}), **_vote_columns(details, display), **_term_columns(details)}
    cells = ([_label(row, display), *(found.get(row.term, "") for found in columns.values())] for row in rows)
    return Table.of("Estimates", ["term", *columns], cells)


def other_tables(result: Result, display: Display) -> list[Table]:
    details = details_of(result)
    tables = (
        _joint(details, display),
        _comparisons(result, display),
        _externals(details),
        _arms(details),
        _sites(result),
    )
    return [table for table in tables if table.rows]


def _label(row: Estimate, display: Display) -> str:
    return (
        f"{row.term} (baseline {display.ratio_of})"
        if display.ratio_of and is_baseline(row.term)
        else row.term
    )


def _vote_columns(details: Details, display: Display) -> Columns:
    votes = details.get("terms", {})
    gapped = {term: vote["pieces"] for term, vote in votes.items() if len(vote["pieces"]) > 1}
    return {
        "conservative": {term: display.span(*vote["conservative"]) for term, vote in votes.items()},
        "majority": {term: f"{vote['majority_size']} of {vote['voters']}" for term, vote in votes.items()},
        "rho": {term: f"{vote['rho']:.2f}" for term, vote in votes.items()},
        "pieces": {
            term: " ".join(display.span(*piece) for piece in pieces) for term, pieces in gapped.items()
        },
    }


def _term_columns(details: Details) -> Columns:
    tests = details.get("p_values", {})
    return {
        "precision gain": {
            term: f"{gain:.1f} times" for term, gain in details.get("precision_gain", {}).items()
        },
        "adjusted p": {
            term: f"{p['adjusted']:.2g}" for term, p in tests.items() if p["adjusted"] is not None
        },
    }


def _joint(details: Details, display: Display) -> Table:
    joint = details.get("joint") or {"contains_zero": False, "bounds": {}}
    verb = "holds" if joint["contains_zero"] else "excludes"
    return Table.of(
        f"The joint region {verb} the point where no term has an effect",
        ["term", "extent of the region"],
        ([term, display.span(*ends)] for term, ends in joint["bounds"].items()),
    )


def _comparisons(result: Result, display: Display) -> Table:
    shown = {name: rows for name, rows in result.comparisons.items() if rows != result.estimates}
    return Table.of(
        "Simpler methods",
        ["term", "for comparison", display.name, f"{display.level} interval"],
        (
            [
                _label(row, display) if position == 0 else "",
                name,
                display.number(row.estimate),
                display.interval(row),
            ]
            for rows in zip(*shown.values(), strict=True)
            for position, (name, row) in enumerate(zip(shown, rows, strict=True))
        ),
    )


def _externals(details: Details) -> Table:
    tests = details.get("externals", {})
    rows = ([name, f"{test['p_value']:.2g}" if test else "no test"] for name, test in tests.items())
    return Table.of("External studies", ["external study", "p-value of agreement"], rows)


def _arms(details: Details) -> Table:
    def cells(arm: Details) -> list[str]:
        worst = (max(abs(gaps[when]) for gaps in arm["balance"].values()) for when in ("before", "after"))
        sizes = [str(arm["rows"]), f"{arm['effective_size']:.0f}", f"{arm['largest_share']:.1%}"]
        return [*sizes, *(f"{gap:.2f}" for gap in worst)]

    return Table.of(
        "Weights",
        ["arm", "rows", "effective size", "largest weight", "worst imbalance", "after weighting"],
        ([name, *cells(arm)] for name, arm in details.get("arms", {}).items()),
    )


def _sites(result: Result) -> Table:
    more = _site_columns(details_of(result))
    return Table.of(
        "Sites",
        ["site", "rows", "dropped", "status", *more, "note"],
        (
            [site.name, str(site.n or ""), "" if site.dropped is None else str(site.dropped), site.status]
            + [cells.get(site.name, "") for cells in more.values()]
            + [site.reason or ""]
            for site in result.sites
        ),
    )


def _site_columns(details: Details) -> Columns:
    shares: dict[str, list[float]] = {}
    for vote in details.get("terms", {}).values():
        for site, share in vote["generalizability"].items():
            shares.setdefault(site, []).append(share)
    ranges = {
        site: dict.fromkeys([f"{min(found):.2f}", f"{max(found):.2f}"]) for site, found in shares.items()
    }
    return {
        "generalizability": {site: " to ".join(ends) for site, ends in ranges.items()},
        "share": {site: f"{share:.0%}" for site, share in details.get("shares", {}).items()},
        "p-value": {site: f"{test['p_value']:.2g}" for site, test in details.get("sources", {}).items()},
    }
