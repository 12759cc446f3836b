"""The conditions that define a cohort, as the operator writes them."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Discriminator, Field, Tag

from protocol.base import Handwritten
from protocol.methods.spec import Label
from site_agent.settings.sources import as_list


class Range(Handwritten):
    """Both ends are included."""

    min: float | None = None
    max: float | None = None


def _as_condition(values: Any) -> Any:
    return values if isinstance(values, dict | Range) else as_list(values)


def _kind_of_condition(condition: Any) -> str:
    return "values" if isinstance(condition, list) else "range"


Condition = Annotated[
    Annotated[Range, Tag("range")] | Annotated[list[Label], Field(min_length=1), Tag("values")],
    Discriminator(_kind_of_condition),
    BeforeValidator(_as_condition),
]
Where = Mapping[str, Condition]
