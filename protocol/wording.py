"""Phrases that error messages and warnings share."""

import difflib
from collections.abc import Iterable

RECODE = "Ask the operators to `recode` the column alike."


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` is most likely a slip for."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    matches = difflib.get_close_matches(name.casefold(), by_folded, n=1)
    return by_folded[matches[0]] if matches else None


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A sentence to append to a message, or nothing if no known name is close."""
    match = nearest(name, known)
    return f" Did you mean {match!r}?" if match else ""


def listing(items: Iterable[str], most: int = 12) -> str:
    """`a, b and c`, cut short when long."""
    shown = list(items)
    if len(shown) > most:
        shown[most - 1 :] = [f"{len(shown) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def quoted(names: Iterable[str]) -> str:
    return listing(map(repr, names))
