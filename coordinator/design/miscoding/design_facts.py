"""Run the checks on what the design round has gathered."""

from collections.abc import Iterator, Mapping, Sequence

from coordinator.design.agreement import Agreement
from coordinator.design.miscoding.categories import category_faults
from coordinator.design.miscoding.numbers import BySite, number_faults, offset_faults
from coordinator.design.miscoding.outcome import check_event_shares
from coordinator.design.scales import joined
from coordinator.plan import Sites
from protocol.errors import DataError
from protocol.formula.terms import Factor

_MOST_WARNINGS = 10


def check_coding(agreement: Agreement, declared: Mapping[str, Sequence[str]], sites: Sites) -> None:
    """`declared` has the job's `levels`, by column."""
    _refuse_identifiers(agreement)
    warn_of_coding(list(_faults(agreement, declared)), sites)
    check_event_shares(agreement, sites)


def warn_of_coding(faults: Sequence[str], sites: Sites, more_room: int = 0) -> None:
    most = _MOST_WARNINGS + more_room
    for fault in faults[:most]:
        sites.warn("coding_differs", fault)
    if more := len(faults[most:]):
        sites.warn(
            "coding_differs", f"There are {more} more such findings. Mend these, and run the job again."
        )


def _refuse_identifiers(agreement: Agreement) -> None:
    rows, design = sum(fact.rows for fact in agreement.facts.values()), agreement.design
    if design.model.penalised or len(design.columns) < rows:
        return
    for factor, levels in agreement.levels.items():
        if len(levels) > max(rows / 2, 10):
            raise DataError(
                f"The column {factor.column!r} has {len(levels)} levels in {rows} rows, so it looks like an "
                f"identifier. Take it out of the formula, as in `~ . - {factor.column}`. A site's operator "
                "should list it in `policy.identifiers`."
            )


def _faults(agreement: Agreement, declared: Mapping[str, Sequence[str]]) -> Iterator[str]:
    facts, formula = agreement.facts, agreement.design.model.formula
    for factor, cells in _moments(agreement).items():
        yield from number_faults(factor, cells).values()
    for factor in agreement.levels:
        labels = {
            name: fact.levels[factor.name] for name, fact in facts.items() if factor.name in fact.levels
        }
        yield from category_faults(factor.column, labels, declared.get(factor.column, ()))
    if len(formula.offsets) == 1 and formula.offsets[0].transform == "log":
        yield from offset_faults(formula.offsets[0], {name: fact.offset_mean for name, fact in facts.items()})


def _moments(agreement: Agreement) -> dict[Factor, BySite]:
    """For each numeric column, those of its plainest form that a term has with no other number."""
    facts, formula = agreement.facts, agreement.design.model.formula
    places: dict[str, tuple[Factor, int]] = {}
    for position, term in enumerate(formula.terms):
        numeric = [factor for factor in term.factors if factor not in agreement.levels]
        if len(numeric) != 1 or not numeric[0].power or numeric[0].spline:
            continue
        if numeric[0].transform == "none" or numeric[0].column not in places:
            places[numeric[0].column] = numeric[0], position
    response = {name: fact.response for name, fact in facts.items() if fact.response}
    return {formula.response: response} | {
        factor: {
            name: joined(fact.terms[position])
            for name, fact in facts.items()
            if factor.name not in fact.withheld and fact.terms[position]
        }
        for factor, position in places.values()
    }
