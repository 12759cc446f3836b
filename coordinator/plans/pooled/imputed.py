"""A pooled fit that imputes. Its objective is the mean of the imputations', so it takes no more rounds."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np

from compute.arrays import Floats
from compute.pooled.inference import Estimated
from compute.pooled.objective import Totals
from coordinator.imputation.rounds import Imputation
from coordinator.plan import Findings, Steps
from coordinator.plans.pooled.members import Members
from protocol.methods.imputation import EvaluateImputed, ImputedLikelihood
from protocol.methods.pooled import EvaluateLikelihood, LikelihoodValue
from protocol.methods.tasks import S, Task


@dataclass(frozen=True, kw_only=True)
class ImputingMembers(Members):
    imputation: Imputation
    _between: dict[str, Floats] = field(default_factory=dict)
    """Each site's, from the latest round."""

    @property
    def rows(self) -> dict[str, int]:
        return {name: self.imputation.rows(name) for name in self.layout.positions}

    def evaluate(
        self, theta: Floats, hessian: bool = False, score_outer: bool = False, tentative: bool = False
    ) -> Steps[Totals]:
        """The sites impute independently, so the variances between their imputations add up."""
        totals = yield from super().evaluate(theta, hessian, score_outer, tentative)
        between = np.zeros((theta.size, theta.size))
        for name, own in self.layout.positions.items():
            between[np.ix_(own, own)] += self._between[name]
        by_site = {name: self._with_spread(name, sums) for name, sums in totals.by_site.items()}
        return replace(totals, between=between, by_site=by_site)

    def noted(self, findings: Findings, total: Estimated, within: Estimated) -> Findings:
        transform = self.layout.transform
        whole, part = ((transform @ f.covariance[:-1, :-1] * transform).sum(axis=1) for f in (total, within))
        self.imputation.shares = dict(
            zip(self.layout.names, np.clip(1 - part / whole, 0, 1).tolist(), strict=True)
        )
        return self.imputation.noted(findings)

    def _with_spread(self, name: str, sums: Totals) -> Totals:
        """The test of agreement reads a site's variance here, and must not take imputing for differing."""
        noise = 2 * sums.loss / self.imputation.rows(name) if self.family == "gaussian" else 1.0
        within = noise * sums.matrix if sums.score_outer is None else sums.score_outer
        return replace(sums, score_outer=within + self._between[name])

    def _ask(self, tasks: Mapping[str, Task[S]], tentative: bool = False) -> Steps[dict[str, S]]:
        asked = {name: self._imputing(name, cast(EvaluateLikelihood, task)) for name, task in tasks.items()}
        replies = yield from super()._ask(asked, tentative)
        self._between.update({name: np.array(reply.between) for name, reply in replies.items()})
        return {name: cast(S, self._plain(name, reply)) for name, reply in replies.items()}

    def _imputing(self, name: str, task: EvaluateLikelihood) -> EvaluateImputed:
        return EvaluateImputed(
            design=task.design,
            standardised=task.standardised,
            family=task.family,
            point=task.point,
            score_outer=task.score_outer,
            **self.imputation.settings(name),
        )

    def _plain(self, name: str, reply: ImputedLikelihood) -> LikelihoodValue:
        """With the complete rows, by which `evaluate` sees that the data have not changed."""
        return LikelihoodValue.model_construct(
            rows=reply.rows - self.imputation.added[name].rows,
            loss=reply.loss,
            gradient=reply.gradient,
            hessian=reply.hessian,
            score_outer=reply.score_outer,
        )
