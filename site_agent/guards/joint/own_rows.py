"""A site's complete rows, sorted into the groups and sums that the whole roster has agreed on."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

import numpy as np

from compute.arrays import Bools, Floats, Ints
from protocol.formula.nodes import Node
from protocol.formula.terms import Factor, Term
from protocol.methods.design import Model
from site_agent.guards.faults import SiteFault
from site_agent.guards.history.forms import variable_name
from site_agent.guards.history.memory import Clearance
from site_agent.guards.history.row_slots import Codes
from site_agent.guards.joint.columns import all_columns
from site_agent.guards.joint.survey import fingerprinted
from site_agent.guards.raw_rows import EVERYTHING, Usable
from site_agent.guards.selection.cells import overlaps
from site_agent.guards.selection.clearing import Clearing
from site_agent.guards.selection.sums import Group, Layout, Observed, Side, Sums, Weights
from site_agent.rows.models.model_frame import ModelFrame
from site_agent.rows.models.profile import Profile

T = TypeVar("T")


@dataclass(frozen=True)
class OwnRows:
    clearing: Clearing
    layout: Layout
    """The group's."""
    has_rows: bool
    _profiles: dict[bytes, Profile | None] = field(default_factory=dict)

    @property
    def model(self) -> Model:
        return self.layout.profile.model

    @cached_property
    def groups(self) -> tuple[Group, ...]:
        return self.layout.sums().groups

    @cached_property
    def sums(self) -> tuple[Weights, ...]:
        """Those that two totals could share: of the rows, of each group in turn, and of each measurement."""
        measured = dict.fromkeys(filter(None, map(self.layout.measurements, self.layout.terms)))
        return (Weights(), *(Weights(g.sides) for g in self.groups), *(Weights((), m) for m in measured))

    @cached_property
    def columns(self) -> list[Weights]:
        return all_columns(self.layout)

    @cached_property
    def names(self) -> list[str]:
        """For each sum, the same in any model."""
        return [
            repr(sorted([*map(_side_name, entry.sides), *map(_factor_name, entry.measurements)]))
            for entry in self.sums
        ]

    @cached_property
    def observed(self) -> Observed:
        sums, slots = Sums(self.groups, self.sums), self.clearing.population.slots.occupied.size
        if not self.has_rows:
            members = np.zeros((len(self.groups), 0), np.uint64)
            return Observed(
                members, np.zeros(0, np.uint16), np.zeros((slots, len(self.sums))), np.zeros(slots)
            )
        return Observed.joined(self.frames(lambda frame, codes: sums.observe(slots, frame, codes)))

    @cached_property
    def members(self) -> Bools:
        """(groups, rows)."""
        return np.unpackbits(self.observed.members.view(np.uint8), axis=1).view(np.bool_)

    @cached_property
    def by_slot(self) -> Ints:
        """(slots, sums): the rows that each sum is over."""
        counts, slots = self.observed.counts.astype(np.int64), self.observed.codes >> 1
        table = np.repeat(counts[:, None], len(self.sums), axis=1)
        for position, rows in enumerate(self.members, 1):
            table[:, position] = np.bincount(slots[rows], minlength=counts.size)
        return table

    def overlaps(self, kept: Bools) -> Ints:
        bits = np.packbits(kept[self.observed.codes >> 1]).view(np.uint64)
        return np.triu(overlaps(self.observed.members & bits))

    def sketch(self, kept: Bools) -> Floats:
        return self.observed.sketch * kept[:, None]

    def dropped(self, kept: Bools) -> tuple[int, ...]:
        return tuple(np.flatnonzero(~kept & (self.observed.counts > 0)).tolist())

    def profile(self, kept: Bools) -> Profile | None:
        """None if no row is kept."""
        if (key := kept.tobytes()) not in self._profiles:
            has_rows = self.observed.counts @ kept
            self._profiles[key] = (
                self.clearing.raw.profile(self.model, self.usable(kept)) if has_rows else None
            )
        return self._profiles[key]

    def usable(self, kept: Bools) -> Usable:
        return self.clearing.usable(Clearance(dropped=self.dropped(kept)))

    def frames(self, use: Callable[[ModelFrame, Codes], T], kept: Bools | None = None) -> list[T]:
        """With levels by their fingerprints."""
        return self.clearing.raw.frames(
            lambda frame, codes: use(fingerprinted(frame), codes),
            self.model,
            EVERYTHING if kept is None else self.usable(kept),
            self.clearing.population.slots.codes,
        )

    def in_smaller_models(self) -> list[int]:
        """For each sum, the rows that it is over in a model that has nothing else, and so lacks no values.

        Where the cohort's other rows add none, it is the model without conditions that could be subtracted.
        """
        within = self._in_smaller_models(self.model.where)
        if not self.model.where:
            return within
        own, least = self.by_slot.sum(axis=0).tolist(), self.clearing.policy.min_cell
        counts = zip(own, within, self._in_smaller_models(()), strict=True)
        return [inside if inside > rows or inside < least else whole for rows, inside, whole in counts]

    def _in_smaller_models(self, where: tuple[Node, ...]) -> list[int]:
        counts: list[int] = self.by_slot.sum(axis=0).tolist()
        if not self.has_rows:
            return counts
        if counts[0] == (everyone := self.clearing.raw.flow(self.model)[len(where)]):
            return counts
        by_factors: dict[frozenset[Factor], list[int]] = {}
        for position, entry in enumerate(self.sums[1:], 1):
            by_factors.setdefault(frozenset(entry.factors), []).append(position)
        for factors, positions in by_factors.items():
            # A smaller model that fails, as with a log of zero in an incomplete row, gives nothing away.
            with suppress(SiteFault):
                found = self._count(factors, [self.sums[position].sides for position in positions], where)
                for position, rows in zip(positions, found, strict=True):
                    counts[position] = rows
        return [everyone, *counts[1:]]

    def _count(
        self, factors: frozenset[Factor], cells: Sequence[tuple[Side, ...]], where: tuple[Node, ...]
    ) -> list[int]:
        def in_part(frame: ModelFrame, _: Codes) -> list[int]:
            frame, everyone = fingerprinted(frame), np.ones(frame.rows, np.bool_)
            return [int(np.all([everyone, *(s.rows(frame) for s in cell)], axis=0).sum()) for cell in cells]

        ordered = [factor for factor in self.model.factors if factor in factors]
        formula = self.model.formula.model_copy(
            update={"terms": tuple(Term(factors=(factor,)) for factor in ordered), "offsets": ()}
        )
        categorical = tuple(factor.column for factor in ordered if factor in self.layout.profile.levels)
        # Naming another response lets the outcome be read as any other column is.
        formula = formula.model_copy(update={"response": Factor(column="")})
        model = Model(
            formula=formula, outcome="continuous", categorical=categorical, covariates_only=True, where=where
        )
        found = self.clearing.raw.frames(in_part, model, EVERYTHING, self.clearing.population.slots.codes)
        return [int(rows) for rows in np.sum(found, axis=0)]


def _factor_name(factor: Factor) -> str:
    transform = "none" if factor.transform == "category" else factor.transform
    return f"{variable_name(factor)} {transform} {factor.power}"


def _side_name(side: Side) -> str:
    return f"{_factor_name(side.factor)} {side.equal} {side.value!r}"
