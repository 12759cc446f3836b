"""An agent's datasets and cohorts, each under its own policy."""

from collections.abc import Iterator

from site_agent.cohorts import cohort
from site_agent.conditions import Where
from site_agent.config import AgentConfig
from site_agent.faults import SiteFault
from site_agent.jobs import Inspection
from site_agent.model_frame import match_column
from site_agent.partitioned.rows import PartitionedRows
from site_agent.policy import Policy
from site_agent.reading.options import DaskOptions, Source
from site_agent.rows import Rows, TableRows
from site_agent.snapshots import Snapshots, snapshots_of
from site_agent.table import Table, TextColumn, UnreadableColumn


class Offered:
    """The rows of a source that meet the operator's conditions, under one policy."""

    def __init__(self, source: Source, snapshots: Snapshots, policy: Policy, where: Where) -> None:
        self._dask, self._snapshots, self._policy, self._where = (
            source.dask or DaskOptions(),
            snapshots,
            policy,
            where,
        )
        self._rows: TableRows | PartitionedRows | None = None

    def current(self) -> TableRows | PartitionedRows:
        stored, data = self._snapshots.current()
        version = f"{stored} {self._where}"

        def require_unchanged() -> None:
            if self._snapshots.current()[0] != stored:
                raise SiteFault("data_changed")

        if self._rows is None or self._rows.version != version:
            if not isinstance(data, Table):
                self._rows = PartitionedRows(
                    data, self._dask, self._policy, version, self._where, require_unchanged
                )
            elif (table := cohort(data, self._where)).rows:
                self._rows = TableRows(table, self._policy, version)
            else:
                raise SiteFault("unreadable_data", detail="No row meets the cohort's `where`.")
        return self._rows

    def inspect(self) -> Inspection:
        try:
            rows = self.current()
            count = rows.table.rows if isinstance(rows, TableRows) else rows.count()
        except SiteFault as fault:
            return Inspection(error=fault.detail)
        return Inspection(count, rows.column_names, tuple(self._remarks(rows)), version=rows.version)

    def _remarks(self, rows: Rows) -> Iterator[str]:
        for column in rows.table.columns.values() if isinstance(rows, TableRows) else ():
            if isinstance(column, UnreadableColumn):
                yield column.reason
            elif isinstance(column, TextColumn) and column.stray:
                yield column.stray
        for name in self._policy.columns or ():
            try:
                match_column(rows.column_names, name)
            except SiteFault as fault:
                yield f"`policy.columns` lists {name!r}, but {fault}"


def open_datasets(config: AgentConfig) -> dict[str, Offered]:
    sources = {name: snapshots_of(dataset) for name, dataset in config.datasets.items()}
    offered = {}
    for name, policy in config.policies.items():
        base, where = (own.dataset, own.where) if (own := config.cohorts.get(name)) else (name, {})
        offered[name] = Offered(config.datasets[base], sources[base], policy, where)
    return offered
