"""Decide which rows and columns a model may use, and record what its sums will have released."""

import hashlib
import math
import sqlite3
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np

from compute.arrays import Bools
from compute.regression.clusters import effective_count
from protocol.methods.design import Model
from site_agent.guards.aiming.expressions import ExpressionGuard
from site_agent.guards.blurring.flow import rounded_flow, rounded_up
from site_agent.guards.blurring.rounding import coarse
from site_agent.guards.faults import SiteFault
from site_agent.guards.history.allowance import Account
from site_agent.guards.history.differences import Earlier, RowSet
from site_agent.guards.history.forms import transforms
from site_agent.guards.history.functions import most_functions, pay_functions
from site_agent.guards.history.memory import Clearance, Memory
from site_agent.guards.history.old_sketches import nearly_recorded
from site_agent.guards.history.population import Population, is_unmatched
from site_agent.guards.history.row_slots import RowSlots, hash_text
from site_agent.guards.history.time_scales import check_time_scale
from site_agent.guards.policy import SECURE_RULES, Policy
from site_agent.guards.raw_rows import EVERYTHING, RawRows, Usable
from site_agent.guards.selection import thresholds
from site_agent.guards.selection.cells import Cells, overlaps
from site_agent.guards.selection.complete_rows import enough_complete_rows
from site_agent.guards.selection.losses import require_enough, require_events, suppression_of
from site_agent.guards.selection.patient_cells import Owners, PatientCells, PatientSearch
from site_agent.guards.selection.patients import Patients, cluster_totals, policy_in_rows
from site_agent.guards.selection.risk_sets import check_compared
from site_agent.guards.selection.sums import Group, Layout, Observed, Sums
from site_agent.guards.selection.suppression import Choice, Search
from site_agent.rows.models.profile import Profile
from site_agent.state.ledger import Ledger

_MOST_PLAIN_COLUMNS = 30
_MOST_SUMS = 4_000
_CACHED_CLEARANCES = 8
IN_TOTAL = "a secure sum"
"""Stands for the analysis, with rows that were first summed over inside a total."""


@dataclass(frozen=True)
class Asker:
    analysis: str = ""
    analyst: str = ""


@dataclass(frozen=True)
class Clearing:
    policy: Policy
    raw: RawRows
    ledger: Ledger
    population: Population
    memory: Memory
    patients: Patients | None = None
    """Those that the operator named, if some have several rows. The population's slots then hold patients."""
    row_slots: RowSlots | None = None
    """With `patients`, the slots that the rows would have by themselves."""

    def clearance(self, model: Model, asker: Asker, whole: bool = False) -> Clearance:
        """With `whole`, one that leaves rows out is only returned, and not recorded as released."""
        # Defaults stay out, so that a field which a later release adds changes no stored digest.
        rules = self.policy.model_dump_json(exclude=SECURE_RULES, exclude_defaults=True)
        about = f"{rules} {model.model_dump_json(exclude_defaults=True)}"
        digest = hashlib.sha256(f"{self.population.contents} {about}".encode()).hexdigest()
        while True:
            with self.ledger.transaction() as store:
                if found := self.memory.clearance(store, digest):
                    return found
                row_sets = self.memory.row_sets(store)
            self.pay_transforms(model, asker)
            profile = enough_complete_rows(self.raw, model, self.policy, self.in_rows)
            try:
                clearance, record = self._decide(profile, row_sets, asker, whole)
            except SiteFault as fault:
                fault.failure = fault.failure.model_copy(update={"rows": max(round(profile.rows, -1), 10)})
                raise
            if whole and clearance.suppression:
                return clearance
            with self.ledger.transaction(durable=True) as store:
                # If another worker has released something meanwhile, the decision is made again beside that.
                if (
                    self.memory.is_current(store)
                    and not self.memory.clearance(store, digest)
                    and record(store)
                ):
                    self.memory.keep(store, digest, clearance)
                    return clearance

    def pay_transforms(self, model: Model, asker: Asker) -> None:
        """And for cut-offs. No other guard may look at the model's rows before this."""
        with self.ledger.transaction() as store:
            most = self.policy.max_transforms
            short = self.account(store).pay("max_transforms", transforms(model), asker.analyst, most)
        if short:
            raise SiteFault("max_transforms", *short)
        if self.policy.min_cutoff_gap and model.formula.event:
            with self.ledger.transaction() as store:
                check_time_scale(self.account(store), model, asker.analyst)
        if model.expressions:
            self.expression_guard(model).check(model, asker.analyst)

    @cached_property
    def in_rows(self) -> Policy:
        return policy_in_rows(self.policy, self.patients)

    def expression_guard(self, model: Model) -> ExpressionGuard:
        return ExpressionGuard(
            policy_in_rows(self.policy, self._patients(model)), self.raw, self.ledger, self.population.id
        )

    def row_set_in_total(
        self, profile: Profile, clearance: Clearance, row_sets: list[RowSet]
    ) -> RowSet | None:
        """The site's part in a total, which its later answers must allow for. None if it adds nothing."""
        search = self._search(self._layout(profile), self.usable(clearance), 0)
        earlier = Earlier(row_sets, search.limits, self.policy.min_cell)
        everything = Choice(np.ones(self.memory.slots.size, np.bool_))
        new = earlier.merged(replace(search.row_set(everything), analysis=IN_TOTAL))
        return None if new is earlier.row_sets.get(new.key) else new

    def search_of(self, model: Model, clearance: Clearance) -> Search:
        """Over the rows that the model was cleared to use."""
        usable = self.usable(clearance)
        return self._search(self._layout(self.raw.profile(model, usable)), usable, 0)

    @cached_property
    def usable(self) -> Callable[[Clearance], Usable]:
        """The same object for the same rows, since frames and profiles are cached by it."""
        cached = lru_cache(_CACHED_CLEARANCES)(self._usable)
        return lambda clearance: cached(clearance.dropped, clearance.withheld)

    def _usable(self, dropped: tuple[int, ...], withheld: tuple[str, ...]) -> Usable:
        if not dropped and not withheld:
            return EVERYTHING
        slots = np.ones(self.population.slots.occupied.size, np.bool_)
        slots[list(dropped)] = False
        return Usable(withheld, slots[self.population.slots.codes >> 1] if dropped else None)

    def _decide(
        self, complete: Profile, row_sets: list[RowSet], asker: Asker, whole: bool
    ) -> tuple[Clearance, Callable[[sqlite3.Connection], bool]]:
        """The clearance, and how to record it. That fails if what it rested on has changed."""
        policy, model = self.policy, complete.model
        patients = self._patients(model)
        count = patients.totals(self.raw, model, EVERYTHING).size if patients else complete.rows
        if count < policy.min_rows:
            raise SiteFault("min_rows")
        thresholds.check_levels(policy, complete)
        thresholds.check_offsets(policy, complete)
        withheld = self._withheld(complete, None)
        usable = self.usable(Clearance(withheld=withheld))
        layout = self._layout(self.raw.profile(model, usable))
        # A site that may yet join a total must not be refused for its levels after it has answered alone.
        levels = sum(len(complete.groups[term]) - 1 for term in model.formula.terms) if whole else 0
        parameters = layout.parameters + levels
        thresholds.check_parameters(policy, count, parameters)
        if layout.size() > _MOST_SUMS:
            raise SiteFault("max_parameter_share")

        with self.ledger.transaction() as store:
            known = most_functions(self.account(store), layout)
        for_moments = thresholds.rows_for_moments(policy, thresholds.moments_of(known))
        if count < for_moments:
            raise SiteFault("min_rows")
        least = max(policy.min_rows, thresholds.rows_needed(policy, parameters), for_moments, count // 2)
        search = self._search(layout, usable, known, patients)
        earlier = Earlier(row_sets, search.limits, policy.min_cell)
        across = partial(self._across, layout, usable, known, patients, least)
        choice = self._choose(search, earlier, least, model, across)
        new = earlier.merged(replace(search.row_set(choice), analysis=asker.analysis))
        is_new = policy.near_duplicates != "allow" and new.key not in earlier.row_sets
        if is_new and len(row_sets) >= policy.max_row_sets:
            raise SiteFault("max_row_sets")

        def record(store: sqlite3.Connection) -> bool:
            if most_functions(self.account(store), layout) != known:
                return False
            pay_functions(self.account(store), layout, asker.analyst)
            if is_new:
                self.account(store).pay("max_row_sets", {new.key.hex(): {"": 1}}, asker.analyst)
            if policy.near_duplicates != "allow" and new is not earlier.row_sets.get(new.key):
                self.memory.release(store, new)
            return True

        clearance = self._clearance(complete, withheld, search, choice)
        few_events = search.cells.has_few_events(choice.kept, policy.min_cell) or bool(
            layout.excused and model.binary
        )
        few_events |= self._has_pairs_of_clusters(search, choice, model, usable)
        sandwich = {
            "patients": search.rows(choice) if patients else None,
            "effective_clusters": self._effective_clusters(model, clearance),
            "dispersion": self.dispersion(layout, clearance) if few_events else None,
            "rare_patterns": search.cells.has_rare_patterns(choice.kept, policy.min_cell),
        }
        check_compared(policy_in_rows(self.policy, patients), self.raw, model, self.usable(clearance))
        return self._with_flow(clearance, complete).model_copy(update=sandwich), record

    def _with_flow(self, clearance: Clearance, complete: Profile) -> Clearance:
        """The rows used, incomplete and left out must not add up to the cohort's exact size."""
        if not complete.model.where:
            return clearance
        least = policy_in_rows(self.policy, self._patients(complete.model)).min_cell
        kept, suppression = (
            self.raw.profile(complete.model, self.usable(clearance)).rows,
            clearance.suppression,
        )
        left_out = {"rows": rounded_up(complete.rows - kept, least)}
        return clearance.model_copy(
            update={
                "flow": rounded_flow(self.raw.flow(complete.model)[:-1], least),
                "incomplete": complete.dropped - complete.dropped % least,
                "suppression": suppression and suppression.model_copy(update=left_out),
            }
        )

    def _patients(self, model: Model) -> Patients | None:
        """None if each row is another patient's."""
        if self.policy.patient or not model.cluster:
            return self.patients
        return clusters if (clusters := Patients.of(self.raw, model.cluster)).repeat else None

    def _has_pairs_of_clusters(self, search: Search, choice: Choice, model: Model, usable: Usable) -> bool:
        """Only where the cells have counted patients, and not these clusters."""
        if not (model.cluster and self.policy.patient and isinstance(search.cells, PatientCells)):
            return False
        clusters = Owners.of(self.raw, model, usable, Patients.of(self.raw, model.cluster))
        return search.cells.has_pairs_of(clusters, choice.kept, self.policy.min_cell)

    def _effective_clusters(self, model: Model, clearance: Clearance) -> float | None:
        if not model.is_sampled:
            return None
        usable, patients = self.usable(clearance), self._patients(model)
        if model.weights:
            weights = (
                patients.totals(self.raw, model, usable, weighted=True)
                if patients
                else cluster_totals(self.raw, model.model_copy(update={"cluster": None}), usable)
            )
            if effective_count(weights) < min(self.policy.min_effective_rows, weights.size / 2):
                raise SiteFault("min_effective_rows")
        return coarse(effective_count(cluster_totals(self.raw, model, usable), 2))

    def dispersion(self, layout: Layout, clearance: Clearance) -> float | None:
        """From the outcome alone, since one that moved with the asker's coefficients could be solved."""
        model = layout.profile.model
        if layout.has_only_counts and not model.is_sampled:
            return None
        if model.outcome != "count":
            return 1.0
        counts = self.raw.profile(model, self.usable(clearance)).numbers[model.formula.response]
        return counts.squares / (counts.rows * counts.mean)

    def _across(
        self, layout: Layout, usable: Usable, functions: float, patients: Patients | None, least: int
    ) -> Choice:
        """Slots hold rows or patients. This leaves out what stands out only among the others."""
        population, kept = self.population, np.ones(self.memory.slots.size, np.bool_)
        if patients is None:
            return Choice(kept)
        slots = self.row_slots or RowSlots.shared(patients.keys, population.secret, population.slot_count)
        other = replace(
            self, population=replace(population, slots=slots), memory=Memory(population.id, slots.occupied)
        )
        search = other._search(layout, usable, functions, patients)
        choice = search.alone(Choice(np.ones(slots.occupied.size, np.bool_)), least)
        kept[population.slots.codes[~choice.kept[slots.codes >> 1]] >> 1] = False
        return replace(choice, kept=kept)

    def _search(
        self, layout: Layout, usable: Usable, functions: float, patients: Patients | None = None
    ) -> Search:
        sums, model, slots = layout.sums(), layout.profile.model, self.population.slots
        observed = self._observe(sums, model, usable)
        observed = replace(
            observed, sketch=self.memory.widened(observed.sketch), counts=self.memory.widened(observed.counts)
        )
        least = thresholds.least_overlaps(self.policy, sums.groups, functions)
        cells = (
            PatientCells(sums.groups, observed, least, Owners.of(self.raw, model, usable, patients))
            if patients or model.is_sampled
            else Cells(sums.groups, observed, least)
        )
        return (PatientSearch if patients else Search)(
            self.policy,
            sums,
            observed,
            cells,
            layout.outcomes,
            self.memory.widened(slots.counts),
            # A new export that cannot be compared must not get the last one's padding.
            hash_text(self.population.contents) if self._is_unmatched else self.population.secret,
        )

    def _choose(
        self, search: Search, earlier: Earlier, least: int, model: Model, across: Callable[[], Choice]
    ) -> Choice:
        policy = self.policy
        everything = Choice(np.ones(self.memory.slots.size, np.bool_))
        old = None
        if policy.near_duplicates != "allow":
            old = nearly_recorded(
                self.ledger,
                int(search.observed.counts.sum()),
                partial(self.raw.old_sketch, model),
                policy.min_cell,
            )
        if policy.near_duplicates == "refuse":
            near = earlier.nearly_same(search.row_set(everything))
            if analysis := old or (near and near.analysis):
                raise SiteFault("near_duplicates", detail=f"The earlier analysis is {analysis!r}.")
        require_events(search, everything)
        start = replace(search.alone(across(), least), near=old)
        # Where earlier sums cannot be compared with these, any difference gets two rows for each sum.
        is_unmatched = self._is_unmatched or self.memory.has_other_slots()
        is_blind = old or (is_unmatched and policy.near_duplicates != "allow")
        start = search.blinded(start, 2 * len(search.sums.weights)) if is_blind else start
        counted = search.counted(start, least)
        require_enough(search, counted, least)
        choice = (
            counted if policy.near_duplicates == "allow" else search.beside(earlier, start, counted, least)
        )
        if choice is None:
            raise SiteFault("near_duplicates")
        return choice

    def _clearance(
        self, complete: Profile, withheld: tuple[str, ...], search: Search, choice: Choice
    ) -> Clearance:
        dropped = tuple(np.flatnonzero(~choice.kept & (search.observed.counts > 0)).tolist())
        if not dropped:
            return Clearance(withheld=withheld)
        clearance = Clearance(dropped=dropped, withheld=withheld)
        if complete.model.penalised:
            usable = self.usable(clearance)
            withheld = tuple(
                dict.fromkeys(
                    withheld + self._withheld(self.raw.profile(complete.model, usable), usable.kept)
                )
            )
        # The exact count of incomplete rows could be one, or one more than in another analysis.
        incomplete = complete.dropped - complete.dropped % self.policy.min_cell
        return Clearance(
            dropped=dropped,
            withheld=withheld,
            incomplete=incomplete,
            suppression=suppression_of(complete, incomplete, search, choice),
            near=choice.near,
        )

    def _withheld(self, profile: Profile, kept: Bools | None) -> tuple[str, ...]:
        """A penalised model can do without a rare column, and without one that nearly repeats another."""
        if not profile.model.penalised:
            return ()
        rare, layout = thresholds.rare_factors(self.in_rows, profile), self._layout(profile)
        flags = [
            sides[0] for factor in layout.excused if factor not in rare and (sides := layout.sides(factor))
        ]
        repeats = []
        if flags:
            sums = Sums(tuple(Group((side,)) for side in flags))
            shared = overlaps(self._observe(sums, profile.model, Usable((), kept)).members)
            apart = shared.diagonal()[:, None] + shared.diagonal() - 2 * shared
            apart = np.minimum(apart, profile.rows - apart)
            near = np.triu((apart > 0) & (apart < self.in_rows.min_cell), 1).any(axis=0)
            repeats = [side.factor for side, is_near in zip(flags, near, strict=True) if is_near]
        return tuple(factor.name for factor in (*rare, *repeats))

    def _layout(self, profile: Profile) -> Layout:
        if profile.model.covariates_only and any(
            len(term.factors) > 1 for term in profile.model.formula.terms
        ):
            # Scores' variances give every product of two columns, and an interaction adds values to those.
            return Layout(profile, math.inf)
        return Layout(profile, min(_MOST_PLAIN_COLUMNS, self.policy.max_parameter_share * profile.rows - 1))

    def _observe(self, sums: Sums, model: Model, usable: Usable) -> Observed:
        slots = self.population.slots
        return Observed.joined(
            self.raw.frames(partial(sums.observe, slots.occupied.size), model, usable, slots.codes)
        )

    @property
    def _is_unmatched(self) -> bool:
        return is_unmatched(self.ledger, self.population.dataset)

    def account(self, store: sqlite3.Connection) -> Account:
        return Account(store, self.population.id)
