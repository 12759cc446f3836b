"""A function such as exp(a + b) only rescales a + b. The sites vote on that, and the ends are rescaled."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from compute.subsets.union import disjoint_pieces
from coordinator.inference.coefficient_functions import CoefficientFunction
from coordinator.plans.rifl.details import Ends, LadderRung, TermVote
from protocol.formula.nodes import column
from protocol.result import Estimate


@dataclass(frozen=True)
class Rescaling:
    steps: tuple[CoefficientFunction, ...]
    """Single operations on one number, from the innermost out. Each is monotone on either side of zero."""

    @classmethod
    def split(cls, function: CoefficientFunction) -> tuple["Rescaling", CoefficientFunction]:
        """And what it is applied to: a coefficient, or the last operation that joins two."""
        node, steps = function.node, list[CoefficientFunction]()
        while len(varying := [arg for arg in node.args if arg.sources]) == 1:
            steps.insert(0, CoefficientFunction(node.replaced(varying[0], column("u")), {"u": 0}))
            node = varying[0]
        return cls(tuple(steps)), replace(function, node=node)

    def image(self, lower: float, upper: float) -> Ends | None:
        """None if the function has a pole, or no value, somewhere between the two."""
        for step in self.steps:
            points = [lower, upper, *([0.0] if lower < 0 < upper else [])]
            values = [float(step.at(np.array([point])).value) for point in points]
            if not all(map(math.isfinite, values)):
                return None
            lower, upper = min(values), max(values)
        return lower, upper

    def row(self, row: Estimate) -> Estimate:
        if not self.steps or row.estimate is None or row.lower is None or row.upper is None:
            return row
        ends, middle = self.image(row.lower, row.upper), self.image(row.estimate, row.estimate)
        if not ends or not middle:
            return Estimate(term=row.term)
        return Estimate(term=row.term, estimate=middle[0], lower=ends[0], upper=ends[1])

    def vote(self, vote: TermVote) -> TermVote:
        """It draws no conclusion, since zero need not mean no effect."""
        ranges = vote.monte_carlo and self._images([vote.monte_carlo.lower, vote.monte_carlo.upper])
        # A square can fold one piece onto another.
        pieces = disjoint_pieces(*np.transpose(self._images(vote.pieces)))
        changes = {
            "pieces": [(piece.lower, piece.upper) for piece in pieces],
            "conservative": vote.conservative and self.image(*vote.conservative),
            "monte_carlo": vote.monte_carlo.model_copy(update={"lower": ranges[0], "upper": ranges[1]})
            if vote.monte_carlo and ranges and len(ranges) == 2
            else None,
            "ladder": [found for rung in vote.ladder if (found := self._rung(rung))],
            "most_differing": None,
            "conclusion": None,
        }
        return vote.model_copy(update=changes)

    def _images(self, spans: Iterable[Ends]) -> list[Ends]:
        return sorted(found for span in spans if (found := self.image(*span)))

    def _rung(self, rung: LadderRung) -> LadderRung | None:
        if rung.lower is None or rung.upper is None:
            return rung
        ends = self.image(rung.lower, rung.upper)
        return LadderRung(differing=rung.differing, lower=ends[0], upper=ends[1]) if ends else None
