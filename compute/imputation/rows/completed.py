"""A sample in several completions, and the likelihood and fit that are combined over them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from compute.arrays import Bools, Floats
from compute.evaluation import Evaluation, Likelihood
from compute.imputation.rubin import between_variance
from compute.regression.failure import FitFailure
from compute.regression.fit import Fit, fit_model
from compute.regression.likelihoods import likelihood
from compute.regression.sample import Sample


@dataclass(frozen=True)
class Completed:
    first: Sample
    incomplete: Bools
    fillings: Sequence[Floats]
    """For each imputation, the design's `incomplete` rows."""

    def samples(self) -> Iterator[Sample]:
        for filling in self.fillings:
            x = self.first.x.copy(order="F")
            x[self.incomplete] = filling
            yield replace(self.first, x=x)

    def imputed_rows(self) -> Iterator[Sample]:
        rest = self.first.rows(self.incomplete)
        return (replace(rest, x=filling) for filling in self.fillings)


@dataclass(frozen=True)
class MeanLikelihood:
    """The mean of the imputations' likelihoods. To first order its optimum is the mean of theirs."""

    shared: Sequence[Likelihood]
    """Of the complete rows, if the likelihood is a sum over rows."""
    own: Sequence[Likelihood]

    @classmethod
    def of(cls, family: str, completed: Completed) -> "MeanLikelihood":
        if family == "cox" or not completed.incomplete.any():
            return cls([], [likelihood(family, sample) for sample in completed.samples()])
        shared = likelihood(family, completed.first.rows(~completed.incomplete))
        return cls([shared], [likelihood(family, sample) for sample in completed.imputed_rows()])

    def evaluate(self, beta: Floats) -> tuple[Evaluation, Floats]:
        """Also (1 + 1/m)·B of the gradients. Between two inverse Hessians it is that of the estimates."""
        values = [part.evaluate(beta, 2) for part in (*self.own, *self.shared)]
        mean = Evaluation(
            float(self._weights @ [value.loss for value in values]),
            self._weights @ (gradients := np.array([value.gradient for value in values])),
            np.tensordot(self._weights, [value.hessian for value in values], 1),
        )
        return mean, _between(gradients[: len(self.own)])

    def score_outer(self, beta: Floats) -> Floats:
        return np.tensordot(self._weights, [part.score_outer(beta) for part in (*self.own, *self.shared)], 1)

    @property
    def _weights(self) -> Floats:
        return np.array([1 / len(self.own)] * len(self.own) + [1.0] * len(self.shared))


def mean_fit(family: str, completed: Completed) -> tuple[Fit, Floats]:
    """The means of the imputations' estimates and covariances, and (1 + 1/m)·B of the estimates.

    A column that one imputation cannot estimate is lost to all.
    """
    fits = [fit_model(family, sample) for sample in completed.samples()]
    lost = {column: cause for fit in fits for column, cause in fit.lost.items()}
    kept = np.array([column not in lost for column in range(completed.first.x.shape[1])])
    if not kept.any():
        raise FitFailure("separation", tuple(sorted(lost)))
    estimates, both = np.array([fit.coefficients for fit in fits]) * kept, np.outer(kept, kept)
    model = np.mean([fit.model_covariance for fit in fits], axis=0) * both
    robust = np.mean([fit.robust_covariance for fit in fits], axis=0) * both
    return Fit(estimates.mean(axis=0), model, robust, lost), _between(estimates)


def _between(values: Floats) -> Floats:
    """Rows that have no gaps have one completion."""
    return between_variance(values) if len(values) > 1 else np.zeros((values.shape[1],) * 2)
