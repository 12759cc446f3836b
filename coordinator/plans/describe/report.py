"""How a result of `describe` is shown."""

import math
from collections.abc import Iterable, Iterator, Mapping

from coordinator.plans.describe.details import ColumnDetails, DescribeDetails, Figures
from coordinator.report.base import Report
from coordinator.report.charts import Axis, Chart, Histograms, Stacks, Strip
from coordinator.report.display import Display
from coordinator.report.tables import Columns, Table, estimates_table, sites_table
from protocol.formula.naming import is_about
from protocol.result import Estimate
from protocol.wording import listing

_MOST_FIGURES = 60
_MOST_SITES_SIDE_BY_SIDE = 6
_IMBALANCE = 0.1
"""The usual threshold for a standardised difference between groups."""
_UNLIKE = 0.5
_LEAST_ROWS = 30
_ALL = "all sites"


class DescribeReport(Report[DescribeDetails]):
    details_type = DescribeDetails
    is_regression = False
    leads_with_tables = True

    def headline(self) -> list[str | None]:
        count = len(self.details.columns)
        return [f"{count} column{'s' * (count != 1)}", self.details.by and f"by {self.details.by}"]

    def setting(self) -> Iterable[str]:
        yield "Each column is described on the rows that have a value for it. Quartiles are approximate."
        if self._has_left_out:
            yield "Rows that a site's policy left out may lack a value, or have a rare one."
        if len(self.details.groups) > 2:
            yield (
                "The standardised difference (SMD) is the largest gap between any two groups, in standard "
                "deviations."
            )
        elif self.details.groups:
            yield "A standardised difference (SMD) is the gap between the groups in standard deviations."

    def title(self) -> str:
        return "Characteristics of the patients"

    def methods(self) -> Iterator[str]:
        yield (
            "Numbers are described by their mean, standard deviation and approximate quartiles, and "
            "categories by counts and percentages, each among the rows that have a value. A mean's "
            "confidence interval is Student's t, and a share's is Wilson's score interval."
        )
        if self.details.groups:
            yield (
                f"The groups of {self.details.by} are compared by Yang and Dalton's standardised differences."
            )
        if self._has_left_out:
            yield "Disclosure control left some rows out of some columns, as Table 1 shows."

    def citation(self) -> None:
        """The `methods` have said it."""

    def rows_about(self, name: str) -> list[Estimate]:
        return self.result.estimates if is_about(self.details.by or "", name) else super().rows_about(name)

    def sentences(self) -> list[str]:
        columns = self.details.columns
        gaps = {name: own.standardised_difference or 0 for name, own in columns.items()}
        missing = {name: own.overall.missing_share for name, own in columns.items() if own.overall}
        odd = {
            f"{name} at {site}": gap
            for name, own in columns.items()
            for site, gap in _largest_site_difference(own)
        }
        apart, lacking, unlike = _above(gaps, _IMBALANCE), _above(missing, 0), _above(odd, _UNLIKE)
        found = [
            f"Values are missing most in {listing((f'{n} ({_percent(missing[n])})' for n in lacking), 6)}."
            if lacking
            else "No site reports a missing value" + ", but rows are left out" * self._has_left_out + "."
        ]
        if len(self.details.groups) > 1:
            found.append(
                f"The groups differ in {listing((f'{n} (SMD {gaps[n]:.2f})' for n in apart), 6)}."
                if apart
                else f"No standardised difference between the groups is above {_IMBALANCE}."
            )
        if unlike:
            named = listing((f"{place} (SMD {odd[place]:.1f})" for place in unlike), 6)
            found.append(f"A site differs most from the rest in {named}.")
        return found

    def tables(self, display: Display, beside: Columns | None = None) -> list[Table]:
        estimates = estimates_table(self.result, display, beside or {})
        tables = (
            self._table_one(),
            self._by_site(),
            self._absences(),
            Table("Means and shares", estimates.headings, estimates.rows),
            sites_table(self.result, {}, {}),
        )
        return [table for table in tables if table.rows]

    @property
    def _has_left_out(self) -> bool:
        return any(own.overall and own.overall.suppressed for own in self.details.columns.values())

    def _table_one(self) -> Table:
        groups, total = self.details.groups, sum(site.n or 0 for site in self.result.sites)
        headings = [
            "characteristic",
            "overall",
            *(f"{self.details.by} = {x}" for x in groups),
            "SMD",
            "missing",
            "left out",
            "in no group",
        ]
        rows = [
            [
                "n",
                *(f"{n:,}" for n in (total, *groups.values())),
                "",
                "",
                "",
                _some(total - sum(groups.values()) if groups else 0),
            ]
        ]
        for name, own in self.details.columns.items():
            gap, whole = own.standardised_difference, own.overall
            beside = [
                "" if gap is None else f"{gap:.3f}",
                f"{whole.missing:,} ({_percent(whole.missing_share)})" if whole and whole.missing else "",
                _some(whole.suppressed if whole else 0),
                _some(whole.n - sum(f.n for f in own.by_group.values()) if whole and groups else 0),
            ]
            first, *others = _lines(name, own, [whole, *map(own.by_group.get, groups)])
            rows += [first + beside, *([*line, *[""] * len(beside)] for line in others)]
        return Table.of("Table 1", headings, rows)

    def _by_site(self) -> Table:
        columns = self.details.columns.items()
        names = sorted({site for _, own in columns for site in own.by_site})
        if len(names) > _MOST_SITES_SIDE_BY_SIDE:
            headings = [f"mean or share, at sites of {_LEAST_ROWS} rows or more", "lowest", "highest"]
            return Table.of("By site", headings, (row for name, own in columns for row in _ranges(name, own)))
        rows = []
        for name, own in columns if len(names) > 1 else ():
            figures = [own.by_site.get(site) for site in names]
            rows += _lines(name, own, figures)
            if any(found and found.missing for found in figures):
                rows.append([f"{name}, missing", *(_percent(f.missing_share) if f else "–" for f in figures)])
            if any(found and found.suppressed for found in figures):
                rows.append([f"{name}, left out", *(f"{f.suppressed:,}" if f else "–" for f in figures)])
        return Table.of("By site", ["characteristic", *names], rows)

    def _absences(self) -> Table:
        found: dict[tuple[str, str], list[str]] = {}
        for name, own in self.details.columns.items():
            for site, why in own.absent.items():
                found.setdefault((site, why.reason), []).append(name)
        rows = ([site, listing(names, 5), reason] for (site, reason), names in sorted(found.items()))
        return Table.of("Columns without figures", ["site", "columns", "why"], rows)

    def plotted_terms(self) -> list[Estimate]:
        return []

    def figures(self) -> list[Chart]:
        described = [
            (name, own) for name, own in self.details.columns.items() if own.overall and own.overall.n
        ]
        return [_picture(name, own) for name, own in described[:_MOST_FIGURES]]


def _above(sizes: Mapping[str, float], least: float) -> list[str]:
    return sorted((name for name in sizes if sizes[name] > least), key=lambda name: -sizes[name])


def _largest_site_difference(column: ColumnDetails) -> list[tuple[str, float]]:
    gaps = {
        s: gap for s, gap in column.site_differences.items() if gap and column.by_site[s].n >= _LEAST_ROWS
    }
    return [(site, gaps[site]) for site in _above(gaps, 0)[:1]]


def _lines(name: str, column: ColumnDetails, parts: list[Figures | None]) -> list[list[str]]:
    """A column's rows of a table that has a cell for each of `parts`."""
    whole = column.overall
    if whole is None or not whole.n:
        return [[name, *["–"] * len(parts)]]
    if whole.counts is None:
        return [
            [f"{name}, mean (SD)", *(_mean(part) for part in parts)],
            [f"{name}, median [quartiles]", *(_median(part) for part in parts)],
        ]
    titles = {"1": name} if column.kind == "binary" else {x: f"{name} = {x}" for x in whole.counts}
    return [[f"{title}, n (%)", *(_count(part, level) for part in parts)] for level, title in titles.items()]


def _ranges(name: str, column: ColumnDetails) -> Iterator[list[str]]:
    sites = {site: own for site, own in column.by_site.items() if own.n >= _LEAST_ROWS}
    if len(sites) < 2 or column.overall is None:
        return
    if column.overall.counts is None:
        ranked = sorted((own.mean or 0, site) for site, own in sites.items())
        yield [
            name,
            *(f"{_number(mean, column.overall)} at {site}" for mean, site in (ranked[0], ranked[-1])),
        ]
        return
    for level in ["1"] if column.kind == "binary" else column.overall.counts:
        ranked = sorted(((own.shares or {})[level], site) for site, own in sites.items())
        title = name if column.kind == "binary" else f"{name} = {level}"
        yield [title, *(f"{_percent(share)} at {site}" for share, site in (ranked[0], ranked[-1]))]


def _picture(name: str, column: ColumnDetails) -> Chart:
    assert column.overall
    whole, is_number = column.overall, column.kind == "number"
    strips = [
        _strip(site, column.by_site.get(site), column) for site in sorted({*column.by_site, *column.absent})
    ]
    strips = [_strip(_ALL, whole, column, "main"), *(strips if len(strips) > 1 else ())]
    if is_number:
        edges = column.bin_edges or [0.0, 1.0]
        caption = "Histograms, with the mean (SD). The bars at the ends hold all values beyond them."
        return Histograms(name, caption, strips, Axis(edges[0], edges[-1]))
    if column.kind == "binary":
        return Stacks(name, "The share of rows with the value 1.", strips, [])
    return Stacks(name, "The share of each level.", strips, list(whole.counts or ()))


def _strip(label: str, figures: Figures | None, column: ColumnDetails, role: str = "site") -> Strip:
    if figures is None or not figures.n:
        code = column.absent[label].code
        texts = {
            "unknown_column": "no such column",
            "other_kind": "another kind",
            "stray_text": "unreadable",
            "date_column": "dates",
        }
        sparse = "too few values" if code == "min_rows" else "all missing"
        return Strip(label, sparse if figures else texts.get(code, "withheld"), [], role)
    missing = f", {_percent(figures.missing_share)} missing" if figures.missing else ""
    if figures.shares is None:
        return Strip(label, _mean(figures) + missing, figures.histogram or [], role)
    if column.kind == "binary":
        return Strip(label, _percent(figures.shares["1"]) + missing, [figures.shares["1"]], role)
    return Strip(label, f"n = {figures.n:,}{missing}", list(figures.shares.values()), role)


def _number(value: float, figures: Figures, digits: int = 3) -> str:
    """With the decimals that so many `digits` of the standard deviation have."""
    if not figures.sd or not 1e-6 < figures.sd < 1e12:
        return f"{value:.6g}"
    return f"{value:,.{max(digits - 1 - math.floor(math.log10(figures.sd)), 0)}f}"


def _mean(figures: Figures | None) -> str:
    if figures is None or figures.mean is None:
        return "–"
    return f"{_number(figures.mean, figures)} ({'–' if figures.sd is None else _number(figures.sd, figures)})"


def _median(figures: Figures | None) -> str:
    if figures is None or figures.quartiles is None:
        return "–"
    small = (figures.sd or 0) / 10
    texts = (f"{x:.2g}" if abs(x) < min(small, 10) else _number(x, figures, 2) for x in figures.quartiles)
    lower, middle, upper = (x.rstrip("0").rstrip(".") if "." in x and "e" not in x else x for x in texts)
    return f"{middle} [{lower}, {upper}]"


def _count(figures: Figures | None, level: str) -> str:
    if figures is None or figures.counts is None:
        return "–"
    return f"{figures.counts[level]:,} ({100 * figures.counts[level] / figures.n:.1f})"


def _some(rows: int) -> str:
    return f"{rows:,}" if rows > 0 else ""


def _percent(share: float) -> str:
    return "<0.1%" if 0 < share < 0.0005 else f"{share:.1%}"
