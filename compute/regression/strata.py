"""A likelihood that is the sum of its strata's."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from compute.arrays import Floats
from compute.evaluation import Evaluation, Likelihood, Order
from compute.regression.clusters import clustered_outer
from compute.regression.cox import CoxLikelihood


@dataclass(frozen=True)
class Stratified:
    strata: Sequence[Likelihood]

    def evaluate(self, beta: Floats, order: Order = 2) -> Evaluation:
        parts = [stratum.evaluate(beta, order) for stratum in self.strata]
        return Evaluation(
            sum(part.loss for part in parts),
            np.sum([part.gradient for part in parts], axis=0),
            np.sum([part.hessian for part in parts], axis=0),
        )

    def score_outer(self, beta: Floats) -> Floats:
        clustered = [s for s in self.strata if isinstance(s, CoxLikelihood) and s.clusters is not None]
        if clustered:
            # A cluster may have rows in several strata.
            codes = np.concatenate([np.asarray(stratum.clusters) for stratum in clustered])
            return clustered_outer(np.vstack([stratum.scores(beta) for stratum in clustered]), codes)
        return np.asarray(np.sum([stratum.score_outer(beta) for stratum in self.strata], axis=0))
