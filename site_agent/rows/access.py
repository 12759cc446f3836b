"""One version of a dataset as tasks see it: vetted by the policy, and cached between rounds."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, TypeVar, cast

from compute.regression.safeguards import largest_leverage
from compute.regression.sample import Sample
from compute.tally import Tally
from protocol.formula.terms import Factor
from protocol.methods.design import Design, Model, Standardised
from protocol.spelling import column_key
from protocol.wording import nearest
from site_agent.guards.disclosure import (
    check_leverage,
    check_parameters,
    check_rows,
    check_values,
    check_weights,
    rare_factors,
)
from site_agent.guards.faults import SiteFault
from site_agent.guards.policy import Policy
from site_agent.guards.sketch import Hashes, Sketch, row_hashes, sketch_of
from site_agent.rows.design_matrix import build_sample, standardise
from site_agent.rows.model_frame import ModelFrame, build_frame, match_column
from site_agent.rows.profile import Profile, values_to_count
from site_agent.rows.table import Table, TextColumn, UnreadableColumn

if TYPE_CHECKING:
    from compute.regression.in_parts import Parts, Survey

P = TypeVar("P")
T = TypeVar("T")

Prepare = Callable[[str, Sample], P]
"""Makes what an analysis's rounds share, from a family and a standardised sample."""

InParts = Callable[["Parts", "Survey"], T | None]
"""Computes from rows that are visited a part at a time. None if it turns out to need them all at once."""

CACHED_MODELS = 4


def as_it_is(family: str, sample: Sample) -> Sample:
    return sample


class Rows(ABC):
    """Handlers reach rows only through here, and so through the policy."""

    def __init__(self, names: Iterable[str], policy: Policy | None, version: str | None) -> None:
        self.policy = policy
        self.version = version
        self._allowed = (
            None if policy is None or policy.columns is None else set(map(column_key, policy.columns))
        )
        self.column_names = tuple(filter(self._allows, names))
        self.profile = lru_cache(CACHED_MODELS)(self._vetted_profile)
        self.sample = lru_cache(CACHED_MODELS)(self._vetted_sample)
        self._prepared = lru_cache(CACHED_MODELS)(self._prepare)

    def current(self) -> "Rows":
        return self

    @abstractmethod
    def count(self) -> int:
        """All rows, complete or not."""

    @property
    def cells_in_memory(self) -> int:
        return 0

    def remarks(self) -> Iterator[str]:
        """For the operator, what is wrong with single columns. It may quote data."""
        for name in (self.policy and self.policy.columns) or ():
            try:
                match_column(self.column_names, name)
            except SiteFault as fault:
                yield f"`policy.columns` lists {name!r}, but {fault}"

    @abstractmethod
    def sketch(self, model: Model) -> Sketch:
        """Of the rows that the model uses."""

    def compute(self, design: Design, at_once: Callable[[Sample], T], in_parts: InParts[T] | None) -> T:
        """For a result that can be had in two ways. Rows that are all in memory take the first."""
        return at_once(self.sample(design))

    def each(
        self,
        use: Callable[[P], T],
        design: Design,
        scales: Standardised,
        prepare: Prepare[P],
        family: str = "",
    ) -> list[T]:
        """For a sum over rows: `use` on each part of them. It may run in another process."""
        return [use(self.prepared(prepare, family, design, scales))]

    def prepared(self, prepare: Prepare[P], family: str, design: Design, scales: Standardised) -> P:
        """Like `sample` and `standardised`, this needs all rows in memory. It is kept for later rounds."""
        return cast(P, self._prepared(prepare, family, design, scales))

    def standardised(self, design: Design, scales: Standardised) -> Sample:
        return standardise(self._vetted_sample(design), scales)

    @property
    def most_values(self) -> int:
        """What a tally for `vet_score` must count."""
        return values_to_count(self.policy)

    def vet_score(self, tally: Tally) -> Tally:
        """A score made with the coordinator's coefficients is a column that the policy has yet to see."""
        if self.policy:
            check_values(self.policy, tally, "the fitted score")
        return tally

    def vet_weights(self, largest_share: float) -> None:
        """The coordinator's numbers decide how rows are weighted, so it could try to single one out."""
        if self.policy:
            check_weights(self.policy, largest_share)

    @abstractmethod
    def _profile(self, model: Model, withheld: tuple[Factor, ...]) -> Profile: ...

    @abstractmethod
    def _frame(self, model: Model) -> ModelFrame:
        """All of the model's rows, before the policy."""

    def _allows(self, column: str) -> bool:
        return self._allowed is None or column_key(column) in self._allowed

    def _vetted_profile(self, model: Model) -> Profile:
        if barred := [factor.column for factor in model.factors if not self._allows(factor.column)]:
            raise SiteFault("columns", *barred, suggestion=nearest(barred[0], self.column_names))
        profile = self._profile(model, ())
        if self.policy:
            if model.penalised and (rare := rare_factors(self.policy, profile)):
                profile = self._profile(model, rare)
            check_rows(self.policy, profile)
        return profile

    def _vetted_sample(self, design: Design) -> Sample:
        if self.policy is None:
            return build_sample(self._frame(design.model), design)
        profile = self.profile(design.model)
        check_parameters(self.policy, profile, len(design.columns))
        sample = build_sample(self._frame(design.model).without(profile.withheld), design)
        if not design.model.penalised:
            x, treated = sample.x, sample.treated
            fitted = [x] if treated is None else [x[rows] for rows in (treated, ~treated) if rows.any()]
            check_leverage(self.policy, max(map(largest_leverage, fitted)))
        return sample

    def _prepare(self, prepare: Prepare[Any], family: str, design: Design, scales: Standardised) -> Any:
        return prepare(family, self.standardised(design, scales))


class TableRows(Rows):
    """Rows that are all in memory."""

    def __init__(self, table: Table, policy: Policy | None, version: str | None = None) -> None:
        super().__init__(table.columns, policy, version)
        self._whole = table
        self.table = Table(table.rows, {name: table.columns[name] for name in self.column_names})
        self._frames = lru_cache(CACHED_MODELS)(lambda model: build_frame(self.table, model))

    def count(self) -> int:
        return self.table.rows

    @property
    def cells_in_memory(self) -> int:
        return self.table.rows * len(self.table.columns)

    def remarks(self) -> Iterator[str]:
        for column in self.table.columns.values():
            if isinstance(column, UnreadableColumn):
                yield column.reason
            elif isinstance(column, TextColumn) and column.stray:
                yield column.stray
        yield from super().remarks()

    def sketch(self, model: Model) -> Sketch:
        self.profile(model)
        return sketch_of(self._hashes[self._frame(model).complete])

    @cached_property
    def _hashes(self) -> Hashes:
        return row_hashes(self._whole)

    def _profile(self, model: Model, withheld: tuple[Factor, ...]) -> Profile:
        return Profile.of(self._frame(model).without(withheld), self.policy)

    def _frame(self, model: Model) -> ModelFrame:
        return self._frames(model)
