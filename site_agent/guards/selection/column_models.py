"""The model as which `describe` has a column cleared, so that every guard and the ledger apply to it.

Each column has rows of its own: those that have a value. Every set of rows that is summed over is one more
that later analyses must stay clear of, so a column in which nearly all rows agree is not summed at all: only
its commonest value is told.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from compute.tally import Tally
from protocol.formula.nodes import Node
from protocol.formula.terms import Factor, Formula, Term
from protocol.methods.describe import UNREAD
from protocol.methods.design import Model
from site_agent.guards.faults import SiteFault
from site_agent.guards.policy import Policy
from site_agent.guards.raw_rows import EVERYTHING, RawRows, Usable
from site_agent.guards.selection.thresholds import check_values
from site_agent.rows.models.profile import Profile

_TOLERABLE_LOSS = 0.1
"""Of the rarer value's rows. If splitting a flag by group would cost more of them, it is not split."""


class ColumnModel(Model):
    """No task can hold one of these, so no other method shares its clearance."""

    present: tuple[Factor, ...] = ()
    """Factors that its rows must have, and by which nothing is summed."""

    @classmethod
    def of(
        cls, *terms: tuple[Factor, ...], present: tuple[Factor, ...] = (), where: tuple[Node, ...] = ()
    ) -> "ColumnModel":
        formula = Formula(response=UNREAD, terms=tuple(Term(factors=f) for f in terms), intercept=False)
        return cls(formula=formula, outcome="continuous", covariates_only=True, present=present, where=where)

    @property
    def factors(self) -> list[Factor]:
        return [*super().factors, *self.present]


def complete_profile(raw: RawRows, model: Model, policy: Policy | None) -> Profile:
    """Too few rows is the only thing that is said of too few rows, unless there is none at all."""
    if policy and (0 if model.expressions else 1) <= raw.complete_rows(model) < policy.min_rows:
        raise SiteFault("min_rows", model.factors[0].column)
    return raw.profile(model, EVERYTHING)


@dataclass(frozen=True)
class ColumnChoice:
    raw: RawRows
    policy: Policy | None
    by: Factor | None
    where: tuple[Node, ...] = ()

    def models(self, factor: Factor) -> Iterator[ColumnModel]:
        """The models to try in turn. The column is the first factor of each."""
        present = (self.by,) if self.by else ()
        model_of = partial(ColumnModel.of, where=self.where)
        profile = complete_profile(self.raw, model_of((factor,), present=present), self.policy)
        if profile.yes_no or factor in profile.levels:
            factor = factor.as_category()
            profile = self.raw.profile(model_of((factor,), present=present), EVERYTHING)
        if self.policy and self._is_nearly_constant(profile, factor, self.policy.min_cell):
            yield model_of(present=(factor, *present))
            return
        if self.by:
            yield from self._grouped(factor, self.by, profile)
        yield model_of((factor,), present=present)

    def holds_on(self, model: ColumnModel, usable: Usable) -> bool:
        """Whether the choice still holds without the rows that the guards left out.

        They do not look at the values within a group, unless the model crosses the two.
        """
        if self.policy is None or usable.kept is None or len(model.formula.terms) < 2:
            return True
        factor, by = model.factors
        whole = self.raw.profile(ColumnModel.of((factor,), present=(by,), where=self.where), EVERYTHING)
        if factor in whole.levels or _two_sides(whole, factor):
            return True
        (cells,) = self.raw.profile(ColumnModel.of((factor, by), where=self.where), usable).groups.values()
        return all(_is_safe(self.policy, cell) for cell in cells.values())

    def _is_nearly_constant(self, profile: Profile, factor: Factor, min_cell: int) -> bool:
        """Also if the rare rows all lack `by`, which the reply must not tell."""
        if self.by and profile.dropped and len(_value_counts(profile, factor)) == 1:
            profile = self.raw.profile(ColumnModel.of((factor,), where=self.where), EVERYTHING)
        counts = _value_counts(profile, factor)
        return len(counts) > 1 and profile.rows - max(counts) < min_cell

    def _grouped(self, factor: Factor, by: Factor, whole: Profile) -> Iterator[ColumnModel]:
        apart, crossed = (
            ColumnModel.of((factor,), (by,), where=self.where),
            ColumnModel.of((factor, by), where=self.where),
        )
        if (policy := self.policy) is None:
            yield apart
            return
        if factor in whole.levels and len(whole.levels[factor]) > policy.max_levels:
            return
        (cells,) = self.raw.profile(crossed, EVERYTHING).groups.values()
        if (sides := _two_sides(whole, factor)) is not None:
            sizes = [n for cell in cells.values() for n in (cell.counts or {}).values()]
            # Each small cell counts alike, or the choice would tell one patient from two.
            loss = policy.min_cell / 2 * sum(n < policy.min_cell for n in sizes)
            if loss <= _TOLERABLE_LOSS * min(sides):
                yield apart
        elif factor in whole.levels:
            yield apart
        else:
            if all(_is_safe(policy, cell) for cell in cells.values()):
                yield apart
            # This has the guards look at the values within each group, at the price of more sums to remember.
            yield crossed


def _value_counts(profile: Profile, factor: Factor) -> list[int]:
    """Nothing for a number that has many values."""
    return list((profile.levels.get(factor) or profile.numbers[factor].counts or {}).values())


def _two_sides(profile: Profile, factor: Factor) -> list[int] | None:
    return counts if len(counts := _value_counts(profile, factor)) == 2 else None


def _is_safe(policy: Policy, cell: Tally) -> bool:
    """A group that is too small goes whole, under either model."""
    try:
        if cell.rows >= policy.min_cell:
            check_values(policy, cell, "")
    except SiteFault:
        return False
    return True
