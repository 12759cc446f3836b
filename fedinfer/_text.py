"""A result as plain text: the warnings first, then the estimates, comparisons and sites."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from protocol.result import Estimate, Result, ResultWarning

_WIDTH = 100

Columns = Mapping[str, Mapping[str, str]]
"""Further columns of a table: each cell by its heading, then by its row's name."""


def render(result: Result, beside: Columns | None = None) -> str:
    """`beside` adds columns to the table of estimates."""
    spec, details = result.provenance.spec, _details(result)
    alpha: Any = spec["alpha"]
    level = f"{100 * (1 - alpha):.10g}% interval"
    setting = [str(spec[key]) for key in ("family", "loss", "formula") if spec.get(key)]
    heading = [" | ".join([result.method, *setting, f"seed {result.provenance.seed}"])]
    if "target" in details:
        heading.append(f"The estimates are for {details['target']}.")
    if chains := details.get("chains"):
        heading.append(
            f"R-hat is {chains['r_hat']:.3f}, and the effective sample size {chains['effective_size']:.0f}."
        )
    if checked := details.get("validation"):
        heading.append(
            f"Cross-validated {'AUC' if checked['metric'] == 'auc' else 'R²'} is {checked['combined']:.3f}, "
            f"against {checked['main_only']:.3f} for the main site alone."
        )
    if event := details.get("design", {}).get("event"):
        heading.append(f"The event is {event['column']} = {event['value']}.")
    if treated := details.get("design", {}).get("treatment"):
        heading.append(f"The treated have {treated['column']} = {treated['value']}.")
    if "population" in details:
        heading.append(f"The estimate is for the {details['population']} population.")
    blocks = [
        "\n".join(map(printable, heading)),
        *map(render_warning, result.warnings),
        _estimates(
            result.estimates, level, {**(beside or {}), **_vote_columns(details), **_term_columns(details)}
        ),
        _joint(details.get("joint")),
        _comparisons(result, level),
        _externals(details),
        _arms(details),
        _sites(result, _site_columns(details)),
    ]
    return "\n\n".join(filter(None, blocks))


def render_warning(warning: ResultWarning) -> str:
    text = printable(f"WARNING ({warning.code}): {warning.message}")
    return textwrap.fill(text, _WIDTH, subsequent_indent="  ", break_on_hyphens=False)


def printable(text: str) -> str:
    """Names come from users, and a control character in one must not reach a terminal."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "\ufffd" for c in text)


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Columns with nothing in them are left out."""
    body = [[printable(cell) for cell in row] for row in rows]
    columns = [column for column in zip(map(printable, headings), *body, strict=True) if any(column[1:])]
    widths = [max(map(len, column)) for column in columns]
    lines = [
        [cell.ljust(width) for cell in (column[0], "-" * width, *column[1:])]
        for column, width in zip(columns, widths, strict=True)
    ]
    return "\n".join("  ".join(line).rstrip() for line in zip(*lines, strict=True))


def number(value: float | None) -> str:
    return "" if value is None else f"{value: .4g}"


def _span(lower: float, upper: float) -> str:
    return f"[{lower:.4g}, {upper:.4g}]"


def _interval(row: Estimate) -> str:
    if row.lower is not None and row.upper is not None:
        return _span(row.lower, row.upper)
    return "not estimable" if row.estimate is None else ""


def _details(result: Result) -> Mapping[str, Any]:
    return result.details


def _estimates(rows: Sequence[Estimate], level: str, more: Columns) -> str:
    return table(
        ["term", "estimate", "se", level, *more],
        (
            [row.term, number(row.estimate), number(row.se), _interval(row)]
            + [cells.get(row.term, "") for cells in more.values()]
            for row in rows
        ),
    )


def _externals(details: Mapping[str, Any]) -> str:
    tests = details.get("externals", {})
    rows = ([name, f"{test['p_value']:.2g}" if test else "no test"] for name, test in tests.items())
    return table(["external study", "p-value of agreement"], rows)


def _arms(details: Mapping[str, Any]) -> str:
    def worst(arm: Mapping[str, Any], when: str) -> str:
        return f"{max(abs(gaps[when]) for gaps in arm['balance'].values()):.2f}"

    return table(
        ["arm", "rows", "effective size", "largest weight", "worst imbalance", "after weighting"],
        (
            [
                name,
                str(arm["rows"]),
                f"{arm['effective_size']:.0f}",
                f"{arm['largest_share']:.1%}",
                worst(arm, "before"),
                worst(arm, "after"),
            ]
            for name, arm in details.get("arms", {}).items()
        ),
    )


def _comparisons(result: Result, level: str) -> str:
    shown = {name: rows for name, rows in result.comparisons.items() if rows != result.estimates}
    return table(
        ["term", "for comparison", "estimate", level],
        (
            [row.term if position == 0 else "", name, number(row.estimate), _interval(row)]
            for rows in zip(*shown.values(), strict=True)
            for position, (name, row) in enumerate(zip(shown, rows, strict=True))
        ),
    )


def _sites(result: Result, more: Columns) -> str:
    return table(
        ["site", "rows", "dropped", "status", *more, "note"],
        (
            [site.name, str(site.n or ""), "" if site.dropped is None else str(site.dropped), site.status]
            + [cells.get(site.name, "") for cells in more.values()]
            + [site.reason or ""]
            for site in result.sites
        ),
    )


def _vote_columns(details: Mapping[str, Any]) -> Columns:
    votes = details.get("terms", {})
    gapped = {term: vote["pieces"] for term, vote in votes.items() if len(vote["pieces"]) > 1}
    return {
        "conservative": {term: _span(*vote["conservative"]) for term, vote in votes.items()},
        "majority": {term: f"{vote['majority_size']} of {vote['voters']}" for term, vote in votes.items()},
        "rho": {term: f"{vote['rho']:.2f}" for term, vote in votes.items()},
        "pieces": {term: " ".join(_span(*piece) for piece in pieces) for term, pieces in gapped.items()},
    }


def _term_columns(details: Mapping[str, Any]) -> Columns:
    return {
        "precision gain": {
            term: f"{gain:.1f} times" for term, gain in details.get("precision_gain", {}).items()
        },
        "adjusted p": {
            term: f"{p['adjusted']:.2g}"
            for term, p in details.get("p_values", {}).items()
            if p["adjusted"] is not None
        },
    }


def _site_columns(details: Mapping[str, Any]) -> Columns:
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


def _joint(joint: Mapping[str, Any] | None) -> str:
    if not joint:
        return ""
    zero = "holds" if joint["contains_zero"] else "excludes"
    bounds = table(
        ["term", "extent of the region"], ([t, _span(*ends)] for t, ends in joint["bounds"].items())
    )
    return f"The joint region {zero} the point where all its terms are zero.\n{bounds}"
