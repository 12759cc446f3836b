"""Levels that some sites keep as codes, such as 0389, which a site that reads numbers takes for 389."""

from collections.abc import Collection, Mapping, Sequence

from coordinator.plan import Sites
from protocol.formula.terms import Factor
from protocol.methods.design import DesignFacts
from protocol.spelling import code_label, level_key, written_code
from protocol.wording import quoted


def as_sites_spell(declared: Sequence[str], keys: Collection[str]) -> list[str]:
    """In `levels`, an analyst may write a code as the files do."""
    return [code_label(label) if level_key(code_label(label)) in keys else label for label in declared]


def warn_of_lost_zeros(factor: Factor, facts: Mapping[str, DesignFacts], sites: Sites) -> None:
    labels = {site: fact.levels[factor.name] for site, fact in facts.items()}
    codes = {site: [written_code(x) for x in own if written_code(x) != x] for site, own in labels.items()}
    twins = {level_key(code): code for own in codes.values() for code in own}
    doubtful = {
        site: shared
        for site, own in labels.items()
        if not codes[site] and (shared := sorted(twins.keys() & set(map(level_key, own))))
    }
    if doubtful:
        number = next(iter(doubtful.values()))[0]
        sites.warn(
            "levels_merged",
            f"In the column {factor.column!r}, some sites keep {twins[number]!r} and {number!r} apart as "
            f"two codes, but {quoted(doubtful)} may have read both as the number {number!r}. Ask every "
            "operator to list the column in `text`.",
        )
