"""For a method that borrows: how much of each term is borrowed, and what bias would undo its conclusion."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from coordinator.report.display import Display
from coordinator.report.tables import Table
from protocol.base import Notice
from protocol.result import Estimate

if TYPE_CHECKING:
    from compute.borrowing import Leverage

_ROUNDING = 1e-8


class Borrowed(Notice):
    """The biases are the least that would bring the interval to zero, and None if it holds zero already."""

    share: float | None
    """The part of the estimate's precision that is borrowed. None if the two fits cannot be compared."""
    least_bias: float | None
    """In each source's figure for this term, in the term's units. None if no source has such a figure."""
    least_bias_in_se: float | None
    """In all the borrowed figures at once, each in its own standard errors."""


def borrowed_terms(
    estimates: Sequence[Estimate], alone: Sequence[Estimate], leverage: "Leverage | None"
) -> dict[str, Borrowed]:
    """For each term with an interval. `alone` is the fit that borrows nothing, and may lack terms.

    `leverage` is in the order of `estimates`. Without it, only the shares are given.
    """
    own, found = {row.term: row for row in alone}, {}
    for j, row in enumerate(estimates):
        if row.se and row.lower is not None and row.upper is not None:
            margin = max(row.lower, -row.upper)
            found[row.term] = Borrowed(
                share=_share(row.se, own.get(row.term)),
                least_bias=_bias(margin, leverage.per_unit[j], 1) if leverage else None,
                least_bias_in_se=_bias(margin, leverage.per_error[j], row.se) if leverage else None,
            )
    return found


def _share(se: float, own: Estimate | None) -> float | None:
    if own is None or own.estimate is None:
        return 1.0
    return max(1 - (se / own.se) ** 2, 0.0) if own.se else None


def _bias(margin: float, movement: float, scale: float) -> float | None:
    return float(margin / movement) if margin > 0 and movement > _ROUNDING * scale else None


def borrowing_table(terms: Mapping[str, Borrowed] | None, display: Display) -> Table:
    """Beside ratios, a bias is shown as the factor by which a source's ratio is off."""

    def cells(term: str, found: Borrowed) -> list[str]:
        share = "" if found.share is None else f"{found.share:.0%}"
        factor = "a factor of " if display.ratio_of else ""
        bias = "" if found.least_bias is None else factor + display.number(found.least_bias)
        errors = found.least_bias_in_se
        overall = "" if errors is None else f"{errors:.2g} se" if errors < 99 else "100 se or more"
        return [term, share, bias, overall]

    shown = terms if terms and any(found.share != 0 or found.least_bias for found in terms.values()) else {}
    return Table.of(
        "Borrowing, and the least bias that would undo a conclusion",
        ["term", "borrowed", "bias in this term's figures", "bias in all figures"],
        (cells(*entry) for entry in shown.items()),
        "diagnostics",
    )
