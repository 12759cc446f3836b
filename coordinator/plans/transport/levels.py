"""Levels that the population has and the primary site lacks. Nothing is known of their outcomes."""

from collections import Counter

from coordinator.design.agreement import Agreement, match_name
from coordinator.plan import Sites
from protocol.errors import AnalysisError
from protocol.formula.terms import Factor
from protocol.methods.transport import PublishedPopulation, TransportSpec
from protocol.spelling import level_key
from protocol.wording import listing

_NEGLIGIBLE = 0.02
"""Of the population. A site's policy often removes so rare a level, and a table's rounding hides one."""


def check_levels(spec: TransportSpec, agreement: Agreement, combined: bool, sites: Sites) -> None:
    """Raises if more than a negligible part of the population is in such levels."""
    live = [name for name in agreement.facts if name != spec.primary]
    rows = sum(agreement.facts[name].rows for name in live) + sum(table.n for table in spec.published)
    rows += combined * agreement.facts[spec.primary].rows
    for factor in [
        factor for factor in agreement.design.model.formula.covariates if factor in agreement.levels
    ]:
        counts: Counter[str] = Counter()
        for name in live:
            counts.update(_live_counts(agreement, name, factor))
        for table in spec.published:
            shares = _table_shares(table, factor)
            counts.update({key: round(share * table.n) for key, share in shares.items()})
            _warn_of_remainder(table.name, factor, shares, agreement, sites)
        seen = _present(agreement, spec.primary, factor)
        if unseen := {key: count / rows for key, count in counts.items() if count > 0 and key not in seen}:
            _object(factor, unseen, spec.primary, agreement, sites)


def unseen_columns(agreement: Agreement, primary: str) -> list[int]:
    """Those that no weights on the primary rows could balance, since they are 0 in all of them."""
    return [
        j
        for j, column in enumerate(agreement.design.columns)
        if any(
            p.level is not None and p.level not in _present(agreement, primary, p.factor)
            for p in column.parts
        )
    ]


def _present(agreement: Agreement, site: str, factor: Factor) -> set[str]:
    return set(map(level_key, agreement.facts[site].levels[factor.name]))


def _live_counts(agreement: Agreement, site: str, factor: Factor) -> Counter[str]:
    terms, counts = agreement.design.model.formula.terms, Counter[str]()
    origin = next(k for k, term in enumerate(terms) if factor in term.factors)
    place = [each for each in terms[origin].factors if each in agreement.levels].index(factor)
    for cell in agreement.facts[site].terms[origin]:
        counts[cell.levels[place]] += cell.rows
    return counts


def _table_shares(table: PublishedPopulation, factor: Factor) -> dict[str, float]:
    """By the level's key, from entries such as `conscious[drowsy]` or `C(grade)[T.3]`."""
    shares = {}
    for term, share in table.means.items():
        column, _, rest = term.strip().partition("[")
        if (
            rest.endswith("]")
            and "]:" not in rest
            and match_name(column, [factor.name, factor.column]) is not None
        ):
            shares[level_key(rest[:-1].removeprefix("T."))] = share
    return shares


def _warn_of_remainder(
    study: str, factor: Factor, shares: dict[str, float], agreement: Agreement, sites: Sites
) -> None:
    total = round(sum(shares.values()), 9)
    if shares.keys() >= agreement.levels[factor].keys() and total < 1 - _NEGLIGIBLE:
        sites.warn(
            "level_not_at_primary",
            f"In {study!r}, the levels of {factor.column!r} add up to {total:.0%}. The other patients count "
            "as the reference level. If their value is only missing, scale the shares to add up to 1.",
        )


def _object(
    factor: Factor, unseen: dict[str, float], primary: str, agreement: Agreement, sites: Sites
) -> None:
    labels = listing(
        repr(f"{factor.name}[{agreement.levels[factor].get(key, key)}]") for key in sorted(unseen)
    )
    share = sum(unseen.values())
    cause = f"{share:.1%} of the population is in {labels}, of which it has no usable rows"
    if share > _NEGLIGIBLE:
        raise AnalysisError(
            f"The primary site {primary!r} has no overlap with the population: {cause}. Check the spelling, "
            "merge such a level with another, or describe the population without those patients."
        )
    sites.warn(
        "level_not_at_primary",
        f"The primary site lacks some kinds of patient: {cause}. Those patients count as another level, "
        f"which can bias the estimate by {share:.1%} of their difference from it. Merging levels would "
        "avoid that.",
    )
