"""What the analyst must be told about the described columns."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from compute.describe.distribution import Distribution
from coordinator.design.miscoding.categories import category_faults
from coordinator.design.miscoding.numbers import CODES, number_faults
from coordinator.plan import Sites
from coordinator.plans.describe.columns import Column
from coordinator.plans.describe.details import ColumnDetails
from coordinator.plans.describe.pieces import cell_of, distribution_of
from protocol.failures import MEANINGS
from protocol.formula.terms import Factor
from protocol.wording import RECODE, listing, quoted

_LEAST_ROWS = 30
_LEAST_ZEROS = 0.05
"""A few zeros may be true ones, as of an income on the log scale."""


def coding_faults(column: Column) -> Iterator[str]:
    name = column.name
    if column.numeric and column.worded:
        yield (
            f"The column {name!r} is text at {quoted(column.worded)}, but a number at "
            f"{quoted(column.numeric)}. {RECODE}"
        )
    if mixed := [site for site, why in column.absent.items() if why.code == "mixed_types"]:
        yield (
            f"The column {name!r} is text at some of {quoted(column.in_total or mixed)}, but a number at "
            f"others. {RECODE}"
        )
    if stray := [site for site, why in column.absent.items() if why.code == "stray_text"]:
        yield (
            f"The column {name!r} mixes numbers with text at {quoted(stray)}. `fedinfer agent check` shows "
            "the operator the entries, to `recode` or to list in `missing`."
        )
    if column.kind == "category":
        yield from category_faults(name, column.labels, column.declared)
        return
    cells = {site: cell for site, own in column.pieces.items() if (cell := cell_of(own))}
    faults = number_faults(Factor(column=name), cells)
    yield from faults.values()
    told = {site for sites in faults for site in sites}
    shapes = {site: found for site, own in column.pieces.items() if (found := distribution_of(own))}
    yield from _heaps(name, {site: shape for site, shape in shapes.items() if site not in told})


def _heaps(column: str, shapes: Mapping[str, Distribution]) -> Iterator[str]:
    """A histogram shows a code even if every site uses it. Zero is often a true value, as of a dose."""
    for code in (0, *CODES):
        least = 0.0 if code else _LEAST_ZEROS
        shares = {site: share for site, shape in shapes.items() if (share := _heap(shape, code)) > least}
        without = [site for site, shape in shapes.items() if shape.values[0] > 0]
        if shares and (code or len(without) >= max(len(shapes) - len(without), 1)):
            where = listing(f"{share:.0%} of the rows at {site!r}" for site, share in shares.items())
            yield (
                f"The column {column!r} is about {code} in {where}, far from its other values. That is "
                "probably a code for a missing value. The operator should list it in `missing`."
            )
            shapes = {site: shape for site, shape in shapes.items() if site not in shares}


def _heap(shape: Distribution, code: int) -> float:
    """The share of the rows at the code, if a wide gap parts them from a bell-shaped rest."""
    at_code = np.abs(shape.values - code) <= 0.015 * abs(code)
    rest = Distribution(shape.values[~at_code], shape.rows[~at_code], shape.block)
    if (
        not at_code.any()
        or rest.values.size < 5
        or rest.rows.sum() < _LEAST_ROWS
        or shape.rows[at_code].sum() < 2
    ):
        return 0.0
    middle, width = rest.quantile(0.5), rest.quantile(0.75) - rest.quantile(0.25)
    is_apart = abs(code - middle) > 2 * width and np.abs(rest.values - code).min() > max(
        width, 0.7 * abs(code - middle) * bool(code)
    )
    return float(shape.rows[at_code].sum() / shape.rows.sum()) if is_apart and 0 < 2 * width < middle else 0.0


def warn_of_gaps(columns: Mapping[str, ColumnDetails], sites: Sites) -> None:
    lacking = {name: _absent(own, ["unknown_column"]) for name, own in columns.items()}
    if found := [f"{name!r} at {quoted(at)}" for name, at in lacking.items() if at]:
        sites.warn(
            "columns_not_shared",
            f"Some sites lack a column: {listing(found, 8)}. Its figures are of the other sites. If a site "
            "has it under another name, its operator should `rename` it.",
        )
    refusals = [code for code, meaning in MEANINGS.items() if meaning.status == "refused"]
    withheld = [name for name, own in columns.items() if _absent(own, refusals)]
    thinned = [name for name, own in columns.items() if own.overall and own.overall.suppressed]
    unsplit = [name for name, own in columns.items() if own.ungrouped]
    causes = [
        text.format(listing(map(repr, names), 6))
        for text, names in {
            "Some sites give no figures for {}.": withheld,
            "Some leave out a few rows of {}.": thinned,
            "Some do not split {} by group, so the groups add up to less than the whole.": unsplit,
        }.items()
        if names
    ]
    if causes:
        sites.warn(
            "columns_withheld",
            f"The sites' policies hide small counts. {' '.join(causes)} The figures are of the rows used, "
            "and may be biased for a rare value.",
        )


def _absent(column: ColumnDetails, codes: Sequence[str]) -> list[str]:
    return [site for site, why in column.absent.items() if why.code in codes]
