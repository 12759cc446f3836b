"""A folder's rows behind the same policy as any others."""

import operator
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import lru_cache, partial, reduce
from typing import Any, TypeVar

import numpy as np

from compute.regression.in_parts import Parts, Survey
from compute.regression.sample import Sample
from protocol.formula.terms import Factor
from protocol.limits import MAX_CELLS_IN_MEMORY, MAX_LEVELS
from protocol.methods.design import Design, Model, Standardised
from site_agent.guards.disclosure import check_leverage, check_parameters
from site_agent.guards.faults import SiteFault
from site_agent.guards.policy import Policy
from site_agent.guards.sketch import Sketch, row_hashes, sketch_of
from site_agent.rows.access import CACHED_MODELS, InParts, Prepare, Rows
from site_agent.rows.cohorts import cohort
from site_agent.rows.design_matrix import build_sample, standardise
from site_agent.rows.model_frame import ModelFrame, build_frame, match_column, missing_cells, no_complete_row
from site_agent.rows.partitioned.cluster import run_all
from site_agent.rows.partitioned.folder import Folder, Reader, RowGroup
from site_agent.rows.profile import Profile
from site_agent.rows.table import Table
from site_agent.settings.conditions import Where
from site_agent.settings.sources import DaskOptions

P = TypeVar("P")
T = TypeVar("T")


@dataclass(frozen=True)
class _Incomplete:
    """A part without one complete row."""

    rows: int
    missing: dict[str, int]


class PartitionedRows(Rows):
    def __init__(
        self,
        folder: Folder,
        dask: DaskOptions | None,
        policy: Policy | None,
        version: str | None = None,
        where: Where | None = None,
        require_unchanged: Callable[[], None] = lambda: None,
    ) -> None:
        super().__init__(folder.names.values(), policy, version)
        self._folder, self._dask, self._where = folder, dask, where or {}
        self._require_unchanged = require_unchanged
        self._survey = lru_cache(CACHED_MODELS)(lambda design: Survey.of(self._parts(design)))
        self._sketches = lru_cache(CACHED_MODELS)(self._sketch)

    def count(self) -> int:
        """It reads a column of every row group, and so tries out the cluster."""
        return sum(self._visit(lambda table: table.rows, list(self._folder.names.values())[:1]))

    def sketch(self, model: Model) -> Sketch:
        self.profile(model)
        return self._sketches(frozenset(factor.column for factor in model.factors))

    def compute(self, design: Design, at_once: Callable[[Sample], T], in_parts: InParts[T] | None) -> T:
        found = in_parts(self._vetted_parts(design), self._survey(design)) if in_parts else None
        return at_once(self.sample(design)) if found is None else found

    def each(
        self,
        use: Callable[[P], T],
        design: Design,
        scales: Standardised,
        prepare: Prepare[P],
        family: str = "",
    ) -> list[T]:
        return self._vetted_parts(design)(lambda sample: use(prepare(family, standardise(sample, scales))))

    def _vetted_parts(self, design: Design) -> Parts:
        if design.model.treatment and not design.model.covariates_only:
            raise SiteFault("unsupported_task", detail="A task on treatment arms is no sum over parts.")
        if self.policy:
            check_parameters(self.policy, self.profile(design.model), len(design.columns))
            if not design.model.penalised:
                check_leverage(self.policy, self._survey(design).largest_leverage)
        return self._parts(design)

    def _parts(self, design: Design) -> Parts:
        profile = self.profile(design.model)
        model, withheld = profile.model, profile.withheld

        def on_part(use: Callable[[Sample], Any], table: Table) -> list[Any]:
            frame = _frame_of(table, model)
            return (
                [] if isinstance(frame, _Incomplete) else [use(build_sample(frame.without(withheld), design))]
            )

        def parts(use: Callable[[Sample], Any]) -> list[Any]:
            found = self._visit(partial(on_part, use), _columns(model), len(design.columns))
            return [value for values in found for value in values]

        return parts

    def _profile(self, model: Model, withheld: tuple[Factor, ...]) -> Profile:
        policy = self.policy
        for name in _columns(model):
            match_column(self.column_names, name)

        def on_part(table: Table) -> Profile | _Incomplete:
            frame = _frame_of(table, model)
            return frame if isinstance(frame, _Incomplete) else Profile.of(frame.without(withheld), policy)

        found = self._visit(on_part, _columns(model))
        profiles = [part for part in found if isinstance(part, Profile)]
        empty = sum(part.rows for part in found if isinstance(part, _Incomplete))
        missing = {name: sum(part.missing[name] for part in found) for name in _columns(model)}
        if not profiles:
            raise no_complete_row(missing, empty)
        if worded := _partly_yes_no(profiles):
            return self._profile(
                model.model_copy(update={"categorical": (*model.categorical, *worded)}), withheld
            )
        whole = reduce(operator.add, profiles)
        for factor, levels in whole.levels.items():
            if len(levels) > (2 if factor in model.dichotomies else MAX_LEVELS):
                raise SiteFault(
                    "not_binary" if factor in model.dichotomies else "too_many_levels", factor.column
                )
        return replace(whole, dropped=whole.dropped + empty, missing=missing)

    def _frame(self, model: Model) -> ModelFrame:
        profile = self.profile(model)
        reader = Reader.of(self._folder, [*_columns(model), *self._where])
        # A category becomes a column for each of its levels.
        width = max(len(reader.names), sum(map(len, profile.groups.values())))
        if self._folder.rows * width > MAX_CELLS_IN_MEMORY:
            raise SiteFault("needs_all_rows")
        table = cohort(reader.whole(self._folder.row_groups), self._where)
        self._require_unchanged()
        return build_frame(table, profile.model)

    def _sketch(self, columns: Collection[str]) -> Sketch:
        def on_part(table: Table) -> Sketch:
            return sketch_of(
                row_hashes(table)[~np.logical_or.reduce(list(missing_cells(table, columns).values()))]
            )

        return reduce(operator.add, self._visit(on_part, None))

    def _visit(self, use: Callable[[Table], T], columns: Collection[str] | None, width: int = 0) -> list[T]:
        reader, where = (
            Reader.of(self._folder, None if columns is None else [*columns, *self._where]),
            self._where,
        )

        def on_row_group(group: RowGroup) -> list[T]:
            tables = (cohort(table, where) for table in reader.parts(group, width))
            return [use(table) for table in tables if table.rows]

        found = run_all(on_row_group, self._folder.row_groups, self._dask)
        self._require_unchanged()
        return [value for values in found for value in values]


def _columns(model: Model) -> list[str]:
    return list(dict.fromkeys(factor.column for factor in model.factors))


def _frame_of(table: Table, model: Model) -> ModelFrame | _Incomplete:
    try:
        return build_frame(table, model)
    except SiteFault as fault:
        if fault.failure.code not in ("no_rows", "empty_column"):
            raise
    masks = missing_cells(table, _columns(model))
    return _Incomplete(table.rows, {name: int(mask.sum()) for name, mask in masks.items()})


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
