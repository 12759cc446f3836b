"""An agent's datasets and cohorts, each under its own policy."""

from protocol.spelling import column_key
from protocol.wording import did_you_mean
from site_agent.guards.disclosure import Records
from site_agent.guards.faults import SiteFault
from site_agent.guards.history.population import is_unmatched
from site_agent.guards.policy import Policy
from site_agent.rows.access import Rows
from site_agent.rows.cohorts import cohort
from site_agent.rows.partitioned.folder import Folder
from site_agent.rows.partitioned.storage import FolderStorage
from site_agent.rows.snapshots import Snapshots, snapshots_of
from site_agent.rows.storage import Storage, TableStorage
from site_agent.rows.table import Table
from site_agent.settings.agent_file import AgentConfig, DatasetConfig
from site_agent.settings.conditions import Where
from site_agent.settings.sources import DaskOptions, Source
from site_agent.state.ledger import Ledger
from site_agent.worker_messages import Inspection


class Offered:
    """The rows of a source that meet the operator's conditions, under one policy."""

    def __init__(
        self, name: str, source: Source, snapshots: Snapshots, policy: Policy, where: Where, ledger: Ledger
    ) -> None:
        """`name` is the source's, whose allowance its cohorts share."""
        self._name, self._snapshots, self._policy, self._where, self._ledger = (
            name,
            snapshots,
            policy,
            where,
            ledger,
        )
        self._described = list(source.dictionary) if isinstance(source, DatasetConfig) else []
        self._dask = source.dask or DaskOptions()
        self._rows: Rows | None = None
        self._folder: Folder | None = None

    def current(self) -> Rows:
        stored, data = self._snapshots.current()
        version = f"{stored} {self._where}"

        def is_untouched() -> bool:
            before = self._snapshots.stamp
            if self._snapshots.current()[0] != stored:
                raise SiteFault("data_changed")
            return self._snapshots.stamp == before

        folder = data if isinstance(data, Folder) else None
        if self._rows is None or self._rows.version != version or folder is not self._folder:
            whole: Storage
            storage: Storage
            if isinstance(data, Table):
                whole, storage = TableStorage(data), TableStorage(cohort(data, self._where))
                if not storage.count():
                    raise SiteFault("unreadable_data", detail="No row meets the cohort's `where`.")
            else:
                whole, storage = (
                    FolderStorage(data, self._dask, where, is_untouched) for where in ({}, self._where)
                )
            records = Records(self._ledger, self._name, whole if self._where else None)
            self._rows, self._folder = Rows(storage, self._policy, version, records), folder
        self._rows.stamp = f"{self._snapshots.stamp} {self._where}"
        return self._rows

    def inspect(self, with_digest: bool = False) -> Inspection:
        try:
            rows = self.current()
            count, remarks = rows.count(), list(rows.remarks())
            contents = rows.contents if with_digest else None
            remarks += [note.text for note in self._snapshots.current()[1].notes]
        except SiteFault as fault:
            return Inspection(error=fault.detail)
        known = set(map(column_key, rows.column_names))
        remarks += [
            f"`dictionary` has {name!r}, which is no allowed column.{did_you_mean(name, rows.column_names)}"
            for name in (() if self._where else self._described)
            if column_key(name) not in known
        ]
        if is_unmatched(self._ledger, self._name):
            remarks.append(
                "Some rows that were analysed have gone or changed, so each model now leaves out more "
                "rows, to hide the difference. `fedinfer agent renew` ends that. With an identifier "
                "marked, a row is recognised when its other values change."
            )
        return Inspection(count, rows.column_names, tuple(remarks), version=rows.version, contents=contents)


def open_datasets(config: AgentConfig, ledger: Ledger) -> dict[str, Offered]:
    sources = {name: snapshots_of(dataset, ledger) for name, dataset in config.datasets.items()}
    offered = {}
    for name, policy in config.policies.items():
        base, where = (own.dataset, own.where) if (own := config.cohorts.get(name)) else (name, {})
        offered[name] = Offered(base, config.datasets[base], sources[base], policy, where, ledger)
    return offered
