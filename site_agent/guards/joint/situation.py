"""All that a site knows in one step of a review, once the survey is done."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from protocol.methods.design import Model
from site_agent.guards.history.differences import RowSet
from site_agent.guards.joint.counts import Counting
from site_agent.guards.joint.distances import Distances
from site_agent.guards.joint.history import History
from site_agent.guards.joint.own_rows import OwnRows
from site_agent.guards.joint.products import Products
from site_agent.guards.joint.state import LeftOut, State
from site_agent.guards.joint.survey import Survey
from site_agent.guards.selection import thresholds
from site_agent.guards.selection.clearing import IN_TOTAL, Asker, Clearing
from site_agent.guards.selection.suppression import Choice
from site_agent.worker_messages import Seat

OwnRowsOf = Callable[[Model, str, bool], OwnRows]
"""From the model, the survey as JSON, and whether the site has rows. Steps share what it gives."""


@dataclass
class Situation:
    clearing: Clearing
    seat: Seat
    state: State
    survey: Survey
    asker: Asker
    own_rows: OwnRowsOf

    def update(self, **fields: Any) -> None:
        self.state = self.state.model_copy(update=fields)

    def stored(self, choice: Choice) -> str:
        self.update(survey=self.survey, left_out=LeftOut.of(choice, self.own.dropped(choice.kept)))
        return self.state.model_dump_json()

    def random(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng(
            [self.clearing.population.secret, int(self.digest[:16], 16), purpose + 1]
        )

    @property
    def has_only_counts(self) -> bool:
        return self.own.layout.has_only_counts

    @property
    def is_stratified(self) -> bool:
        return self.seat.stratified or self.state.model.outcome == "survival"

    @property
    def least_rows(self) -> int:
        policy = self.clearing.policy
        for_moments = thresholds.rows_for_moments(policy, thresholds.moments_of(self.state.functions))
        return max(policy.min_rows, thresholds.rows_needed(policy, self.own.layout.parameters), for_moments)

    @cached_property
    def digest(self) -> str:
        about = (
            f"{self.clearing.population.contents} {self.is_stratified} "
            f"{self.own.model.model_dump_json(exclude_defaults=True)}"
        )
        return hashlib.sha256(about.encode()).hexdigest()

    @cached_property
    def own(self) -> OwnRows:
        return self.own_rows(self.state.model_as_read, self.survey.model_dump_json(), self.state.has_rows)

    @cached_property
    def row_sets(self) -> list[RowSet]:
        with self.clearing.ledger.transaction() as store:
            return self.clearing.memory.row_sets(store)

    @cached_property
    def counting(self) -> Counting:
        own, state, policy = self.own, self.state, self.clearing.policy
        slots, strictest = (
            own.observed.counts.size,
            policy.model_copy(update={"min_cell": self.seat.min_cell}),
        )
        compares = not state.is_small and policy.near_duplicates != "allow"
        return Counting(
            own,
            state.is_small,
            self.is_stratified,
            self.seat.min_cell,
            np.triu(thresholds.least_overlaps(strictest, own.groups, state.functions)),
            np.array(state.in_smaller_models or [0] * len(own.sums)),
            [old.counts[:slots] for old in (self.row_sets if compares else ()) if old.analysis != IN_TOTAL],
            self.random(-1).permutation(slots),
        )

    @cached_property
    def distances(self) -> Distances:
        with self.clearing.ledger.transaction() as store:
            known = History(store, self.clearing.population.id).totals(but=self.seat.group)
        return Distances(self.counting, self.survey.earlier, known)

    @cached_property
    def products(self) -> Products:
        return Products(self.own, self.clearing.policy, self.counting.is_hidden, self.state.is_mixed)
