"""What an operator chooses to tell analysts about a dataset: labels, units and a cohort's definition."""

from collections.abc import Collection, Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, model_validator

from protocol.base import Handwritten, Name, Text
from protocol.limits import MAX_LABEL_LENGTH
from protocol.methods.spec import require_distinct
from protocol.service.api import ColumnEntry
from protocol.spelling import column_key, level_key, level_order, number_label
from site_agent.settings.conditions import Condition, Range, Where


class Entry(Handwritten):
    label: Text | None = None
    unit: Name | None = None

    @model_validator(mode="before")
    @classmethod
    def _accept_bare_label(cls, data: Any) -> Any:
        return {"label": data} if isinstance(data, str) else data


def _each_column_once(entries: dict[str, Entry]) -> dict[str, Entry]:
    require_distinct(map(column_key, entries))
    return entries


Dictionary = Annotated[dict[str, Entry], AfterValidator(_each_column_once)]


def shared_entries(dictionary: Mapping[str, Entry], allowed: Collection[str]) -> dict[str, ColumnEntry]:
    """An entry for a column that analysts may not use would tell them that it exists."""
    by_key = {column_key(name): entry for name, entry in dictionary.items()}
    return {
        name: ColumnEntry(label=entry.label, unit=entry.unit)
        for name in allowed
        if (entry := by_key.get(column_key(name)))
    }


def worded_conditions(where: Where, identifiers: Collection[str]) -> list[str]:
    """In one order and spelling, so that two sites' definitions can be compared as text."""
    marked = set(map(column_key, identifiers))
    names = [name for name in sorted(where, key=column_key) if column_key(name) not in marked]
    worded = [_worded(name, where[name])[:MAX_LABEL_LENGTH] for name in names]
    return worded + ["patients are chosen by an identifier"] * (len(names) < len(where))


def _worded(column: str, condition: Condition) -> str:
    if not isinstance(condition, Range):
        return f"{column} is {' or '.join(sorted(set(map(level_key, condition)), key=level_order))}"
    ends = [
        f"{words} {number_label(end)}"
        for words, end in (("at least", condition.min), ("at most", condition.max))
        if end is not None
    ]
    return f"{column} is {', '.join(ends) or 'known'}"
