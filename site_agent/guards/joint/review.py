"""The steps in which the sites of a roster apply their policies to a total, before anyone else sees it.

1. They `survey` the model's columns.
2. They count the rows behind every sum (`counts`, `distances`). A site with rows in too small a total leaves
   them out, and objects. They count again until no one does.
3. With the last counts come the cross-products (`products`). A site with a row that stands out objects.
4. Each consents to the release of the group's `facts`.

Every share holds the counts and the products. A site that objects sends noise for the products and for its
consent, so neither can be read, and no one can tell which site it was.
"""

import hashlib
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from compute.arrays import Bools
from protocol.formula.terms import Factor
from protocol.limits import MAX_SECURE_COLUMNS
from protocol.methods.design import Model
from protocol.methods.registry import reply_text
from protocol.secure.steps import MOST_REVIEW_STEPS
from protocol.secure.words import Section
from site_agent.guards import thresholds
from site_agent.guards.clearing import IN_TOTAL, Asker, Clearing
from site_agent.guards.differences import RowSet
from site_agent.guards.faults import SiteFault
from site_agent.guards.joint import survey as surveys
from site_agent.guards.joint.counts import Counting, Counts
from site_agent.guards.joint.distances import Distances
from site_agent.guards.joint.facts import Totals, cause_sections, name_sections, named_causes
from site_agent.guards.joint.history import History
from site_agent.guards.joint.own_rows import OwnRows
from site_agent.guards.joint.products import Moments, Products
from site_agent.guards.joint.state import Cleared, LeftOut, State
from site_agent.guards.joint.survey import Survey
from site_agent.guards.memory import Clearance
from site_agent.guards.raw_rows import EVERYTHING
from site_agent.guards.row_slots import hash_text
from site_agent.guards.suppression import Choice
from site_agent.worker_messages import Contribution, Seat

_MOST_BUCKETS = 2_000
_LEAST_SMALL_SITES = 2

OwnRowsOf = Callable[[Model, str, bool], OwnRows]
"""From the model, the survey as JSON, and whether the site has rows. Steps share what it gives."""
Sections = Mapping[str, list[int]]


@dataclass(frozen=True)
class _Census:
    """Of one site, or of all."""

    rows: int
    sites: int
    small_rows: int
    small_sites: int
    """Those whose part in the total could not be had alone. Together they must pass the policy."""
    covering_rows: int
    covering_sites: int
    """Those that never answer alone, or could bind themselves not to."""
    informative_rows: int
    informative_sites: int
    small_informative_rows: int
    small_informative_sites: int
    suppressed: int
    incomplete: int
    objections: int
    stale: int
    """Sites that have entered another total since the survey."""
    overflows: int
    mark: int
    """Adds up to a name for these very rows."""


def review(clearing: Clearing, seat: Seat, state: State, asker: Asker, own_rows: OwnRowsOf) -> Contribution:
    """One step. `seat.totals` are those of the step before."""
    state = state.model_copy(update={"steps": state.steps + 1, "is_reviewed": False, "cleared": None})
    if seat.totals is None:
        return _survey(clearing, seat, state)
    if state.survey:
        return _Step(clearing, seat, state, state.survey, asker, own_rows).after(seat.totals)
    if worded := surveys.partly_yes_no(state.model, seat.totals):
        return _survey(clearing, seat, state.model_copy(update={"worded": (*state.worded, *worded)}))
    if found := surveys.read_survey(seat.totals):
        factors, covariates = state.model.factors, state.model.formula.covariates
        plain = [
            factors[k].column
            for k in found.levels
            if factors[k] in covariates and factors[k].transform == "none"
        ]
        state = state.model_copy(
            update={"worded": tuple(c for c in plain if c not in state.model.categorical)}
        )
        return _Step(clearing, seat, state, found, asker, own_rows).first()
    if state.buckets > _MOST_BUCKETS:
        raise SiteFault("max_levels")
    return _survey(clearing, seat, state.model_copy(update={"buckets": 3 * state.buckets}))


def _survey(clearing: Clearing, seat: Seat, state: State) -> Contribution:
    model, raw = state.model_as_read, clearing.raw
    with clearing.ledger.transaction() as store:
        history = History(store, clearing.population.id)
        history.check_roster(seat)
        earlier = history.sizes(but=seat.group)
    if len(earlier) >= clearing.policy.max_row_sets:
        raise SiteFault("max_row_sets")
    profile, values = None, dict[Factor, Counter[float]]()
    if state.has_rows:
        profile, codes = raw.profile(model, EVERYTHING), clearing.population.slots.codes
        for part in raw.frames(lambda frame, _: surveys.common_values(frame), model, EVERYTHING, codes):
            values = {factor: values.get(factor, Counter()) + counts for factor, counts in part.items()}
    is_small = state.is_small or (profile is not None and profile.rows < clearing.policy.min_rows)
    sections = surveys.survey_sections(model, profile, values, is_small, earlier, state.buckets)
    return Contribution(
        sections, state.model_copy(update={"survey": None, "held": tuple(earlier)}).model_dump_json()
    )


@dataclass
class _Step:
    """Any step after the survey."""

    clearing: Clearing
    seat: Seat
    state: State
    survey: Survey
    asker: Asker
    own_rows: OwnRowsOf

    def first(self) -> Contribution:
        if not self.survey.rows:
            raise SiteFault("min_rows")
        clearing, own = self.clearing, self._own
        for factor, levels in own.layout.profile.levels.items():
            if len(levels) > (2 if factor in own.model.dichotomies else clearing.policy.max_levels):
                raise SiteFault(
                    "not_binary" if factor in own.model.dichotomies else "max_levels", factor.name
                )
        if (
            own.layout.size() > MAX_SECURE_COLUMNS**2
            or max(len(own.columns), len(own.groups)) > MAX_SECURE_COLUMNS
        ):
            raise SiteFault("too_wide")
        with clearing.ledger.transaction() as store:
            self._update(functions=clearing.most_functions(store, own.layout))
            self._require_enough(self.survey.rows, self.survey.sites)
            history = History(store, clearing.population.id)
            history.keep_roster(self.seat)
            # The same job again starts from the same rows, and so gives nothing to average or subtract.
            before = history.choice(self._digest)
        self._update(in_smaller_models=() if self.state.is_small else tuple(own.in_smaller_models()))
        start = LeftOut.model_validate_json(before) if before else LeftOut()
        choice = self._counting.settled(start.choice(own.observed.counts.size), None)
        # A site that needs no one to hide behind can send its products at once, which saves a round.
        objects = self.state.is_settled or not self._is_safe_alone(choice)
        self._update(is_mixed=0 < self.survey.small_sites < self.survey.sites)
        sections = self._counted(choice, objects)
        if not self.state.is_settled:
            covered = replace(self._counting, is_small=self.state.can_cover).counts(choice.kept)
            sections["covered_cells"] = covered.sections()["cells"]
        return self._contribution(sections, choice, objects)

    def after(self, totals: Sections) -> Contribution:
        census = _Census(*totals["census"])
        if census.overflows:
            raise SiteFault("overflow")
        if census.stale:
            return _survey(self.clearing, self.seat, self.state)
        self._check(census, totals)
        if not self.state.is_settled:
            state = self.state.model_copy(update={"is_settled": True})
            if self._needs_cover(census, totals):
                state = state.model_copy(update={"is_small": state.can_cover})
                return replace(self, state=state).first()
            self.state = state
        self._update(is_mixed=0 < census.small_sites < census.sites)
        before = self.state.left_out.choice(self._own.observed.counts.size)
        choice, objects = self._revised(before, census, totals)
        statement, is_stale = None, False
        if not census.objections:
            choice = self._products.without_outliers(choice, totals)
            statement = self._statement(before.kept, census, totals)
            self._update(is_reviewed=True)
            objects |= choice is not before
            is_stale = not objects and not self._consent(choice, census, totals)
        objects |= is_stale
        return self._contribution(self._counted(choice, objects, is_stale), choice, objects, statement)

    def _contribution(
        self, counts: dict[str, Section], choice: Choice, objects: bool, statement: str | None = None
    ) -> Contribution:
        profile, products = self._own.profile(choice.kept), self._products
        # Numbers that do not fit must not fail here, where it would show whose they are.
        is_unfit = products.overflows(choice.kept)
        sections = counts | products.sections(choice.kept & (not is_unfit))
        sections |= name_sections(self._own.layout, profile)
        sections["above_zero"] = Section(6, [profile.above_zero if profile else 0])
        withheld, consents = "moments" if objects or is_unfit else None, self.state.cleared is not None
        return Contribution(sections, self._stored(choice), withheld, statement, consents)

    def _is_safe_alone(self, choice: Choice) -> bool:
        """Whether the site's own counts would pass, were they the whole total."""
        counting, kept = self._counting, choice.kept
        rows = self._own.observed.counts @ kept
        if choice.rules or 0 < rows < self._least_rows:
            return False
        nobody = counting.counts(np.zeros_like(kept))
        return counting.settled(choice, nobody) is choice and self._distances.is_far_alone(kept)

    def _needs_cover(self, census: _Census, totals: Sections) -> bool:
        """Whether it saves rows if the smaller sites bind themselves never to answer alone.

        Otherwise the smallest site loses the cells that are rare only there, and then so does the next. All
        sites must decide alike, so this rests on no policy of their own.
        """
        cells, covered, least = (
            np.array(totals["cells"]),
            np.array(totals["covered_cells"]),
            self.seat.min_cell,
        )
        is_saved = ((cells > 0) & (cells < least) & (covered >= least)).any()
        ample = least * max(self._own.layout.parameters, _LEAST_SMALL_SITES**2)
        is_thin = census.small_sites > 0 and (
            census.small_sites < _LEAST_SMALL_SITES or census.small_rows < ample
        )
        can_cover = census.covering_sites >= max(_LEAST_SMALL_SITES, census.small_sites + 1)
        return can_cover and census.covering_rows >= ample and bool(is_saved or is_thin)

    def _check(self, census: _Census, totals: Sections) -> None:
        layout = self._own.layout
        rare = (*named_causes(layout, totals, "rare"), *named_causes(layout, totals, "by_outcome"))
        if rare and census.rows < max(self._least_rows, self.survey.rows // 2):
            raise SiteFault("min_cell", *dict.fromkeys(rare))
        self._require_enough(census.rows if census.rows >= self.survey.rows // 2 else 0, census.sites)
        if self._is_stratified and census.informative_sites:
            self._require_enough(census.informative_rows, census.informative_sites)
        if self.state.steps >= MOST_REVIEW_STEPS:
            raise SiteFault("near_duplicates" if self.state.widenings else "min_cell")

    def _require_enough(self, rows: int, sites: int) -> None:
        policy = self.clearing.policy
        if rows < self._least_rows:
            raise SiteFault("min_rows" if rows < policy.min_rows else "max_parameter_share")
        if sites <= policy.min_peers:
            raise SiteFault("min_peers")

    def _revised(self, before: Choice, census: _Census, totals: Sections) -> tuple[Choice, bool]:
        """The rows that the last counts allow, and whether the site objects to those counts."""
        counting, choice, policy = self._counting, before, self.clearing.policy
        others = Counts.read(totals).plus(counting.counts(before.kept), -1)
        is_thin = self._is_thin(census.small_rows, census.small_sites) or (
            self._is_stratified
            and self._is_thin(census.small_informative_rows, census.small_informative_sites)
            and counting.is_informative(before.kept)
        )
        if is_thin and counting.is_hidden(before.kept) and self._own.profile(before.kept):
            choice = choice.without(choice.kept, "min_rows")
        choice = counting.settled(choice, others)
        is_near = policy.near_duplicates != "allow" and bool(self._distances.too_near(totals).any())
        if is_near:
            if policy.near_duplicates == "refuse":
                raise SiteFault("near_duplicates")
            rng = self._random(self.state.widenings)
            is_tight = (
                census.small_rows < self._least_rows + 3 * self.seat.min_cell
                and census.small_sites < census.sites
            )
            # Where the small sites have no rows to spare, the others try first.
            spare = not (is_tight and counting.is_hidden(choice.kept)) or self.state.widenings > 3
            choice = counting.settled(self._distances.widened(choice, totals, spare, rng), others)
            self._update(widenings=self.state.widenings + 1)
        return choice, is_near or choice is not before

    def _is_thin(self, rows: int, sites: int) -> bool:
        return sites < _LEAST_SMALL_SITES or rows < self._least_rows

    def _counted(self, choice: Choice, objects: bool, is_stale: bool = False) -> dict[str, Section]:
        own, state, kept = self._own, self.state, choice.kept
        rows, complete = int(own.observed.counts @ kept), int(own.observed.counts.sum())
        informative = rows * self._counting.is_informative(kept)
        is_small = self._counting.is_hidden(kept)
        census = _Census(
            rows=rows,
            sites=rows > 0,
            small_rows=rows * is_small,
            small_sites=rows > 0 and is_small,
            covering_rows=rows * state.can_cover,
            covering_sites=rows > 0 and state.can_cover,
            informative_rows=informative,
            informative_sites=informative > 0,
            small_informative_rows=informative * is_small,
            small_informative_sites=informative > 0 and is_small,
            suppressed=complete - rows + state.unusable,
            incomplete=state.incomplete,
            objections=objects,
            stale=is_stale,
            overflows=self._products.overflows(kept),
            mark=hash_text(f"{self.clearing.population.secret} {self._digest} {own.dropped(kept)}") >> 16,
        )
        missing = self.clearing.raw.profile(own.model, EVERYTHING).missing if state.has_rows else {}
        return {
            "census": Section(8, astuple(census)),
            **self._counting.counts(kept).sections(),
            "patterns": Section(3, self._counting.patterns(kept).tolist()),
            "holders": Section(2, self._counting.holdings(kept).tolist()),
            **self._distances.sections(kept),
            **({"flow": Section(6, state.flow)} if state.flow else {}),
            **cause_sections(own.layout, choice, missing),
        }

    def _statement(self, kept: Bools, census: _Census, totals: Sections) -> str:
        few_events = self._counting.few_events(kept, Counts.read(totals))[0] and not self._has_only_counts
        model = self.state.model
        found = Totals(self._own.layout, tuple(model.factors[k].name for k in self.survey.yes_no), totals)
        facts = found.facts(
            census.sites, census.suppressed, census.incomplete, self.seat.min_cell, few_events
        )
        if model.binary and len(facts.classes) < 2 and facts.suppression and facts.suppression.by_outcome:
            # A group without its few events would only mislead.
            raise SiteFault("min_cell", model.binary.name)
        return reply_text(facts)

    def _consent(self, choice: Choice, census: _Census, totals: Sections) -> bool:
        """Record the total as released. False if the site has released something else meanwhile."""
        clearing, own, kept = self.clearing, self._own, choice.kept
        released = self._distances.to_remember(kept, totals)
        id = hash_text(f"{census.mark} {released.names}") >> 16
        dropped, profile = own.dropped(kept), own.profile(kept)
        as_if_alone = None
        if profile and not self.state.is_small and clearing.policy.near_duplicates != "allow":
            as_if_alone = clearing.row_set_in_total(profile, Clearance(dropped=dropped), self._row_sets)
        with clearing.ledger.transaction(durable=True) as store:
            history = History(store, clearing.population.id)
            unseen = history.sizes(but=self.seat.group).keys() - {id, *self.state.held}
            if self.state.is_small and history.has_answered_alone():
                raise SiteFault(
                    "near_duplicates", detail="It answered alone while a total counted on it not to."
                )
            if unseen or (as_if_alone and not clearing.memory.is_current(store)):
                return False
            if self.state.is_small:
                history.start_covering()
            history.keep_total(self.seat.group, id, released)
            history.keep_choice(self._digest, LeftOut.of(choice, dropped).model_dump_json())
            clearing.pay_functions(store, own.layout, self.asker)
            if as_if_alone:
                clearing.memory.release(store, as_if_alone)
        self._update(cleared=self._cleared(kept, census, totals))
        return True

    def _cleared(self, kept: Bools, census: _Census, totals: Sections) -> Cleared:
        own, counting = self._own, self._counting
        scatter = Moments.read(totals["moments"], len(self._products.columns)).scatter()
        dispersion, total = None, Counts.read(totals)
        if counting.few_events(kept, total)[1] and not self._has_only_counts:
            is_count = own.model.outcome == "count"
            dispersion = scatter.products[0, 0] / (scatter.rows * scatter.mean[0]) if is_count else 1.0
        rare_patterns = counting.has_rare_patterns(kept, np.array(totals["patterns"]))
        rows = int(own.observed.counts @ kept)
        return Cleared(
            clearance=Clearance(
                dropped=own.dropped(kept), dispersion=dispersion, rare_patterns=rare_patterns
            ),
            own_rows=rows,
            rows=scatter.rows,
            mean=scatter.mean.tolist(),
            products=scatter.products.tolist(),
            compares_sites=counting.can_compare(kept, total, totals["patterns"], totals["holders"]),
        )

    def _update(self, **fields: Any) -> None:
        self.state = self.state.model_copy(update=fields)

    def _stored(self, choice: Choice) -> str:
        self._update(survey=self.survey, left_out=LeftOut.of(choice, self._own.dropped(choice.kept)))
        return self.state.model_dump_json()

    def _random(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng(
            [self.clearing.population.secret, int(self._digest[:16], 16), purpose + 1]
        )

    @property
    def _has_only_counts(self) -> bool:
        return self._own.layout.has_only_counts

    @property
    def _is_stratified(self) -> bool:
        return self.seat.stratified or self.state.model.outcome == "survival"

    @property
    def _least_rows(self) -> int:
        policy = self.clearing.policy
        for_moments = thresholds.rows_for_moments(policy, thresholds.moments_of(self.state.functions))
        return max(policy.min_rows, thresholds.rows_needed(policy, self._own.layout.parameters), for_moments)

    @cached_property
    def _digest(self) -> str:
        about = (
            f"{self.clearing.population.contents} {self._is_stratified} "
            f"{self._own.model.model_dump_json(exclude_defaults=True)}"
        )
        return hashlib.sha256(about.encode()).hexdigest()

    @cached_property
    def _own(self) -> OwnRows:
        return self.own_rows(self.state.model_as_read, self.survey.model_dump_json(), self.state.has_rows)

    @cached_property
    def _row_sets(self) -> list[RowSet]:
        with self.clearing.ledger.transaction() as store:
            return self.clearing.memory.row_sets(store)

    @cached_property
    def _counting(self) -> Counting:
        own, state, policy = self._own, self.state, self.clearing.policy
        slots, strictest = (
            own.observed.counts.size,
            policy.model_copy(update={"min_cell": self.seat.min_cell}),
        )
        compares = not state.is_small and policy.near_duplicates != "allow"
        return Counting(
            own,
            state.is_small,
            self._is_stratified,
            self.seat.min_cell,
            np.triu(thresholds.least_overlaps(strictest, own.groups, state.functions)),
            np.array(state.in_smaller_models or [0] * len(own.sums)),
            [old.counts[:slots] for old in (self._row_sets if compares else ()) if old.analysis != IN_TOTAL],
            self._random(-1).permutation(slots),
        )

    @cached_property
    def _distances(self) -> Distances:
        with self.clearing.ledger.transaction() as store:
            known = History(store, self.clearing.population.id).totals(but=self.seat.group)
        return Distances(self._counting, self.survey.earlier, known)

    @cached_property
    def _products(self) -> Products:
        return Products(self._own, self.clearing.policy, self._counting.is_hidden, self.state.is_mixed)
