"""Compare what a plan computes now with what it computed before, perhaps on another machine."""

import json
import math
from collections.abc import Mapping
from typing import Any

from coordinator.replay.released import task_as_released

# Processors and BLAS builds round differently. Tasks are in standardised coordinates, so that an absolute
# tolerance suits the entries that should be zero; results are in the data's units, and get next to none.
_RELATIVE = 1e-6
_ABSOLUTE_IN_TASKS = 1e-9


def same_requests(stored: Mapping[str, str], replayed: Mapping[str, str]) -> bool:
    return stored.keys() == replayed.keys() and all(
        text == replayed[site] or _same_request(json.loads(text), json.loads(replayed[site]))
        for site, text in stored.items()
    )


def _same_request(stored: Any, replayed: Any) -> bool:
    replayed["task"] = task_as_released(replayed["task"], isinstance(stored, dict) and stored.get("task"))
    return first_difference(stored, replayed, _ABSOLUTE_IN_TASKS) is None


def first_difference(old: Any, new: Any, absolute: float = 1e-14, place: str = "") -> str | None:
    """The path to where two JSON values differ by more than rounding, or None."""
    if isinstance(old, dict) and isinstance(new, dict) and old.keys() == new.keys():
        parts = [(f"{place}.{key}", old[key], new[key]) for key in old]
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        parts = [(f"{place}[{i}]", a, b) for i, (a, b) in enumerate(zip(old, new, strict=True))]
    elif isinstance(old, float) and isinstance(new, float):
        return None if math.isclose(old, new, rel_tol=_RELATIVE, abs_tol=absolute) else place
    else:
        return None if old == new else place
    found = (first_difference(a, b, absolute, inner) for inner, a, b in parts)
    return next((inner for inner in found if inner is not None), None)
