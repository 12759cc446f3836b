"""Point out to an operator the columns that look like identifiers."""

import re

import numpy as np

from site_agent.rows.table import Column, NumberColumn, TextColumn

_LEAST_ROWS = 30
_NAMES = re.compile(
    r"(^|_)(id|mrn|nhs|ssn|dob|name|surname|postcode|zip|zipcode|phone|email|address|identifier)(_|$)"
    r"|(patient|pat|pt|subject|subj|record|person|case|encounter|sequence)_?(id|no|nr|num|number)$"
    r"|(date_of_birth|birth_?date)"
)


def looks_like_identifier(name: str, column: Column | None) -> bool:
    """By its name, or because nearly every row has a whole number or a text of its own."""
    words = re.sub(r"[\W_]+", "_", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name)).lower()
    if _NAMES.search(words):
        return True
    if isinstance(column, TextColumn):
        return len(column.labels) >= max(_LEAST_ROWS, 0.9 * np.count_nonzero(column.codes >= 0))
    if not isinstance(column, NumberColumn):
        return False
    values = column.values[~np.isnan(column.values)]
    return bool((values == np.floor(values)).all()) and np.unique(values).size >= max(
        _LEAST_ROWS, 0.99 * values.size
    )
