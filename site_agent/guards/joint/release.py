"""A total that has passed: the summary that states it, and what a site records when it consents."""

import numpy as np

from compute.arrays import Bools
from protocol.methods.registry import reply_text
from site_agent.guards.faults import SiteFault
from site_agent.guards.history.functions import pay_functions
from site_agent.guards.history.memory import Clearance
from site_agent.guards.history.row_slots import hash_text
from site_agent.guards.joint.census import Census, Sections
from site_agent.guards.joint.counts import Counts
from site_agent.guards.joint.facts import Totals
from site_agent.guards.joint.history import History
from site_agent.guards.joint.products import Moments
from site_agent.guards.joint.situation import Situation
from site_agent.guards.joint.state import Cleared, LeftOut
from site_agent.guards.selection.suppression import Choice


def statement_of(step: Situation, kept: Bools, census: Census, totals: Sections) -> str:
    few_events = step.counting.few_events(kept, Counts.read(totals))[0] and not step.has_only_counts
    model = step.state.model
    found = Totals(step.own.layout, tuple(model.factors[k].name for k in step.survey.yes_no), totals)
    facts = found.facts(census.sites, census.suppressed, census.incomplete, step.seat.min_cell, few_events)
    if model.binary and len(facts.classes) < 2 and facts.suppression and facts.suppression.by_outcome:
        # A group without its few events would only mislead.
        raise SiteFault("min_cell", model.binary.name)
    return reply_text(facts)


def consent(step: Situation, choice: Choice, census: Census, totals: Sections) -> bool:
    """Record the total as released. False if the site has released something else meanwhile."""
    clearing, own, kept = step.clearing, step.own, choice.kept
    released = step.distances.to_remember(kept, totals)
    id = hash_text(f"{census.mark} {released.names}") >> 16
    dropped, profile = own.dropped(kept), own.profile(kept)
    as_if_alone = None
    if profile and not step.state.is_small and clearing.policy.near_duplicates != "allow":
        as_if_alone = clearing.row_set_in_total(profile, Clearance(dropped=dropped), step.row_sets)
    with clearing.ledger.transaction(durable=True) as store:
        history = History(store, clearing.population.id)
        unseen = history.sizes(but=step.seat.group).keys() - {id, *step.state.held}
        if step.state.is_small and history.has_answered_alone():
            raise SiteFault("near_duplicates", detail="It answered alone while a total counted on it not to.")
        if unseen or (as_if_alone and not clearing.memory.is_current(store)):
            return False
        if step.state.is_small:
            history.start_covering()
        history.keep_total(step.seat.group, id, released)
        history.keep_choice(step.digest, LeftOut.of(choice, dropped).model_dump_json())
        pay_functions(clearing.account(store), own.layout, step.asker.analyst)
        if as_if_alone:
            clearing.memory.release(store, as_if_alone)
    step.update(cleared=_cleared(step, kept, census, totals))
    return True


def _cleared(step: Situation, kept: Bools, census: Census, totals: Sections) -> Cleared:
    own, counting = step.own, step.counting
    scatter = Moments.read(totals["moments"], len(step.products.columns)).scatter()
    dispersion, total = None, Counts.read(totals)
    if counting.few_events(kept, total)[1] and not step.has_only_counts:
        is_count = own.model.outcome == "count"
        dispersion = scatter.products[0, 0] / (scatter.rows * scatter.mean[0]) if is_count else 1.0
    rare_patterns = counting.has_rare_patterns(kept, np.array(totals["patterns"]))
    rows = int(own.observed.counts @ kept)
    return Cleared(
        clearance=Clearance(dropped=own.dropped(kept), dispersion=dispersion, rare_patterns=rare_patterns),
        own_rows=rows,
        rows=scatter.rows,
        mean=scatter.mean.tolist(),
        products=scatter.products.tolist(),
        compares_sites=counting.can_compare(kept, total, totals["patterns"], totals["holders"]),
    )
