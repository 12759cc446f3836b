"""The rounds of a pooled fit: ask every site about one θ, and add up what they say."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, cast

import numpy as np

from compute.arrays import Bools, Floats
from compute.pooled.objective import State, Totals
from coordinator.design.agreement import Agreement
from coordinator.inference.sampling import Support
from coordinator.plan import Sites, Steps
from coordinator.plans.pooled.layout import Layout
from coordinator.plans.pooled.support import flag_columns, supporting_shares
from protocol.failures import TOO_FAR, Failure
from protocol.methods.pooled import EvaluateLikelihood, LikelihoodFamily, SolveSurrogate
from protocol.methods.tasks import S, Task

_DAMPING = 0.15
"""α = 0.15·p/m, as in section 4.2, with m a site's own rows."""
_MOST_REFUSALS = 8


class SiteLostError(Exception):
    """The objective is no longer the one that the iteration began with."""


class TooFarError(Exception):
    """At this θ a few rows would make a site's sums, so its policy refused. A nearer θ may pass."""


@dataclass(frozen=True)
class Members:
    sites: Sites
    agreement: Agreement
    layout: Layout
    family: LikelihoodFamily
    _refusals: Counter[str] = field(default_factory=Counter)

    @property
    def rows(self) -> dict[str, int]:
        return {name: self.agreement.facts[name].rows for name in self.layout.positions}

    @property
    def parameters(self) -> int:
        """With the intercepts that protected sites keep."""
        profiled = self.layout.profiled
        return len(self.layout.names) + (self.agreement.facts[profiled].sites if profiled else 0)

    @cached_property
    def support(self) -> Support | None:
        return Support.of(self.agreement, self.layout.positions, self.parameters)

    def mean_weight(self, name: str) -> float:
        """Of the site's rows, on the scale of its sums."""
        sampling = self.agreement.facts[name].sampling
        return sampling.mean_weight / self.agreement.design.mean_weight if sampling else 1.0

    @cached_property
    def is_flag(self) -> Bools:
        return flag_columns(self.agreement, list(self.layout.positions))

    @cached_property
    def shares(self) -> Floats:
        """For each column of the design, the share of the rows that its coefficient rests on."""
        return supporting_shares(self.agreement, list(self.layout.positions), self.is_flag)

    def evaluate(
        self, theta: Floats, hessian: bool = False, score_outer: bool = False, tentative: bool = False
    ) -> Steps[Totals]:
        """A site that refuses a `tentative` θ is not lost for it: TooFarError is raised instead.

        The totals carry θ as the sites were sent it. A replay goes on from that and not from its own θ,
        since the secants would magnify the gap between the two from round to round.
        """
        tasks = {}
        for name, own in self.layout.positions.items():
            is_profiled = name == self.layout.profiled
            tasks[name] = EvaluateLikelihood(
                **self._about(np.append([0.0] * is_profiled, theta[own])),
                hessian=hessian,
                score_outer=score_outer,
                own_intercept=is_profiled,
                site_squares=hessian and name == self.sites.group,
            )
        replies = yield from self._ask(tasks, tentative)
        sent, gradient = theta.copy(), np.zeros(theta.size)
        matrices, by_site = np.zeros((2, theta.size, theta.size)), {}
        for name, reply in replies.items():
            if reply.rows != self.agreement.facts[name].rows:
                self.sites.leave_out(name, Failure(code="data_changed"))
                raise SiteLostError
            point = np.array(cast(EvaluateLikelihood, self.sites.sent[name]).point)
            curvature, outer, squares = (
                np.array(m) if m else None for m in (reply.hessian, reply.score_outer, reply.site_squares)
            )
            by_site[name] = Totals(
                point, reply.loss, np.array(reply.gradient), curvature, outer, squares=squares
            )
            own = self.layout.positions[name]
            shared = slice(point.size - own.size, None)
            sent[own] = point[shared]
            gradient[own] += reply.gradient[shared]
            for total, part in zip(matrices, (curvature, outer), strict=True):
                total[np.ix_(own, own)] += 0.0 if part is None else part[shared, shared]
        loss = sum(reply.loss for reply in replies.values())
        # A round that an earlier release stored may not have asked for the scores' products.
        has_outer = all(reply.score_outer for reply in replies.values())
        return Totals(
            sent,
            loss,
            gradient,
            matrices[0] if hessian else None,
            matrices[1] if has_outer else None,
            by_site,
        )

    def surrogate_step(self, state: State, gradient: Floats, caution: float) -> Steps[Floats]:
        """Steps 4 to 6 of Algorithm 1, with sites weighted by their rows. `caution` multiplies α."""
        rows, positions = self.rows, self.layout.positions
        # The rows behind each parameter: all of them, or one site's for its own intercept.
        behind = np.zeros(gradient.size)
        for name, own in positions.items():
            behind[own] += rows[name]
        per_row = gradient / (state.weight * behind)
        precision = state.external_precision / (state.weight * np.sqrt(np.outer(behind, behind)))
        replies = yield from self._ask(
            {
                name: SolveSurrogate(
                    **self._about(state.theta[own]),
                    gradient=per_row[own].tolist(),
                    damping=caution * _DAMPING * own.size / rows[name],
                    external_precision=precision[np.ix_(own, own)].tolist() if precision.any() else None,
                )
                for name, own in positions.items()
            }
        )
        step = np.zeros(gradient.size)
        for name, reply in replies.items():
            step[positions[name]] += rows[name] * np.array(reply.step)
        return step / behind

    def _about(self, point: Floats) -> dict[str, Any]:
        design, standardised = self.agreement.design, self.layout.standardised
        return {
            "design": design,
            "standardised": standardised,
            "family": self.family,
            "point": point.tolist(),
        }

    def _ask(self, tasks: Mapping[str, Task[S]], tentative: bool = False) -> Steps[dict[str, S]]:
        replies = yield from self.sites.ask(tasks, forgiving=TOO_FAR)
        refusing = [name for name in self.sites.active if name in tasks and name not in replies]
        self._refusals.update(refusing)
        for name in refusing:
            if not tentative or self._refusals[name] > _MOST_REFUSALS:
                self.sites.leave_out(
                    name, Failure(code=self.sites.failures[name].code, columns=("the likelihood",))
                )
        if tasks.keys() - self.sites.active:
            raise SiteLostError
        if refusing:
            raise TooFarError
        return replies
