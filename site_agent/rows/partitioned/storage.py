"""A folder's rows, visited a part at a time."""

import operator
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from compute.regression.in_parts import Parts, Survey
from compute.regression.sample import Sample
from protocol.limits import MAX_CELLS_IN_MEMORY, MAX_LEVELS
from protocol.methods.design import Design, Model
from site_agent.guards.faults import SiteFault
from site_agent.guards.history.old_sketches import Sketch, row_hashes, sketch_of
from site_agent.guards.history.row_slots import Codes, Hashes, hash_rows, hash_values
from site_agent.guards.raw_rows import Usable
from site_agent.rows.cohorts import cohort
from site_agent.rows.models.design_matrix import build_sample
from site_agent.rows.models.model_frame import (
    ModelFrame,
    Variables,
    build_frame,
    complete_for,
    find_column,
    match_column,
    no_complete_row,
)
from site_agent.rows.models.profile import Profile
from site_agent.rows.partitioned.cluster import run_all
from site_agent.rows.partitioned.folder import Folder, Reader, RowGroup
from site_agent.rows.storage import CACHED_MODELS, InParts, Storage
from site_agent.rows.table import Table
from site_agent.settings.conditions import Where
from site_agent.settings.sources import DaskOptions

T = TypeVar("T")

ByRow = NDArray[Any] | None

_MOST_PASSES = 5


@dataclass(frozen=True)
class _Incomplete:
    """A part without one complete row."""

    rows: int
    missing: dict[str, int]


class FolderStorage(Storage):
    def __init__(
        self,
        folder: Folder,
        dask: DaskOptions | None,
        where: Where | None = None,
        is_untouched: Callable[[], bool] = lambda: True,
    ) -> None:
        """`is_untouched` tells of the files since they were last looked at, and raises if they differ now."""
        super().__init__(list(folder.names.values()))
        self._folder, self._dask, self._where = folder, dask, where or {}
        self._is_untouched = is_untouched
        self._surveys = lru_cache(CACHED_MODELS)(lambda design, usable: Survey.of(self.parts(design, usable)))

    def count(self) -> int:
        return sum(self._group_rows)

    def tables(self, use: Callable[[Table], T], model: Model) -> list[T]:
        return self._visit(use, model.columns_read)

    def preview(self) -> Table:
        return (
            next(Reader.of(self._folder, self._allowed).parts(self._folder.row_groups[0]))
            if self._allowed
            else Table(0, {})
        )

    def each_table(self, use: Callable[[Table], T]) -> list[T]:
        return self._visit(use, None)

    def hashes(self, columns: frozenset[str]) -> Hashes:
        return np.concatenate(self._visit(lambda table: hash_rows(table, columns), columns))

    def patient_keys(self, column: str) -> Hashes:
        return np.concatenate(self._visit(lambda table: hash_values(find_column(table, column)), [column]))

    def old_sketch(self, model: Model) -> Sketch:
        found = self._visit(lambda table: sketch_of(row_hashes(table)[complete_for(table, model)]), None)
        return reduce(operator.add, found)

    def in_parts(self, compute: InParts[T], design: Design, usable: Usable) -> T | None:
        return compute(self.parts(design, usable), self._surveys(design, usable))

    def parts(self, design: Design, usable: Usable) -> Parts:
        if design.model.treatment and not design.model.covariates_only:
            raise SiteFault("unsupported_task", detail="A task on treatment arms is no sum over parts.")

        def parts(use: Callable[[Sample], Any]) -> list[Any]:
            return self._on_frames(
                lambda frame, _: use(build_sample(frame, design)),
                design.model,
                usable,
                None,
                len(design.columns),
            )

        return parts

    def frames(
        self, use: Callable[[ModelFrame, Codes], T], model: Model, usable: Usable, codes: Codes
    ) -> list[T]:
        return self._on_frames(lambda frame, own: use(frame, own[frame.complete]), model, usable, codes)

    def frame(self, model: Model, usable: Usable) -> ModelFrame:
        profile = self.profile(model, usable)
        reader = Reader.of(self._folder, [*model.columns_read, *self._where])
        # A category becomes a column for each of its levels.
        width = max(len(reader.names), sum(map(len, profile.groups.values())))
        if self._folder.rows * width > MAX_CELLS_IN_MEMORY:
            raise SiteFault("needs_all_rows")
        table = cohort(self._undisturbed(lambda: reader.whole(self._folder.row_groups)), self._where)
        return build_frame(table, profile.model, usable.kept).without(usable.withheld)

    def _profile(self, model: Model, usable: Usable) -> Profile:
        most, withheld = self._most_values, usable.withheld
        for name in model.columns:
            match_column(self._allowed, name)
        if model.cluster:
            match_column(self.names, model.cluster)

        def on_part(table: Table, kept: ByRow) -> Profile | _Incomplete:
            frame = _frame_of(table, model, kept)
            return frame if isinstance(frame, _Incomplete) else Profile.of(frame.without(withheld), most)

        found = self._visit(on_part, model.columns_read, usable.kept)
        profiles = [part for part in found if isinstance(part, Profile)]
        empty = sum(part.rows for part in found if isinstance(part, _Incomplete))
        missing = {name: sum(part.missing[name] for part in found) for name in model.columns_read}
        if not profiles:
            raise no_complete_row(missing, empty, is_cohort=bool(model.where))
        if worded := _partly_yes_no(profiles):
            return self.profile(
                model.model_copy(update={"categorical": (*model.categorical, *worded)}), usable
            )
        whole = reduce(operator.add, profiles)
        for factor, levels in whole.levels.items():
            if len(levels) > (2 if factor in model.dichotomies else MAX_LEVELS):
                raise SiteFault(
                    "not_binary" if factor in model.dichotomies else "too_many_levels", factor.column
                )
        return replace(whole, dropped=whole.dropped + empty, missing=missing)

    def _on_frames(
        self, use: Callable[[ModelFrame, Any], T], model: Model, usable: Usable, values: ByRow, width: int = 0
    ) -> list[T]:
        agreed, withheld = self.profile(model, usable).model, usable.withheld

        def on_part(table: Table, kept: ByRow, own: ByRow) -> list[T]:
            frame = _frame_of(table, agreed, kept)
            return [] if isinstance(frame, _Incomplete) else [use(frame.without(withheld), own)]

        return [
            value
            for found in self._visit(on_part, model.columns_read, usable.kept, values, width=width)
            for value in found
        ]

    @cached_property
    def _group_rows(self) -> list[int]:
        """It reads a column of every row group, and so tries out the cluster."""
        return list(map(sum, self._by_group(lambda table: table.rows, list(self.names)[:1], (), 0)))

    def _visit(
        self, use: Callable[..., T], columns: Collection[str] | None, *by_row: ByRow, width: int = 0
    ) -> list[T]:
        """`use` gets each part's table, and that part's share of each array in `by_row`."""
        return [value for values in self._by_group(use, columns, by_row, width) for value in values]

    def _by_group(
        self, use: Callable[..., T], columns: Collection[str] | None, by_row: Sequence[ByRow], width: int
    ) -> list[list[T]]:
        where, groups = self._where, self._folder.row_groups
        reader = Reader.of(self._folder, None if columns is None else [*columns, *where])
        shares = [
            [None] * len(groups) if values is None else np.split(values, np.cumsum(self._group_rows)[:-1])
            for values in by_row
        ]

        def on_row_group(item: tuple[RowGroup, *tuple[ByRow, ...]]) -> list[T]:
            (group, *own), found, start = item, [], 0
            for table in (cohort(table, where) for table in reader.parts(group, width)):
                rows = slice(start, start := start + table.rows)
                if table.rows:
                    found.append(use(table, *(None if values is None else values[rows] for values in own)))
            return found

        items = list(zip(groups, *shares, strict=True))
        return self._undisturbed(lambda: run_all(on_row_group, items, self._dask))

    def _undisturbed(self, read: Callable[[], T]) -> T:
        """A file that was touched meanwhile may have held other rows for a moment, so all is read again."""
        for _ in range(_MOST_PASSES):
            found = read()
            if self._is_untouched():
                return found
            del found
        raise SiteFault("data_changed", detail="The folder's files were touched each time they were read.")


def _frame_of(table: Table, model: Model, kept: ByRow) -> ModelFrame | _Incomplete:
    try:
        return build_frame(table, model, kept)
    except SiteFault as fault:
        if fault.failure.code not in ("no_rows", "empty_column", "empty_cohort"):
            raise
    variables = Variables.of(table, model)
    return _Incomplete(variables.cohort.flow[-1], variables.missing_counts)


def _partly_yes_no(profiles: list[Profile]) -> list[str]:
    """Columns such as no/mild/severe, which a part that has only `no` took for a yes/no column."""
    worded = []
    for factor in dict.fromkeys(factor for profile in profiles for factor in profile.levels):
        if as_numbers := [profile for profile in profiles if factor in profile.numbers]:
            if not all(factor.name in profile.yes_no for profile in as_numbers):
                raise SiteFault(
                    "stray_text", factor.column, detail="It is numbers in some files, and text in others."
                )
            worded.append(factor.column)
    return worded
