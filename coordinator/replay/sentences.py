"""A result's sentences, which any release may word differently. Those of another release cannot be checked.

So they are replaced by the ones that the replay wrote, and nothing that went unchecked is passed on.
"""

from collections.abc import Sequence
from typing import Any

_PLACES = (
    "warnings.*.message",
    "sites.*.reason",
    "details.columns.*.absent.*.reason",
    "details.proportional_hazards.reason",
    "details.terms.*.conclusion",
)
"""Whole paths, since a column or a term may be named `reason` too. A star is any key or position."""


def reworded(stated: dict[str, Any], replayed: dict[str, Any]) -> dict[str, Any]:
    """`stated` with the sentences of `replayed`. One that only either has is left as a difference."""
    for place in _PLACES:
        stated = _replaced(stated, replayed, place.split("."))
    return stated


def _replaced(stated: Any, replayed: Any, path: Sequence[str]) -> Any:
    if not path:
        return replayed if isinstance(stated, str) and isinstance(replayed, str) else stated
    step, *rest = path
    if isinstance(stated, dict) and isinstance(replayed, dict):
        return {
            key: _replaced(value, replayed.get(key), rest) if step in ("*", key) else value
            for key, value in stated.items()
        }
    if isinstance(stated, list) and isinstance(replayed, list) and len(stated) == len(replayed):
        return [_replaced(old, new, rest) for old, new in zip(stated, replayed, strict=True)]
    return stated
