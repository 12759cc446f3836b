"""Keep the rows that meet a cohort's conditions."""

import numpy as np

from compute.arrays import Bools
from protocol.spelling import code_label, level_key, number_label
from site_agent.guards.faults import SiteFault
from site_agent.rows.models.model_frame import as_levels, find_column
from site_agent.rows.table import NumberColumn, Table, TextColumn, take_rows
from site_agent.settings.conditions import Condition, Range, Where


def cohort(table: Table, where: Where) -> Table:
    if not where:
        return table
    try:
        kept = np.logical_and.reduce([_meets(table, name, condition) for name, condition in where.items()])
    except SiteFault as fault:
        # The column of a condition may be one that analysts must not hear of.
        raise SiteFault("unreadable_data", detail=f"In the cohort's `where`, {fault}") from None
    return Table(int(kept.sum()), {name: take_rows(column, kept) for name, column in table.columns.items()})


def _meets(table: Table, name: str, condition: Condition) -> Bools:
    """A missing value meets no condition."""
    column = find_column(table, name)
    if isinstance(condition, Range):
        if isinstance(column, TextColumn):
            raise SiteFault("not_numeric", name, detail=column.stray or "")
        low, high = (
            -np.inf if condition.min is None else condition.min,
            np.inf if condition.max is None else condition.max,
        )
        return (column.values >= low) & (column.values <= high)
    column = as_levels(column, name)
    is_exact = isinstance(column, TextColumn) and column.exact
    keys = {level_key(code_label(label) if is_exact else label) for label in condition}
    if isinstance(column, NumberColumn):
        return np.isin(
            column.values, [v for v in np.unique(column.values).tolist() if number_label(v) in keys]
        )
    return np.isin(
        column.codes, [code for code, label in enumerate(column.labels) if level_key(label) in keys]
    )
