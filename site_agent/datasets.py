"""An agent's datasets and cohorts, each under its own policy."""

from collections.abc import Mapping

import numpy as np

from compute.arrays import Bools
from protocol.spelling import level_key, number_label
from site_agent.config import AgentConfig, Condition, Range
from site_agent.faults import SiteFault
from site_agent.jobs import Inspection
from site_agent.model_frame import find_column
from site_agent.policy import Policy
from site_agent.rows import Rows
from site_agent.snapshots import Snapshots, snapshots_of
from site_agent.table import NumberColumn, Table, TextColumn, UnreadableColumn, take_rows


class Offered:
    """The rows of a source that meet the operator's conditions, under one policy."""

    def __init__(self, snapshots: Snapshots, policy: Policy, where: Mapping[str, Condition]) -> None:
        self._snapshots, self._policy, self._where = snapshots, policy, where
        self._rows: Rows | None = None

    def current(self) -> Rows:
        version, table = self._snapshots.current()
        version = f"{version} {self._where}"
        if self._rows is None or self._rows.version != version:
            self._rows = Rows(_cohort(table, self._where) if self._where else table, self._policy, version)
        return self._rows

    def inspect(self) -> Inspection:
        try:
            rows = self.current()
        except SiteFault as fault:
            return Inspection(error=fault.detail)
        remarks = [
            f"{name!r}: {remark}"
            for name, column in rows.table.columns.items()
            if (
                remark := column.reason
                if isinstance(column, UnreadableColumn)
                else getattr(column, "stray", None)
            )
        ]
        for name in self._policy.columns or ():
            try:
                find_column(rows.table, name)
            except SiteFault as fault:
                remarks += [] if fault.detail else [f"`policy.columns` lists {name!r}, but {fault}"]
        return Inspection(rows.table.rows, rows.column_names, tuple(remarks), version=rows.version)


def open_datasets(config: AgentConfig) -> dict[str, Offered]:
    sources = {name: snapshots_of(dataset) for name, dataset in config.datasets.items()}
    return {
        name: Offered(sources[cohort.dataset], policy, cohort.where)
        if (cohort := config.cohorts.get(name))
        else Offered(sources[name], policy, {})
        for name, policy in config.policies.items()
    }


def _cohort(table: Table, where: Mapping[str, Condition]) -> Table:
    try:
        kept = np.logical_and.reduce([_meets(table, name, condition) for name, condition in where.items()])
    except SiteFault as fault:
        # The column of a condition may be one that analysts must not hear of.
        raise SiteFault("unreadable_data", detail=f"In the cohort's `where`, {fault}") from None
    if not kept.any():
        raise SiteFault("unreadable_data", detail="No row meets the cohort's `where`.")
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
    keys = set(map(level_key, condition))
    if isinstance(column, NumberColumn):
        return np.isin(
            column.values, [v for v in np.unique(column.values).tolist() if number_label(v) in keys]
        )
    return np.isin(
        column.codes, [code for code, label in enumerate(column.labels) if level_key(label) in keys]
    )
