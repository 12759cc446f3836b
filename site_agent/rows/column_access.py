"""Single columns as `describe` sees them: each on the rows that the guards have cleared for it."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import TypeVar

import numpy as np

from compute.arrays import Ints
from compute.describe.tallies import NumberTallies, cross_counts
from protocol.formula.selection import Selection
from protocol.formula.terms import Factor
from protocol.methods.describe import Grid
from protocol.methods.design import Model
from site_agent.guards.faults import SiteFault
from site_agent.guards.history.memory import Clearance
from site_agent.guards.no_guard import NoGuard
from site_agent.guards.policy import Policy
from site_agent.guards.raw_rows import Usable
from site_agent.guards.selection.column_models import ColumnChoice, ColumnModel, complete_profile
from site_agent.rows.models.model_frame import ModelFrame
from site_agent.rows.models.profile import Profile
from site_agent.rows.storage import Storage

T = TypeVar("T", NumberTallies, Ints)

_SHARE_OF_ROW_SETS = 0.2
"""Of `max_row_sets`, for one task. A wide table must not use up what the models after it need."""


@dataclass(frozen=True)
class Cleared:
    """A column on the rows that may be used."""

    profile: Profile
    clearance: Clearance
    usable: Usable

    @property
    def factor(self) -> Factor:
        return self.profile.model.factors[0]

    @property
    def by(self) -> Factor | None:
        return _by(self.profile.model)

    @property
    def is_summed(self) -> bool:
        """If not, too few rows differ from its commonest value for more than that to be told."""
        return bool(self.profile.model.formula.terms)

    @property
    def incomplete(self) -> int:
        return self.clearance.reported_incomplete(self.profile.dropped)


class ColumnAccess:
    """For one task."""

    def __init__(self, storage: Storage, guard: NoGuard, policy: Policy | None, selection: Selection) -> None:
        self._selection, self._where = selection, selection.where
        self._storage, self._guard, self._policy = storage, guard, policy
        self._row_sets: set[tuple[int, tuple[int, ...]]] = set()

    def cohort(self) -> Cleared | None:
        """The rows that meet the conditions, if there are any. Their number is a sum like any other."""
        return self._cleared(ColumnModel.of(where=self._where)) if self._where else None

    def secret(self) -> int:
        return self._guard.secret()

    def count(self) -> int:
        return cohort.profile.rows if (cohort := self.cohort()) else self._storage.count()

    def grouping(self, name: str, most_levels: int) -> Cleared:
        by = self._selection.factor(name).as_category()
        self._guard.vet(model := ColumnModel.of((by,), where=self._where))
        if len(complete_profile(self._storage, model, self._policy).levels[by]) > most_levels:
            raise SiteFault("too_many_levels", by.column)
        return self._charged(self._cleared(model))

    def column(self, name: str, is_category: bool, by: Factor | None) -> Cleared:
        """Split `by` a column if the policy allows that."""
        factor = self._selection.factor(name)
        factor = factor.as_category() if is_category else factor
        self._guard.vet(ColumnModel.of((factor,), present=(by,) if by else (), where=self._where))
        choice = ColumnChoice(self._storage, self._policy, by, self._where)
        *preferred, last = choice.models(factor)
        for model in preferred:
            try:
                if choice.holds_on(model, (cleared := self._cleared(model)).usable):
                    return self._charged(cleared)
            except SiteFault as fault:
                if fault.failure.status != "refused":
                    raise
        return self._charged(self._cleared(last))

    def count_levels(
        self, model: Model, usable: Usable, groups: Sequence[str], levels: Sequence[str]
    ) -> Ints:
        """(groups, levels), both by key. With no `groups`, all rows are one."""
        return self._total(partial(_level_tallies, groups, levels), model, usable)

    def count_numbers(self, model: Model, usable: Usable, groups: Sequence[str], grid: Grid) -> NumberTallies:
        return self._total(partial(_number_tallies, groups, grid), model, usable)

    def _total(self, tally: Callable[[ModelFrame], T], model: Model, usable: Usable) -> T:
        codes = np.zeros(self._storage.count(), np.uint16)
        total: T = reduce(
            operator.add, self._storage.frames(lambda frame, _: tally(frame), model, usable, codes)
        )
        return total

    def _charged(self, cleared: Cleared) -> Cleared:
        self._guard.charge_column(cleared.profile.model)
        return cleared

    def _cleared(self, model: Model) -> Cleared:
        policy = self._policy
        is_spent = policy and len(self._row_sets) >= max(_SHARE_OF_ROW_SETS * policy.max_row_sets, 2)
        if is_spent and self._storage.complete_rows(model) < self._storage.flow(model)[-1]:
            raise SiteFault("max_row_sets")
        clearance, usable = self._guard.clearance(model), self._guard.usable(model)
        profile = self._storage.profile(model, usable)
        self._row_sets.add((profile.rows, clearance.dropped))
        return Cleared(profile, clearance, usable)


def _positions(frame: ModelFrame, factor: Factor | None, keys: Sequence[str]) -> Ints:
    if factor is None:
        return np.zeros(frame.rows, np.intp)
    found = frame.categories[factor]
    return np.array([keys.index(key) for key in found.keys])[found.codes]


def _by(model: Model) -> Factor | None:
    return next(iter(model.formula.covariates[1:]), None)


def _level_tallies(groups: Sequence[str], levels: Sequence[str], frame: ModelFrame) -> Ints:
    factor, group = frame.model.factors[0], _positions(frame, _by(frame.model), groups)
    is_flag = factor in frame.numbers
    own = frame.numbers[factor].astype(np.intp) if is_flag else _positions(frame, factor, levels)
    return cross_counts(group, own, (len(groups) or 1, len(levels)))


def _number_tallies(groups: Sequence[str], grid: Grid, frame: ModelFrame) -> NumberTallies:
    group = _positions(frame, _by(frame.model), groups)
    return NumberTallies.of(frame.numbers[frame.model.factors[0]], group, len(groups) or 1, grid)
