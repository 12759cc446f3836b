"""What a site says of the rows that it left out, and when they are so many that it refuses."""

from collections.abc import Iterable

from protocol.formula.terms import Factor
from protocol.methods.design import Suppression
from site_agent.guards.faults import SiteFault
from site_agent.guards.selection.suppression import Choice, Search
from site_agent.rows.models.profile import Profile


def suppression_of(complete: Profile, incomplete: int, search: Search, choice: Choice) -> Suppression:
    """`incomplete` is the count that the site reports. What rounding took from it is counted here."""
    with_outcome = [cell for cell in choice.cells if not cell.isdisjoint(search.outcomes)]
    outlying = [complete.model.formula.response] if choice.outlier else []
    return Suppression.model_validate(
        {
            "rows": complete.rows + complete.dropped - int(search.observed.counts @ choice.kept) - incomplete,
            "rules": sorted(choice.rules),
            "columns": _names(choice.cells.difference(with_outcome)),
            "by_outcome": _names(
                [*(cell.difference(search.outcomes) or cell for cell in with_outcome), outlying]
            ),
        }
    )


def require_events(search: Search, everything: Choice) -> None:
    if classes := [cell for cell in search.cells.rare(everything.kept).cells if cell <= set(search.outcomes)]:
        # A site without its few events would only mislead.
        raise SiteFault("min_cell", *_names(classes))


def require_enough(search: Search, choice: Choice, least: int) -> None:
    if search.rows(choice) < least:
        if choice.cells:
            raise SiteFault("min_cell", *_names(choice.cells))
        rule = min(choice.rules.difference(["min_cell"]), default="min_rows")
        raise SiteFault(rule, *_names([search.outcomes] if choice.outlier else []))


def _names(cells: Iterable[Iterable[Factor]]) -> list[str]:
    return sorted({factor.name for cell in cells for factor in cell})
