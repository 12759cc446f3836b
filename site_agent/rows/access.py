"""One version of a dataset as tasks see it: cleared by the guards, and cached between rounds."""

import hashlib
import operator
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, lru_cache, partial, reduce
from typing import Any, TypeVar, cast

import numpy as np

from compute.arrays import Floats
from compute.regression.clusters import effective_count
from compute.regression.sample import Sample
from compute.scatter import Scatter
from protocol.formula.selection import Selection
from protocol.methods.design import Design, Model, Repeats, SamplingFacts, Standardised
from protocol.spelling import column_key
from site_agent.guards.aiming.points import scatter_of
from site_agent.guards.blurring.rounding import coarse
from site_agent.guards.disclosure import Guard, Records
from site_agent.guards.faults import SiteFault
from site_agent.guards.history.row_slots import hash_whole_rows
from site_agent.guards.identifiers import looks_like_identifier
from site_agent.guards.joint.guard import JointGuard
from site_agent.guards.no_guard import NoGuard
from site_agent.guards.policy import Policy
from site_agent.guards.raw_rows import Usable
from site_agent.guards.selection.patients import cluster_totals, find_repeats
from site_agent.rows.column_access import ColumnAccess
from site_agent.rows.incomplete.gap_access import GapAccess
from site_agent.rows.models.design_matrix import build_sample, standardise
from site_agent.rows.models.model_frame import match_column
from site_agent.rows.models.profile import Profile
from site_agent.rows.storage import CACHED_MODELS, InParts, Storage, TableStorage
from site_agent.rows.table import Table, TextColumn, UnreadableColumn

P = TypeVar("P")
T = TypeVar("T")

Prepare = Callable[[str, Sample], P]
"""Makes what an analysis's rounds share, from a family and a standardised sample."""


def as_it_is(family: str, sample: Sample) -> Sample:
    return sample


class Rows:
    """Handlers reach rows only through here, and so through the guard."""

    def __init__(
        self,
        storage: Storage,
        policy: Policy | None,
        version: str | None = None,
        records: Records | None = None,
    ) -> None:
        self.version = version
        self.stamp = ""
        """What earlier releases took for the version."""
        self.guard = NoGuard()
        if policy:
            kind = Guard if policy.secure_sum == "never" else JointGuard
            self.guard = kind(policy, storage, records or Records())
        self.policy = self.guard.row_policy
        self.column_names = tuple(filter(self.guard.allows, storage.names))
        storage.restrict(self.column_names, self.guard.most_values)
        self._storage = storage
        self.with_gaps = GapAccess(storage, self.guard)
        self._checked: tuple[Design, Usable] | None = None
        """For the running task, whose design is one object that is slow to hash."""
        self._samples = lru_cache(CACHED_MODELS)(self._sample)
        self._prepared = lru_cache(CACHED_MODELS)(self._prepare)
        self._scatters = lru_cache(CACHED_MODELS)(self._scatter)

    @classmethod
    def of(cls, table: Table, policy: Policy | None) -> "Rows":
        return cls(TableStorage(table), policy)

    def current(self) -> "Rows":
        return self

    def count(self) -> int:
        """All rows, complete or not."""
        return self._storage.count()

    @cached_property
    def contents(self) -> str:
        """It changes with any value's first nine digits, and not with the rows' order or file format."""
        hashes = np.concatenate(self._storage.each_table(hash_whole_rows))
        return hashlib.sha256(np.sort(hashes).astype("<u8").tobytes()).hexdigest()

    def holds_text(self, name: str) -> bool:
        columns = self._storage.preview().columns.items()
        return any(column_key(own) == column_key(name) and isinstance(c, TextColumn) for own, c in columns)

    @property
    def cells_in_memory(self) -> int:
        return self._storage.cells_in_memory

    def remarks(self) -> Iterator[str]:
        """For the operator, what is wrong with single columns. It may quote data."""
        for name, column in self._storage.preview().columns.items():
            if isinstance(column, UnreadableColumn):
                yield column.reason
            elif isinstance(column, TextColumn) and column.stray:
                yield column.stray
            if looks_like_identifier(name, column):
                yield (
                    f"The column {name!r} looks like an identifier. If it is one, list it in "
                    "`policy.identifiers`, or as `policy.patient` if it tells patients apart."
                )
        for rule in ("columns", "identifiers", "patient"):
            listed = getattr(self.policy, rule, None) or ()
            for name in [listed] if isinstance(listed, str) else listed:
                try:
                    match_column(self._storage.names, name)
                except SiteFault as fault:
                    yield f"`policy.{rule}` lists {name!r}, but {fault}"

    def profile(self, model: Model) -> Profile:
        return self._storage.profile(model, self.guard.usable(model))

    def sampling(self, model: Model) -> SamplingFacts | None:
        if not model.is_sampled:
            return None
        totals = cluster_totals(self._storage, model, self.guard.usable(model))
        return SamplingFacts(
            clusters=totals.size,
            mean_weight=totals.sum() / self.profile(model).rows,
            unevenness=coarse(totals.size / effective_count(totals)),
            effective=totals.size * coarse(effective_count(totals, 2) / totals.size),
        )

    def repeats(self, model: Model) -> Repeats | None:
        return find_repeats(self._storage, model, self.guard.usable(model), self.policy, self.guard.allows)

    def flow(self, model: Model) -> tuple[int, ...]:
        """The rows before each of its conditions, as they may leave."""
        return self.guard.clearance(model).flow if self.policy else self._storage.flow(model)[:-1]

    def single_columns(self, selection: Selection | None = None) -> ColumnAccess:
        return ColumnAccess(self._storage, self.guard, self.policy, selection or Selection())

    def sample(self, design: Design) -> Sample:
        """Like `standardised` and `prepared`, this needs all rows in memory, and is kept for later rounds."""
        return self._samples(design, None, self._usable(design))

    def standardised(self, design: Design, scales: Standardised) -> Sample:
        return self._samples(design, scales, self._usable(design))

    def prepared(self, prepare: Prepare[P], family: str, design: Design, scales: Standardised) -> P:
        return cast(P, self._prepared(prepare, family, design, scales, self._usable(design)))

    def compute(self, design: Design, at_once: Callable[[Sample], T], in_parts: InParts[T] | None) -> T:
        """For a result that can be had in two ways. Rows that are all in memory take the first."""
        found = self._storage.in_parts(in_parts, design, self._usable(design)) if in_parts else None
        return at_once(self.sample(design)) if found is None else found

    def each(
        self,
        use: Callable[[P], T],
        design: Design,
        scales: Standardised,
        prepare: Prepare[P],
        family: str = "",
    ) -> list[T]:
        """For a sum over rows: `use` on each part of them. It may run in another process."""
        # A cluster's rows may lie in several parts.
        if design.model.cluster or (parts := self._storage.parts(design, self._usable(design))) is None:
            return [use(self.prepared(prepare, family, design, scales))]
        return parts(lambda sample: use(prepare(family, standardise(sample, scales))))

    def scatter(self, design: Design, scales: Standardised) -> Scatter:
        """Of the standardised design, the offset and the outcome."""
        return self._scatters(design, scales, self._usable(design))

    def check_points(
        self, family: str, points: Sequence[Floats], design: Design, scales: Standardised
    ) -> None:
        """Refuse coefficients of the asker's, for the standardised design, that would single rows out."""
        self.guard.check_points(
            family,
            points,
            partial(self.scatter, design, scales),
            partial(self.each, design=design, scales=scales, prepare=as_it_is),
            observed=not design.model.covariates_only,
        )

    def _usable(self, design: Design) -> Usable:
        if self._checked is None or self._checked[0] is not design:
            usable = self.guard.usable(design.model)
            self.guard.check_design(design, self._storage.profile(design.model, usable).rows)
            self._checked = design, usable
        return self._checked[1]

    def _sample(self, design: Design, scales: Standardised | None, usable: Usable) -> Sample:
        sample = build_sample(self._storage.frame(design.model, usable), design)
        return standardise(sample, scales) if scales else sample

    def _prepare(
        self, prepare: Prepare[Any], family: str, design: Design, scales: Standardised, usable: Usable
    ) -> Any:
        return prepare(family, self._samples(design, scales, usable))

    def _scatter(self, design: Design, scales: Standardised, usable: Usable) -> Scatter:
        return reduce(operator.add, self.each(scatter_of, design, scales, as_it_is))
