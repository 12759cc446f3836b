"""The guard of a site whose policy has secure sums: in a total, it judges by the whole group's rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from compute.arrays import Floats
from compute.scatter import Scatter
from protocol.failures import Failure
from protocol.methods.describe import is_of_one_column
from protocol.methods.design import Design, Model, Standardised
from protocol.methods.tasks import Task, nested, with_model
from site_agent.guards.aiming import points
from site_agent.guards.aiming.expressions import check_in_total
from site_agent.guards.disclosure import Guard
from site_agent.guards.faults import SiteFault
from site_agent.guards.history.memory import Clearance
from site_agent.guards.history.population import is_unmatched
from site_agent.guards.joint import points as joint_points
from site_agent.guards.joint.history import History
from site_agent.guards.joint.own_rows import OwnRows
from site_agent.guards.joint.review import review
from site_agent.guards.joint.situation import OwnRowsOf
from site_agent.guards.joint.state import Cleared, State
from site_agent.guards.joint.survey import Survey
from site_agent.guards.no_guard import K, Visit
from site_agent.guards.raw_rows import EVERYTHING, Usable
from site_agent.guards.selection import thresholds
from site_agent.guards.selection.clearing import Asker
from site_agent.guards.selection.risk_sets import check_compared
from site_agent.worker_messages import HIDDEN_TASK, Contribution, Seat

TOO_FEW = (
    "min_rows",
    "min_cell",
    "max_parameter_share",
    "max_row_share",
    "max_power_share",
    "near_duplicates",
)
"""The refusals that more rows would avoid."""
_OF_NAMES = ("unknown_column", "ambiguous_column", "unreadable_column", "date_column", "wrong_type")
_CACHED_TOTALS = 8
_LEAST_BUCKETS = 10
_COVERING = 10
"""Times `min_rows`. A larger site is worth too much to the methods that need its own fit."""


@dataclass(frozen=True)
class Presence:
    """What a site brings to a total. One with nothing joins all the same, so that the roster stays whole."""

    has_rows: bool
    failure: Failure | None = None
    """What it can say openly of why it has none."""
    unusable: int = 0
    incomplete: int = 0
    flow: tuple[int, ...] = ()


@dataclass(frozen=True)
class _InTotal:
    """The running task."""

    task: Task[Any]
    state: str
    cleared: Cleared
    stratified: bool


class JointGuard(Guard):
    _total: _InTotal | None = None
    _has_own_intercept = False

    def is_bound(self) -> bool:
        """Whether the site may answer only in totals: by its policy, or since it covers for others."""
        if self._policy.secure_sum == "always":
            return True
        population = self._clearing.population.id
        with self._records.ledger.transaction() as store:
            return History(store, population).covers()

    def can_review(self, model: Model) -> bool:
        """The review counts rows, and knows of no weights or clusters."""
        return not model.is_sampled and self._all_patients is None

    def can_answer_whole(self, model: Model, asker: Asker) -> bool:
        """Whether the site can answer alone and leave out no row. If so, that release is recorded."""
        if self.is_bound() or self._count < self._policy.min_rows:
            return False
        if is_of_one_column(model) and self._count < _COVERING * self._policy.min_rows:
            # One column would nearly always pass alone, and the site could then never cover for others.
            population = self._clearing.population.id
            with self._records.ledger.transaction() as store:
                if not History(store, population).has_answered_alone():
                    return False
        try:
            self._check_model(model)
            return self._clearing.clearance(model, asker, whole=True).suppression is None
        except SiteFault:
            return False

    def presence(self, model: Model, asker: Asker) -> Presence:
        is_described = is_of_one_column(model)
        if model.penalised or model.treatment or (model.covariates_only and not is_described):
            raise SiteFault("unsupported_task", detail="No total has such a model.")
        if not self.can_review(model):
            raise SiteFault("not_in_total")
        policy, is_large = self._policy, self._count >= self._policy.min_rows
        try:
            self._check_model(model)
            check_in_total(model)
            self._clearing.pay_transforms(model, asker)
            if model.expressions:
                self._clearing.expression_guard(model).check_summands(model)
            profile = self._raw.profile(model, EVERYTHING)
            thresholds.check_levels(policy, profile)
            check_compared(policy, self._raw, model, EVERYTHING)
        except SiteFault as fault:
            failure = fault.failure
            # That a cohort is empty here would say that no patient meets its conditions.
            is_open = failure.status == "excluded" and is_large and not model.expressions
            if failure.status == "refused" or is_open:
                return Presence(False, failure)
            if is_described and failure.code in _OF_NAMES:
                return Presence(False, failure)
            if failure.status == "failed" or failure.code in _OF_NAMES:
                raise
            # Of too few rows, not even that one is zero or is text may be said.
            if (complete := self._raw.complete_rows(model)) >= policy.min_rows:
                if is_described:
                    return Presence(False, failure)
                raise
            *flow, cohort = self._raw.flow(model)
            return Presence(False, unusable=complete, incomplete=cohort - complete, flow=tuple(flow))
        is_changed = is_unmatched(self._records.ledger, self._records.dataset)
        if is_changed and policy.near_duplicates != "allow" and self.remembered():
            return Presence(False, Failure(code="near_duplicates"))
        return Presence(True, incomplete=profile.dropped, flow=self._raw.flow(model)[:-1])

    def remembered(self) -> int:
        population = self._clearing.population.id
        with self._records.ledger.transaction() as store:
            return len(History(store, population).sizes())

    def review(self, model: Model, seat: Seat, asker: Asker) -> Contribution:
        state = _state(seat.state) if seat.state else self._first_state(model, seat, asker)
        is_other = seat.totals is not None and HIDDEN_TASK in seat.totals
        if state.model != model or (seat.state is None) != (seat.totals is None) or is_other:
            raise SiteFault("false_total")
        return review(self._clearing, seat, state, asker, self._own_rows)

    def usable_in_total(self, state: str) -> Usable | None:
        """The site's rows in a total to which it has just consented. None if it has none, or has not."""
        cleared = _state(state).cleared
        return self._clearing.usable(cleared.clearance) if cleared and cleared.own_rows else None

    def admit(self, task: K, asker: Asker) -> K:
        self._total, self._has_own_intercept = None, False
        return super().admit(task, asker)

    def require_reviewed(self, task: Task[Any], seat: Seat) -> None:
        """Every site of the roster decides this alike."""
        state = _state(seat.state) if seat.state else None
        if not state or not state.is_reviewed or list(nested(task, Model)) != [state.model]:
            raise SiteFault("false_total", detail="The sites have not reviewed a total of this model.")

    def admit_to_total(self, task: K, seat: Seat, asker: Asker) -> K | None:
        """The task to run, or None if the site has no row in the total."""
        state = _state(seat.state or "")
        if not state.cleared:
            raise SiteFault("false_total", detail="This site did not consent to the total.")
        self._confirm(seat.group)
        task = with_model(task, state.model_as_read)
        self._total = _InTotal(task, seat.state or "", state.cleared, seat.stratified)
        self._has_own_intercept = False
        return super().admit(task, asker) if state.cleared.own_rows else None

    def clearance(self, model: Model) -> Clearance:
        return self._total.cleared.clearance if self._total else super().clearance(model)

    def check_design(self, design: Design, rows: int) -> None:
        super().check_design(design, self._total.cleared.rows if self._total else rows)

    def allow_own_intercept(self) -> None:
        if not (self._total and self._total.stratified):
            super().allow_own_intercept()
        self._has_own_intercept = True

    def compares_sites(self) -> bool:
        return self._total is not None and self._total.cleared.compares_sites

    def events_in_total(self) -> int | None:
        if not (total := self._total):
            return None
        group = _group_scatter(
            total.state, next(nested(total.task, Design)), next(nested(total.task, Standardised))
        )
        return round(group.rows * float(group.mean[-1]))

    def check_points(
        self,
        family: str,
        coefficients: Sequence[Floats],
        scatter: Callable[[], Scatter],
        visit: Visit | None,
        observed: bool = True,
    ) -> None:
        if not self._total:
            return super().check_points(family, coefficients, scatter, visit, observed)
        task = self._total.task
        group = _group_scatter(
            self._total.state, next(nested(task, Design)), next(nested(task, Standardised))
        )
        for point in coefficients:
            joint_points.check_sizes(group, family, point)
        super().check_points(family, coefficients, lambda: group, None, observed)
        for point in coefficients if family != "gaussian" else ():
            predictor = points.Predictor.of(group, point, family)
            if family != "cox" and abs(predictor.mean) > points.FURTHEST_MEAN:
                raise SiteFault("max_steepness")
            least = min(self._policy.min_effective_rows, group.rows / 5)
            is_even = family == "binomial" and self._has_own_intercept
            is_doubtful = not is_even and predictor.least_effective_rows(family) < least
            if visit and is_doubtful and self._effective_rows(family, point, group, scatter(), visit) < least:
                raise SiteFault("min_effective_rows")
        return None

    def _effective_rows(
        self, family: str, point: Floats, group: Scatter, own: Scatter, visit: Visit
    ) -> float:
        sums, squares = np.logaddexp.reduce(visit(lambda sample: points.weight_logs(family, point, sample)))
        share = None
        if family == "cox" or self._has_own_intercept:
            share = own.rows * own.mean[-1] / max(group.rows * group.mean[-1], 1)
        whole, part = (points.Predictor.of(scatter, point, family) for scatter in (group, own))
        return joint_points.effective_rows(family, whole, part, (sums, squares), share)

    def _first_state(self, model: Model, seat: Seat, asker: Asker) -> State:
        presence, population = self.presence(model, asker), self._clearing.population.id
        with self._records.ledger.transaction() as store:
            is_known = History(store, population).has_answered_alone()
        never_alone = self.is_bound() or self._count < self._policy.min_rows
        return State(
            model=model,
            has_rows=presence.has_rows,
            unusable=presence.unusable,
            incomplete=presence.incomplete,
            flow=presence.flow or (0,) * len(model.where),
            is_small=never_alone and not is_known,
            can_cover=not is_known and (never_alone or self._count < _COVERING * self._policy.min_rows),
            buckets=_LEAST_BUCKETS + len(model.factors) // 2 + seat.remembered // 2,
        )

    @cached_property
    def _own_rows(self) -> OwnRowsOf:
        def own_rows(model: Model, survey: str, has_rows: bool) -> OwnRows:
            return OwnRows(self._clearing, Survey.model_validate_json(survey).layout(model), has_rows)

        return lru_cache(2)(own_rows)

    @cached_property
    def _confirm(self) -> Callable[[str], None]:
        def confirm(group: str) -> None:
            population = self._clearing.population.id
            with self._records.ledger.transaction() as store:
                History(store, population).confirm(group)

        return lru_cache(_CACHED_TOTALS)(confirm)


@lru_cache(_CACHED_TOTALS)
def _state(text: str) -> State:
    return State.model_validate_json(text)


@lru_cache(_CACHED_TOTALS)
def _group_scatter(text: str, design: Design, scales: Standardised) -> Scatter:
    state = _state(text)
    assert state.survey
    assert state.cleared
    group = Scatter(state.cleared.rows, np.array(state.cleared.mean), np.array(state.cleared.products))
    return joint_points.design_scatter(state.survey.layout(state.model_as_read), group, design, scales)
