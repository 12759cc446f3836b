"""Sums that are weighted by the events' ranks in time must not fall on one or two events.

They would show those patients' places among the times, or their covariates. No decision here depends on the
asker's coefficients. None depends on which patient had which time, since that would bias the test.
"""

from collections.abc import Sequence

import numpy as np

from compute.arrays import Bools, Floats, Ints
from compute.regression.cox import events_of
from compute.regression.sample import Sample
from compute.seeds import random_stream
from protocol.methods.design import Model
from site_agent.guards.faults import SiteFault
from site_agent.guards.no_guard import NoGuard
from site_agent.guards.policy import Policy

_SEPARABLE_TIMES = 3
"""Sums weighted by 1, g and g² can be solved for the sums at each of so many times."""
_MOST_SHIFT = 0.25
_ROUNDING = 1e-12


def cleared_ranks(
    guard: NoGuard, model: Model, sample: Sample, groups: Sequence[Ints], ranks: Floats
) -> tuple[Floats, Bools]:
    """The ranks (n,) to weight by, and the columns (p,) whose weighted sums may leave."""
    policy, every = guard.row_policy, np.ones(sample.x.shape[1], np.bool_)
    if policy is None:
        return ranks, every
    events = [rows[events_of(sample)[rows]] for rows in groups]
    compared = np.concatenate([np.zeros(0, np.intp), *events])
    is_ample = _are_ample(policy, ranks[compared])
    if (in_total := guard.events_in_total()) is not None:
        # Were some sites to hold back, the total could be one site's own. So all give everything, or none.
        if in_total < policy.min_rows or guard.clearance(model).dispersion is not None:
            raise SiteFault("min_effective_rows")
        # A few ranks are known numbers, by which their site could be cancelled from the total.
        shift = random_stream(guard.secret(), "ranks").uniform(-_MOST_SHIFT, _MOST_SHIFT)
        return ranks + (0 if is_ample else shift), every
    if not is_ample:
        return ranks, ~every
    allowed = _spread_over_events(policy, sample.x[compared], every)
    if len(groups) > 1:
        # A column counts only in the strata where it varies.
        within = [sample.x[own] - _centre(sample.x[rows]) for rows, own in zip(groups, events, strict=True)]
        allowed = _spread_over_events(policy, np.vstack(within), allowed)
    return ranks, allowed


def _are_ample(policy: Policy, ranks: Floats) -> bool:
    ties = np.sort(np.unique(ranks, return_counts=True)[1])
    is_spread = policy.min_cell == 1 or ties[:-_SEPARABLE_TIMES].sum() >= policy.min_cell
    return bool(ranks.size >= policy.min_rows and is_spread)


def _centre(x: Floats) -> Floats:
    """Exactly the value of a constant column."""
    centre: Floats = x[0] + (x - x[0]).mean(axis=0)
    return centre


def _spread_over_events(policy: Policy, x: Floats, candidates: Bools) -> Bools:
    """Take the columns of x (events, p) in turn, while no combination of them rests on too few events.

    The leverages of the events that some combination is confined to add up to 1 or more.
    """
    taken, leverages = candidates.copy(), np.full(len(x), 1 / len(x))
    basis, rank = np.zeros((1 + x.shape[1], len(x))), 1
    basis[0], few = np.sqrt(leverages), min(policy.min_cell - 1, len(x))
    for j in np.flatnonzero(candidates) if few else ():
        column = new = x[:, j] - x[0, j]
        for _ in range(2):
            new = new - basis[:rank] @ new @ basis[:rank]
        if (length := np.linalg.norm(new)) <= _ROUNDING * np.linalg.norm(column):
            continue
        raised = leverages + (new / length) ** 2
        taken[j] = np.partition(raised, -few)[-few:].sum() < policy.max_row_share - 1e-9
        if taken[j]:
            basis[rank], rank, leverages = new / length, rank + 1, raised
    return taken
