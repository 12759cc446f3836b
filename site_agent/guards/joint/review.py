"""The steps in which the sites of a roster apply their policies to a total, before anyone else sees it.

1. They `survey` the model's columns.
2. They count the rows behind every sum (`counts`, `distances`). A site with rows in too small a total leaves
   them out, and objects. They count again until no one does.
3. With the last counts come the cross-products (`products`). A site with a row that stands out objects.
4. Each consents to the release of the group's `facts`.

Every share holds the counts and the products. A site that objects sends noise for the products and for its
consent, so neither can be read, and no one can tell which site it was.
"""

from collections import Counter
from dataclasses import astuple, replace

import numpy as np

from protocol.formula.terms import Factor
from protocol.limits import MAX_SECURE_COLUMNS
from protocol.secure.steps import MOST_REVIEW_STEPS
from protocol.secure.words import Section
from site_agent.guards.faults import SiteFault
from site_agent.guards.history.functions import most_functions
from site_agent.guards.history.row_slots import hash_text
from site_agent.guards.joint import survey as surveys
from site_agent.guards.joint.census import LEAST_SMALL_SITES, Census, Sections
from site_agent.guards.joint.counts import Counts
from site_agent.guards.joint.facts import cause_sections, name_sections, named_causes
from site_agent.guards.joint.history import History
from site_agent.guards.joint.release import consent, statement_of
from site_agent.guards.joint.situation import OwnRowsOf, Situation
from site_agent.guards.joint.state import LeftOut, State
from site_agent.guards.raw_rows import EVERYTHING
from site_agent.guards.selection.clearing import Asker, Clearing
from site_agent.guards.selection.suppression import Choice
from site_agent.worker_messages import Contribution, Seat

_MOST_BUCKETS = 2_000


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


class _Step(Situation):
    """Any step after the survey."""

    def first(self) -> Contribution:
        if not self.survey.rows:
            raise SiteFault("min_rows")
        clearing, own = self.clearing, self.own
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
            self.update(functions=most_functions(clearing.account(store), own.layout))
            self._require_enough(self.survey.rows, self.survey.sites)
            history = History(store, clearing.population.id)
            history.keep_roster(self.seat)
            # The same job again starts from the same rows, and so gives nothing to average or subtract.
            before = history.choice(self.digest)
        self.update(in_smaller_models=() if self.state.is_small else tuple(own.in_smaller_models()))
        start = LeftOut.model_validate_json(before) if before else LeftOut()
        choice = self.counting.settled(start.choice(own.observed.counts.size), None)
        # A site that needs no one to hide behind can send its products at once, which saves a round.
        objects = self.state.is_settled or not self._is_safe_alone(choice)
        self.update(is_mixed=0 < self.survey.small_sites < self.survey.sites)
        sections = self._counted(choice, objects)
        if not self.state.is_settled:
            covered = replace(self.counting, is_small=self.state.can_cover).counts(choice.kept)
            sections["covered_cells"] = covered.sections()["cells"]
        return self._contribution(sections, choice, objects)

    def after(self, totals: Sections) -> Contribution:
        census = Census(*totals["census"])
        if census.overflows:
            raise SiteFault("overflow")
        if census.stale:
            return _survey(self.clearing, self.seat, self.state)
        self._check(census, totals)
        if not self.state.is_settled:
            state = self.state.model_copy(update={"is_settled": True})
            if census.needs_cover(totals, self.seat.min_cell, self.own.layout.parameters):
                state = state.model_copy(update={"is_small": state.can_cover})
                return replace(self, state=state).first()
            self.state = state
        self.update(is_mixed=0 < census.small_sites < census.sites)
        before = self.state.left_out.choice(self.own.observed.counts.size)
        choice, objects = self._revised(before, census, totals)
        statement, is_stale = None, False
        if not census.objections:
            choice = self.products.without_outliers(choice, totals)
            statement = statement_of(self, before.kept, census, totals)
            self.update(is_reviewed=True)
            objects |= choice is not before
            is_stale = not objects and not consent(self, choice, census, totals)
        objects |= is_stale
        return self._contribution(self._counted(choice, objects, is_stale), choice, objects, statement)

    def _contribution(
        self, counts: dict[str, Section], choice: Choice, objects: bool, statement: str | None = None
    ) -> Contribution:
        profile, products = self.own.profile(choice.kept), self.products
        # Numbers that do not fit must not fail here, where it would show whose they are.
        is_unfit = products.overflows(choice.kept)
        sections = counts | products.sections(choice.kept & (not is_unfit))
        sections |= name_sections(self.own.layout, profile)
        sections["above_zero"] = Section(6, [profile.above_zero if profile else 0])
        withheld, consents = "moments" if objects or is_unfit else None, self.state.cleared is not None
        return Contribution(sections, self.stored(choice), withheld, statement, consents)

    def _is_safe_alone(self, choice: Choice) -> bool:
        """Whether the site's own counts would pass, were they the whole total."""
        counting, kept = self.counting, choice.kept
        rows = self.own.observed.counts @ kept
        if choice.rules or 0 < rows < self.least_rows:
            return False
        nobody = counting.counts(np.zeros_like(kept))
        return counting.settled(choice, nobody) is choice and self.distances.is_far_alone(kept)

    def _check(self, census: Census, totals: Sections) -> None:
        layout = self.own.layout
        rare = (*named_causes(layout, totals, "rare"), *named_causes(layout, totals, "by_outcome"))
        if rare and census.rows < max(self.least_rows, self.survey.rows // 2):
            raise SiteFault("min_cell", *dict.fromkeys(rare))
        self._require_enough(census.rows if census.rows >= self.survey.rows // 2 else 0, census.sites)
        if self.is_stratified and census.informative_sites:
            self._require_enough(census.informative_rows, census.informative_sites)
        if self.state.steps >= MOST_REVIEW_STEPS:
            raise SiteFault("near_duplicates" if self.state.widenings else "min_cell")

    def _require_enough(self, rows: int, sites: int) -> None:
        policy = self.clearing.policy
        if rows < self.least_rows:
            raise SiteFault("min_rows" if rows < policy.min_rows else "max_parameter_share")
        if sites <= policy.min_peers:
            raise SiteFault("min_peers")

    def _revised(self, before: Choice, census: Census, totals: Sections) -> tuple[Choice, bool]:
        """The rows that the last counts allow, and whether the site objects to those counts."""
        counting, choice, policy = self.counting, before, self.clearing.policy
        others = Counts.read(totals).plus(counting.counts(before.kept), -1)
        is_thin = self._is_thin(census.small_rows, census.small_sites) or (
            self.is_stratified
            and self._is_thin(census.small_informative_rows, census.small_informative_sites)
            and counting.is_informative(before.kept)
        )
        if is_thin and counting.is_hidden(before.kept) and self.own.profile(before.kept):
            choice = choice.without(choice.kept, "min_rows")
        choice = counting.settled(choice, others)
        is_near = policy.near_duplicates != "allow" and bool(self.distances.too_near(totals).any())
        if is_near:
            if policy.near_duplicates == "refuse":
                raise SiteFault("near_duplicates")
            rng = self.random(self.state.widenings)
            is_tight = (
                census.small_rows < self.least_rows + 3 * self.seat.min_cell
                and census.small_sites < census.sites
            )
            # Where the small sites have no rows to spare, the others try first.
            spare = not (is_tight and counting.is_hidden(choice.kept)) or self.state.widenings > 3
            choice = counting.settled(self.distances.widened(choice, totals, spare, rng), others)
            self.update(widenings=self.state.widenings + 1)
        return choice, is_near or choice is not before

    def _is_thin(self, rows: int, sites: int) -> bool:
        return sites < LEAST_SMALL_SITES or rows < self.least_rows

    def _counted(self, choice: Choice, objects: bool, is_stale: bool = False) -> dict[str, Section]:
        own, state, kept = self.own, self.state, choice.kept
        rows, complete = int(own.observed.counts @ kept), int(own.observed.counts.sum())
        informative = rows * self.counting.is_informative(kept)
        is_small = self.counting.is_hidden(kept)
        census = Census(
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
            overflows=self.products.overflows(kept),
            mark=hash_text(f"{self.clearing.population.secret} {self.digest} {own.dropped(kept)}") >> 16,
        )
        missing = self.clearing.raw.profile(own.model, EVERYTHING).missing if state.has_rows else {}
        return {
            "census": Section(8, astuple(census)),
            **self.counting.counts(kept).sections(),
            "patterns": Section(3, self.counting.patterns(kept).tolist()),
            "holders": Section(2, self.counting.holdings(kept).tolist()),
            **self.distances.sections(kept),
            **({"flow": Section(6, state.flow)} if state.flow else {}),
            **cause_sections(own.layout, choice, missing),
        }
