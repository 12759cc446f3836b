"""The last round: average the primary site's scores over the external rows, and join the two parts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from compute.arrays import Floats
from compute.normal import NormalEstimate
from compute.transport.estimate import Moments, for_everyone, for_external, mixture, pool
from coordinator.plan import Sites, Steps
from coordinator.plans.transport.baseline import Baseline
from protocol.methods.transport import MOST_SCORES, ArmFits, CrossFitPrimary, CrossFits, SummariseScores


@dataclass(frozen=True)
class Parts:
    """What one cross-fitting's estimate of one quantity is made of."""

    primary: Moments
    score: Floats
    live: Sequence[Moments]
    """Of the score, at each live external site."""
    tables: Sequence[Baseline]
    combined: bool

    def estimate(self) -> NormalEstimate:
        external = pool([*(table.moments(self.score) for table in self.tables), *self.live])
        return (for_everyone if self.combined else for_external)(self.primary, external)

    def mixed(self, other: "Parts", difference: "Parts", a: float, b: float) -> "Parts":
        """Those of a·self + b·other."""
        return replace(
            self,
            primary=mixture(self.primary, other.primary, difference.primary, a, b),
            score=a * self.score + b * other.score,
            live=[mixture(*own, a, b) for own in zip(self.live, other.live, difference.live, strict=True)],
        )


def join(
    task: CrossFitPrimary, fits: CrossFits, tables: Sequence[Baseline], live: Sites
) -> Steps[list[list[Parts]]]:
    """For the estimate, and then for any arms' means, the parts of each repeat."""
    quantities: list[CrossFits | ArmFits] = [fits, *(fits.by_arm or ())]
    terms = [Moments(fits.rows, own.mean, own.variance) for found in quantities for own in found.terms]
    scores = [score for found in quantities for score in found.scores]
    by_site: dict[str, list[Moments]] = {name: [] for name in live.active}
    for start in range(0, len(scores), MOST_SCORES):
        replies = yield from live.ask_all(
            SummariseScores(
                design=task.design.without_outcome(),
                standardised=task.standardised,
                columns=task.columns,
                smooth=task.smooth,
                scores=scores[start : start + MOST_SCORES],
            )
        )
        for name, reply in replies.items():
            by_site[name] += [Moments(reply.rows, own.mean, own.variance) for own in reply.moments]
    parts = [
        Parts(primary, np.array(score), external, tables, task.combined)
        for primary, score, *external in zip(terms, scores, *by_site.values(), strict=True)
    ]
    return [parts[start : start + task.repeats] for start in range(0, len(parts), task.repeats)]
