"""The files of a folder, and how one of their row groups is read."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from protocol.errors import DataError
from protocol.spelling import column_key
from site_agent.guards.faults import SiteFault
from site_agent.rows.reading.columns import assemble
from site_agent.rows.reading.formats.parquet import visible_names
from site_agent.rows.reading.values.cells import tidy
from site_agent.rows.reading.values.recoding import renamed
from site_agent.rows.table import Note, Table
from site_agent.settings.sources import ReadOptions

_PART_CELLS = 2**21
"""A part's columns, its design and their temporary copies then fit in some 100 MB."""
_LEAST_PART_ROWS = 1_000


@dataclass(frozen=True)
class RowGroup:
    path: Path
    number: int
    rows: int


def parquet_files(folder: Path) -> list[Path]:
    """At any depth. Writers mark their own notes and unfinished files with a leading `_` or `.`."""
    found = sorted(
        path
        for path in folder.rglob("*")
        if path.suffix.lower() in (".parquet", ".parq", ".pq")
        and path.is_file()
        and not any(part.startswith(("_", ".")) for part in path.relative_to(folder).parts)
    )
    if not found:
        raise SiteFault("unreadable_data", detail=f"{folder} is a folder with no .parquet file in it.")
    return found


@dataclass(frozen=True)
class Folder:
    row_groups: list[RowGroup]
    names: Mapping[str, str]
    """Each stored column's name after `rename`."""
    options: ReadOptions

    @classmethod
    def open(cls, files: list[Path], options: ReadOptions) -> "Folder":
        row_groups, first = [], None
        for path in files:
            with _explained(path), pq.ParquetFile(path) as file:
                stored = [name for name in visible_names(file.schema_arrow.names) if name]
                first = first or dict(zip(stored, renamed(list(map(tidy, stored)), options), strict=True))
                if sorted(stored) != sorted(first):
                    raise DataError(f"its columns are not those of {files[0]}.")
                sizes = (file.metadata.row_group(k).num_rows for k in range(file.num_row_groups))
                row_groups += [RowGroup(path.resolve(), k, rows) for k, rows in enumerate(sizes) if rows]
        if not row_groups or not first:
            raise SiteFault("unreadable_data", detail=f"{files[0]} and the files beside it have no rows.")
        return cls(row_groups, first, options)

    @property
    def rows(self) -> int:
        return sum(group.rows for group in self.row_groups)

    @property
    def notes(self) -> tuple[Note, ...]:
        """Of its first part."""
        return next(Reader.of(self, None).parts(self.row_groups[0])).notes


@dataclass(frozen=True)
class Reader:
    """Reads some columns. It is sent to the cluster, so it holds little."""

    names: Mapping[str, str]
    options: ReadOptions

    @classmethod
    def of(cls, folder: Folder, columns: Collection[str] | None) -> "Reader":
        keys = set(map(column_key, folder.names.values() if columns is None else columns))
        names = {stored: name for stored, name in folder.names.items() if column_key(name) in keys}
        unread = [
            (o, name) for o, name in folder.options.entries if o == "rename" or column_key(name) not in keys
        ]
        return cls(names, folder.options.without(unread))

    def parts(self, group: RowGroup, width: int = 0) -> Iterator[Table]:
        """`width` is the number of columns that will be made from each part."""
        size = max(_PART_CELLS // max(len(self.names), width, 1), _LEAST_PART_ROWS)
        with _explained(group.path), _open(group.path) as file:
            for batch in file.iter_batches(size, [group.number], list(self.names), use_threads=False):
                yield self._table(batch, group.path)

    def whole(self, groups: list[RowGroup]) -> Table:
        tables = []
        for path in dict.fromkeys(group.path for group in groups):
            with _explained(path), _open(path) as file:
                tables.append(file.read(list(self.names)))
        with _explained(groups[0].path.parent):
            return self._table(pa.concat_tables(tables, promote_options="permissive"), groups[0].path.parent)

    def _table(self, stored: pa.Table, path: Path) -> Table:
        arrays = [stored.column(name) for name in self.names]
        return assemble(
            list(self.names.values()),
            arrays,
            stored.num_rows,
            self.options,
            locate=lambda _: str(path),
            is_part=True,
        )


def _open(path: Path) -> pq.ParquetFile:
    return pq.ParquetFile(path, buffer_size=2**20, pre_buffer=False, page_checksum_verification=True)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (DataError, OSError, pa.ArrowInvalid, pa.ArrowTypeError, pa.ArrowNotImplementedError) as error:
        raise SiteFault("unreadable_data", detail=f"{path}: {error}") from None
