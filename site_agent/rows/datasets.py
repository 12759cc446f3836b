"""An agent's datasets and cohorts, each under its own policy."""

from site_agent.guards.faults import SiteFault
from site_agent.guards.policy import Policy
from site_agent.rows.access import Rows, TableRows
from site_agent.rows.cohorts import cohort
from site_agent.rows.partitioned.access import PartitionedRows
from site_agent.rows.snapshots import Snapshots, snapshots_of
from site_agent.rows.table import Table
from site_agent.settings.agent_file import AgentConfig
from site_agent.settings.conditions import Where
from site_agent.settings.sources import DaskOptions, Source
from site_agent.worker_messages import Inspection


class Offered:
    """The rows of a source that meet the operator's conditions, under one policy."""

    def __init__(self, source: Source, snapshots: Snapshots, policy: Policy, where: Where) -> None:
        self._dask, self._snapshots, self._policy, self._where = (
            source.dask or DaskOptions(),
            snapshots,
            policy,
            where,
        )
        self._rows: Rows | None = None

    def current(self) -> Rows:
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
            count = rows.count()
        except SiteFault as fault:
            return Inspection(error=fault.detail)
        return Inspection(count, rows.column_names, tuple(rows.remarks()), version=rows.version)


def open_datasets(config: AgentConfig) -> dict[str, Offered]:
    sources = {name: snapshots_of(dataset) for name, dataset in config.datasets.items()}
    offered = {}
    for name, policy in config.policies.items():
        base, where = (own.dataset, own.where) if (own := config.cohorts.get(name)) else (name, {})
        offered[name] = Offered(config.datasets[base], sources[base], policy, where)
    return offered
