"""Agree which factors are categories, their levels and order, and which outcome is the event."""

from collections.abc import Iterable, Mapping, Sequence

from coordinator.design.codes import as_sites_spell, warn_of_lost_zeros
from coordinator.plan import Sites
from protocol.errors import DataError, SpecError
from protocol.formula.terms import Factor
from protocol.methods.design import DesignFacts
from protocol.spelling import level_key, level_order
from protocol.wording import RECODE, did_you_mean, listing, quoted

Levels = dict[str, str]
"""Each level's label by its key, the reference first."""


def agree_levels(
    factor: Factor, facts: Mapping[str, DesignFacts], declared: Sequence[str], sites: Sites
) -> Levels | None:
    """The factor's levels over all sites, or None if it is a number."""
    with_levels = [name for name, fact in facts.items() if factor.name in fact.levels]
    if not with_levels:
        return None
    if numeric := [name for name in facts if name not in with_levels]:
        raise DataError(_text_and_numbers(factor, facts, with_levels, numeric))
    spellings = _spellings(factor, facts)
    varied = [" = ".join(map(repr, labels)) for labels in spellings.values() if len(labels) > 1]
    warn_of_lost_zeros(factor, facts, sites)
    if varied or any(factor.name in fact.merged for fact in facts.values()):
        which = f": {'; '.join(varied[:5])}" if varied else ""
        sites.warn(
            "levels_merged",
            f"In {factor.column!r}, levels that differ only in case or spelling count as one{which}.",
        )
    return _ordered(factor, {key: labels[0] for key, labels in spellings.items()}, declared)


def _text_and_numbers(
    factor: Factor, facts: Mapping[str, DesignFacts], with_levels: Sequence[str], numeric: Sequence[str]
) -> str:
    """C() helps only where the text has the other sites' numbers among its levels, as 1, 2, 3a and 3b has."""
    labels = sorted({x for name in with_levels for x in facts[name].levels[factor.name]}, key=level_order)
    cause = (
        f"The column {factor.column!r} is text at {quoted(with_levels)} ({listing(map(repr, labels), 6)}), "
        f"but a number at {quoted(numeric)}."
    )
    if all(level_order(label)[0] for label in labels):
        return f"{cause} The sites code it differently. {RECODE}"
    return f"{cause} If a number means the same at every site, write C({factor.column}). If not: {RECODE}"


def agree_binary(
    factor: Factor, facts: Mapping[str, DesignFacts], declared: Sequence[str], sites: Sites, censoring: bool
) -> Levels:
    """The two values of a binary column. The second counts as 1; with `censoring`, all may have it."""
    found = {key: labels[0] for key, labels in _spellings(factor, facts).items()}
    is_flag = found.keys() <= {"0", "1"}
    if len(found) > 2:
        usage = "; ".join(f"{name!r} has {quoted(fact.levels[factor.name])}" for name, fact in facts.items())
        raise DataError(f"The column {factor.column!r} is not binary over the sites: {usage}. {RECODE}")
    if censoring and found.keys() == {"1"} and not declared:
        found["0"] = "0"
    if len(found) < 2:
        raise DataError(
            f"The column {factor.column!r} is {quoted(found.values())} in every row of {quoted(facts)}."
        )
    levels = _ordered(factor, found, declared)
    if not is_flag and not declared and not factor.node.level_order:
        other, event = levels.values()
        sites.warn(
            "event_assumed",
            f"The event of {factor.column!r} is taken to be {event!r}, not {other!r}, only because of their "
            "alphabetical order. To choose, list the two in `levels` with the event last.",
        )
    return levels


def _spellings(factor: Factor, facts: Mapping[str, DesignFacts]) -> dict[str, list[str]]:
    spellings: dict[str, list[str]] = {}
    for label in sorted({label for fact in facts.values() for label in fact.levels[factor.name]}):
        spellings.setdefault(level_key(label), []).append(label)
    return spellings


def _ordered(factor: Factor, found: Levels, declared: Sequence[str]) -> Levels:
    declared = as_sites_spell(declared or among(factor.node.level_order, found), found)
    for label in declared:
        if level_key(label) not in found:
            hint = did_you_mean(label, found.values()) or f" They have {quoted(found.values())}."
            raise SpecError(f"`levels` lists {label!r} for {factor.column!r}, but no site has it.{hint}")
    return ordered_levels(found, declared)


def among(labels: Sequence[str], found: Iterable[str]) -> list[str]:
    """An expression may give levels that no row has."""
    keys = set(map(level_key, found))
    return [label for label in labels if level_key(label) in keys]


def ordered_levels(found: Levels, declared: Sequence[str]) -> Levels:
    first = {level_key(label): label for label in as_sites_spell(declared, found)}
    return first | {key: found[key] for key in sorted(found, key=level_order) if key not in first}
