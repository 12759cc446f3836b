"""Save rounds of a logistic or Cox fit, since distant sites make a round cost more than its arithmetic."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import cast

import numpy as np

from compute.arrays import Floats
from compute.evaluation import Evaluation, total
from compute.pooled.lookahead import StandIns
from compute.pooled.objective import Totals
from compute.pooled.stand_ins import CoxStandIns, Flags, LogisticStandIns, invent_columns
from coordinator.hazards.rounds import Answers, ask_trends
from coordinator.plan import Steps
from coordinator.plans.pooled.members import Members
from protocol.methods.hazards import SumTrends

_MOST_PARAMETERS = 150
NEAR_ENOUGH = 1e-6
"""To the optimum, for the sums that test proportional hazards."""


@dataclass
class Trends:
    """The sums for the test of proportional hazards include a Cox fit's gradient and Hessian."""

    members: Members
    answers: Answers | None = None
    theta: Floats | None = None
    """Where the `answers` were taken."""

    def evaluate(self, theta: Floats, expected_loss: float) -> Steps[Totals | None]:
        """None unless every site answers. The sums lack the loss, which so near the optimum is well known."""
        members, names = self.members, list(self.members.rows)
        task = SumTrends(
            design=members.agreement.design, standardised=members.layout.standardised, point=theta.tolist()
        )
        self.answers = yield from ask_trends(task, names, members.sites)
        self.theta = np.array(cast(SumTrends, members.sites.sent[names[0]]).point)
        if self.answers.replies.keys() != set(names):
            return None
        by_site = {
            name: Totals(self.theta, 0.0, -np.array(reply.scores[0]), np.array(reply.informations[0]))
            for name, reply in self.answers.replies.items()
        }
        sums = total([Evaluation(0.0, own.gradient, own.matrix) for own in by_site.values()])
        return Totals(
            self.theta, expected_loss, sums.gradient, sums.hessian, by_site=by_site, is_loss_foreseen=True
        )

    def answers_at(self, theta: Floats) -> Answers | None:
        """If they were taken near enough to this optimum."""
        is_near = self.theta is not None and np.abs(theta - self.theta).max() < NEAR_ENOUGH
        return self.answers if is_near else None


def stand_ins_for(members: Members, information: Floats) -> StandIns | None:
    """From the design round, and the Hessian where all slopes are zero. Sites tell nothing more."""
    layout, agreement, first = members.layout, members.agreement, members.layout.intercepts
    # A small site's own intercept is far from what any stand-ins would predict.
    suits = members.family == "cox" or (members.family == "binomial" and first == 1 and not layout.profiled)
    has_offset = any(facts.offset_mean for facts in agreement.facts.values())
    if not suits or has_offset or not first < len(information) <= _MOST_PARAMETERS:
        return None
    with suppress(np.linalg.LinAlgError):
        flags = list(_flags(members))
        x = invent_columns(_correlation(information, first > 0), flags)
        spreads = np.array(layout.standardised.spreads)[agreement.slopes]
        for group in flags:
            x[:, group.columns] *= group.deviations / spreads[group.columns]
        rows = sum(members.rows.values())
        if members.family == "cox":
            return CoxStandIns.of(x, agreement.events(*members.rows), rows)
        return LogisticStandIns.of(x, rows)
    return None


def _correlation(information: Floats, has_intercept: bool) -> Floats:
    """Of the slopes' columns, once the intercept has taken out their means."""
    scatter = information
    if has_intercept:
        scatter = information[1:, 1:] - np.outer(information[0, 1:], information[0, 1:]) / information[0, 0]
    deviations = np.sqrt(scatter.diagonal())
    correlation: Floats = scatter / np.outer(deviations, deviations)
    return correlation


def _flags(members: Members) -> Iterator[Flags]:
    """One for each term that has any, by position among the slopes."""
    agreement, sites = members.agreement, list(members.rows)
    shares = agreement.column_scales(sites)[0][agreement.slopes]
    is_flag = members.is_flag[agreement.slopes] & (shares > 0) & (shares < 1)
    origins = np.array([agreement.origins[j] for j in agreement.slopes])
    for origin in np.unique(origins[is_flag]):
        columns = np.flatnonzero(is_flag & (origins == origin))
        yield Flags(columns, shares[columns])
