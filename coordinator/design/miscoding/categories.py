"""Slips in a category that show in the levels that each site has."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import combinations, permutations

from coordinator.design.codes import as_sites_spell
from protocol.spelling import level_key, level_order
from protocol.wording import RECODE, listing, quoted

Labels = Mapping[str, Collection[str]]
"""Each site's levels, as it spells them."""
Keys = frozenset[str]

_INITIALS = {"y": "1", "t": "1", "n": "0", "f": "0"}
"""Of yes, true, no and false, whose keys are 1 and 0."""
_FEW_LEVELS = 3
_MOST_COMPARED = 50


def category_faults(column: str, labels: Labels, declared: Sequence[str]) -> list[str]:
    """One at most, since all have the same remedy."""
    keys = {name: frozenset(map(level_key, own)) for name, own in labels.items()}
    declared = as_sites_spell(declared, frozenset().union(*keys.values()))
    fault = (
        _disjoint(column, labels, keys)
        or _shifted(column, labels, keys)
        or _unlisted(column, labels, declared)
        or _respelled(column, labels, keys)
    )
    return [fault] if fault else []


def _disjoint(column: str, labels: Labels, keys: Mapping[str, Keys]) -> str | None:
    """A column that names a site's own wards or hospitals has no shared level either, and is no slip."""
    groups = _linked(keys)
    is_shared = [len(names) > 1 and len(levels) > 1 for levels, names in groups.items()]
    varied = sum(len(levels) > 1 for levels in groups)
    if (any(is_shared) and 1 < varied <= _FEW_LEVELS) or (
        len(groups) <= _FEW_LEVELS and any(_translates(*pair) for pair in combinations(groups, 2))
    ):
        return (
            f"The sites share no level of {column!r}: it is {_usage(labels, list(groups.values()))}. If "
            f"these are names for the same things, each now counts as a level of its own. {RECODE}"
        )
    return None


def _linked(keys: Mapping[str, Keys]) -> dict[Keys, list[str]]:
    """The groups of sites that shared levels connect, by all their levels."""
    groups: dict[Keys, list[str]] = {}
    for name, own in keys.items():
        touched = [levels for levels in groups if levels & own]
        names = sorted([name, *(other for levels in touched for other in groups.pop(levels))])
        groups[own.union(*touched)] = names
    return dict(sorted(groups.items(), key=lambda group: group[1]))


def _translates(first: Keys, second: Keys) -> bool:
    fewer, more = sorted((first, second), key=len)
    if all(any(_abbreviates(a, b) or _abbreviates(b, a) for b in more) for a in fewer):
        return True
    are_words = [not any(re.search(r"\d", key) for key in keys) for keys in (first, second)]
    return 1 < len(fewer) == len(more) <= _FEW_LEVELS and any(are_words)


def _abbreviates(short: str, full: str) -> bool:
    return _INITIALS.get(short) == full or (short.isalpha() and short != full and full.startswith(short))


def _shifted(column: str, labels: Labels, keys: Mapping[str, Keys]) -> str | None:
    """Codes that start at 0 at some sites and at 1 at the others."""
    count = len(frozenset().union(*keys.values())) - 1
    from_zero, from_one = (
        [name for name, own in keys.items() if own == {str(first + k) for k in range(count)}]
        for first in (0, 1)
    )
    if count < 2 or not from_zero or not from_one or any(len(own) > count for own in keys.values()):
        return None
    return (
        f"The column {column!r} is coded {_usage(labels, [from_one, from_zero])}, so one code probably has "
        f"two meanings. {RECODE}"
    )


def _unlisted(column: str, labels: Labels, declared: Sequence[str]) -> str | None:
    """A list of one level only chooses the reference."""
    listed = set(map(level_key, declared))
    strays = [
        f"{quoted(found)} at {name!r}"
        for name, own in labels.items()
        if (found := [label for label in own if level_key(label) not in listed])
    ]
    if len(listed) < 2 or not strays:
        return None
    return (
        f"The column {column!r} has values that the job's `levels` does not list: {listing(strays, 6)}. Each "
        "counts as a further level. If it is one, list it. If it is a slip or a code for unknown, the "
        "operator should `recode` it or list it in `missing`."
    )


def _respelled(column: str, labels: Labels, keys: Mapping[str, Keys]) -> str | None:
    """Sites that share some level, such as `unknown`, and spell the others in two ways."""
    spelled = {level_key(label): label for own in labels.values() for label in own}
    if len(spelled) > _MOST_COMPARED:
        return None
    pairs = list(permutations(sorted(spelled), 2))
    short = [
        (a, b) for a, b in pairs if _abbreviates(a, b) and not any({a, b} <= own for own in keys.values())
    ]
    dotted = [(a, b) for a, b in pairs if a < b and level_order(a)[0] and _letters(a) == _letters(b)]
    if not (found := dotted + (short if len({a for a, _ in short}) > 1 else [])):
        return None

    def placed(key: str) -> str:
        return f"{spelled[key]!r} (at {quoted(name for name, own in keys.items() if key in own)})"

    alike = "; ".join(f"{placed(a)} and {placed(b)}" for a, b in found[:4])
    return f"Some levels of {column!r} look like two spellings of one: {alike}. {RECODE}"


def _letters(key: str) -> str:
    return re.sub(r"(?<=[^\W\d])(?:[._ ]+|-(?=[^\W\d]))", "", key)


def _usage(labels: Labels, groups: Sequence[Sequence[str]]) -> str:
    return listing(_spellings(labels, groups), 6)


def _spellings(labels: Labels, groups: Sequence[Sequence[str]]) -> Iterator[str]:
    for names in groups:
        found = sorted({level_key(x): x for name in names for x in labels[name]}.values(), key=level_order)
        yield f"{'/'.join(found[:6])}{'/…' * (len(found) > 6)} at {quoted(names)}"
