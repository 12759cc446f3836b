"""Decide which incomplete rows a model may impute.

An imputed fit less the complete-case one is a sum over the incomplete rows alone, and the spread between
imputations is a sum over those that lack one column. Seeds can be averaged over, so the imputations' noise
counts for nothing here. The incomplete rows must pass the policy as if they were a dataset of their own, in
which each column's gaps are a group that every other column is summed over.
"""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from compute.arrays import Bools
from protocol.formula.terms import Factor
from protocol.methods.design import Model
from site_agent.guards.faults import SiteFault
from site_agent.guards.history.allowance import Account
from site_agent.guards.history.differences import Earlier, RowSet
from site_agent.guards.history.functions import most_functions
from site_agent.guards.history.memory import Clearance
from site_agent.guards.history.population import is_unmatched
from site_agent.guards.policy import SECURE_RULES
from site_agent.guards.selection import thresholds
from site_agent.guards.selection.cells import Cells
from site_agent.guards.selection.clearing import Asker, Clearing
from site_agent.guards.selection.sums import Group, Layout, Side, Sums, Weights
from site_agent.guards.selection.suppression import Choice, Search
from site_agent.rows.incomplete.gaps import Gaps
from site_agent.rows.models.model_frame import Categories
from site_agent.rows.models.profile import Profile

_MOST_SUMS = 2_000
_INCOMPLETE = Side(Factor(column="\0 any gap"), "1")


@dataclass
class _BesideComplete(Search):
    """Chooses among the incomplete rows. What is released is their sums and the complete rows' too."""

    complete: RowSet | None = None
    _joined: dict[bytes, RowSet] = field(default_factory=dict)

    def row_set(self, choice: Choice) -> RowSet:
        assert self.complete
        if (key := choice.kept.tobytes()) not in self._joined:
            own, old = super().row_set(choice), self.complete
            self._joined = {
                key: RowSet(own.signs + old.signs, own.counts + old.counts, old.span.joined(own.span))
            }
        return self._joined[key]


@dataclass(frozen=True)
class IncompleteRows:
    clearing: Clearing
    model: Model
    complete: Clearance
    """Of the model's complete rows."""
    candidates: Callable[[], Gaps]
    most_values: int

    def clearance(self, asker: Asker) -> Clearance:
        """Its `dropped` are the slots whose incomplete rows stay out. It is kept, as any other is."""
        clearing, memory = self.clearing, self.clearing.memory
        while True:
            with clearing.ledger.transaction() as store:
                if found := memory.clearance(store, self._digest):
                    return found
                row_sets = memory.row_sets(store)
            clearance, new = self._decide(row_sets, asker)
            with clearing.ledger.transaction(durable=True) as store:
                if memory.is_current(store) and not memory.clearance(store, self._digest):
                    if new:
                        cost = {new.key.hex(): {"": 1}}
                        Account(store, clearing.population.id).pay("max_row_sets", cost, asker.analyst)
                        memory.release(store, new)
                    memory.keep(store, self._digest, clearance)
                    return clearance

    @cached_property
    def _digest(self) -> str:
        rules = self.clearing.policy.model_dump_json(exclude=SECURE_RULES, exclude_defaults=True)
        about = f"{rules} {self.model.model_dump_json(exclude_defaults=True)} {self.complete.dropped}"
        return hashlib.sha256(f"imputed {self.clearing.population.contents} {about}".encode()).hexdigest()

    def _decide(self, row_sets: list[RowSet], asker: Asker) -> tuple[Clearance, RowSet | None]:
        """The clearance, and what is new to remember."""
        clearing, policy, gaps = self.clearing, self.clearing.policy, self.candidates()
        nothing = Clearance(dropped=tuple(range(clearing.population.slots.occupied.size))), None
        if clearing.patients:
            # The imputations, like the cells below, would take a patient's rows for so many patients.
            return nothing
        layout = Layout(Profile.of(gaps.frame, self.most_values), np.inf)
        with clearing.ledger.transaction() as store:
            functions = most_functions(clearing.account(store), layout)
        least = max(policy.min_rows, thresholds.rows_for_moments(policy, thresholds.moments_of(functions)))
        if gaps.incomplete.sum() < least or layout.size() * (1 + len(gaps.blocks)) > _MOST_SUMS:
            return nothing
        search = self._search(gaps, layout, functions)
        earlier = Earlier(row_sets, search.limits, policy.min_cell)
        if (choice := self._choose(search, earlier, least)) is None:
            return nothing
        few_events = search.cells.has_few_events(choice.kept, policy.min_cell)
        clearance = Clearance(
            dropped=tuple(np.flatnonzero(~choice.kept & (search.observed.counts > 0)).tolist()),
            near=choice.near,
            dispersion=clearing.dispersion(layout, self.complete) if few_events else None,
        )
        new = earlier.merged(replace(search.row_set(choice), analysis=asker.analysis))
        if policy.near_duplicates == "allow" or new is earlier.row_sets.get(new.key):
            return clearance, None
        if new.key not in earlier.row_sets and len(row_sets) >= policy.max_row_sets:
            raise SiteFault("max_row_sets")
        return clearance, new

    def _choose(self, search: Search, earlier: Earlier, least: int) -> Choice | None:
        rule, everything = (
            self.clearing.policy.near_duplicates,
            Choice(np.ones(search.everyone.size, np.bool_)),
        )
        # Imputing these rows without their few events would only mislead.
        if any(
            cell <= {*search.outcomes, _INCOMPLETE.factor}
            for cell in search.cells.rare(everything.kept).cells
        ):
            return None
        start = search.alone(everything, least)
        clearing = self.clearing
        is_changed = is_unmatched(clearing.ledger, clearing.population.dataset)
        if (is_changed or clearing.memory.has_other_slots()) and rule != "allow" and search.rows(start):
            start = search.blinded(start, 2 * len(search.sums.weights))
        if search.rows(counted := search.counted(start, least)) < least:
            return None
        if rule == "refuse" and earlier.nearly_same(search.row_set(counted)):
            raise SiteFault("near_duplicates")
        return counted if rule == "allow" else search.beside(earlier, start, counted, least)

    def _search(self, gaps: Gaps, layout: Layout, functions: float) -> Search:
        clearing, slots = self.clearing, self.clearing.population.slots
        marks = {Factor(column=f"\0 gap {k}"): block for k, block in enumerate(gaps.blocks)}
        flags = {mark: gaps.missing[block[0]] for mark, block in marks.items()}
        categories = {
            mark: _flag(rows) for mark, rows in (flags | {_INCOMPLETE.factor: gaps.incomplete}).items()
        }
        frame = replace(gaps.frame, categories={**gaps.frame.categories, **categories})
        sums = _sums_with_gaps(layout.sums(), marks)
        observed = sums.observe(slots.occupied.size, frame, slots.codes[frame.complete])
        widened = clearing.memory.widened
        observed = replace(observed, sketch=widened(observed.sketch), counts=widened(observed.counts))
        complete = clearing.search_of(self.model, self.complete)
        rows = complete.row_set(Choice(np.ones(complete.everyone.size, np.bool_)))
        least = thresholds.least_overlaps(clearing.policy, sums.groups, functions)
        return _BesideComplete(
            clearing.policy,
            sums,
            observed,
            Cells(sums.groups, observed, least),
            layout.outcomes,
            complete.everyone - rows.counts,
            complete.secret,
            complete=rows,
        )


def _sums_with_gaps(sums: Sums, marks: dict[Factor, list[Factor]]) -> Sums:
    """The model's sums over the incomplete rows' known values, and the same within each block's gaps."""

    def known(factors: Sequence[Factor]) -> tuple[Side, ...]:
        return (
            _INCOMPLETE,
            *(Side(m, "0") for m, block in marks.items() if not set(block).isdisjoint(factors)),
        )

    def weights() -> Iterator[Weights]:
        for entry in sums.weights:
            yield (own := replace(entry, sides=entry.sides + known(entry.factors)))
            for mark in marks:
                if Side(mark, "0") not in own.sides:
                    yield replace(own, sides=(*own.sides, Side(mark, "1")))

    groups = [replace(group, sides=group.sides + known(group.factors)) for group in sums.groups]
    groups += [Group((_INCOMPLETE, Side(mark, side)), has_values=True) for mark in marks for side in "01"]
    return Sums(tuple(groups), tuple(weights()))


def _flag(rows: Bools) -> Categories:
    return Categories(rows.astype(np.intp), ("0", "1"), ("0", "1"))
