"""What every likelihood offers to a solver."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from compute.arrays import Floats

Order = Literal[0, 1, 2]


@dataclass(frozen=True)
class Evaluation:
    """A loss, its gradient (p,) and its Hessian (p, p). Derivatives above the order asked for are zeros."""

    loss: float
    gradient: Floats
    hessian: Floats


def total(parts: Sequence[Evaluation]) -> Evaluation:
    gradients, hessians = [part.gradient for part in parts], [part.hessian for part in parts]
    return Evaluation(
        math.fsum(part.loss for part in parts), np.sum(gradients, axis=0), np.sum(hessians, axis=0)
    )


class Likelihood(Protocol):
    """A negative log-likelihood summed over rows, so that sites' values add up to the pooled one."""

    def evaluate(self, beta: Floats, order: Order = 2) -> Evaluation:
        """The loss at beta (p,), with its derivatives up to `order`."""

    def score_outer(self, beta: Floats) -> Floats:
        """Σ uᵢuᵢ' (p, p) over the rows' scores uᵢ: the middle of the sandwich covariance."""
