"""How well predicted log odds match a binary outcome, from the rows or from a histogram of them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from compute.arrays import Floats
from compute.evaluation import Evaluation
from compute.newton import minimise
from compute.normal import NormalEstimate
from protocol.methods.validate import SCORE_CELLS, SCORE_STEP

SCORE_GRID = SCORE_STEP * (np.arange(SCORE_CELLS) - SCORE_CELLS // 2)
_MOST_STEPS = 100


@dataclass(frozen=True)
class Measured:
    value: NormalEstimate
    by_event: Floats
    by_other: Floats
    """How far one more row at each score would move the value, with the event and without."""


@dataclass(frozen=True)
class Scored:
    """At each of the rising `scores`, the rows with the event and the others. A figure may be None."""

    scores: Floats
    events: Floats
    others: Floats

    def auc(self) -> Measured | None:
        """Mann and Whitney's, with a tie as a half, and DeLong's variance."""
        cases, controls = self.events.sum(), self.others.sum()
        if min(cases, controls) < 0.5:
            return None
        beaten = (np.cumsum(self.others) - self.others / 2) / controls
        beating = 1 - (np.cumsum(self.events) - self.events / 2) / cases
        area = float(self.events @ beaten / cases)
        by_event, by_other = (beaten - area) / cases, (beating - area) / controls
        variance = self.events @ by_event**2 * cases / max(cases - 1, 1)
        variance += self.others @ by_other**2 * controls / max(controls - 1, 1)
        return Measured(NormalEstimate(area, math.sqrt(variance)), by_event, by_other)

    def brier(self) -> NormalEstimate:
        """The mean of (outcome − risk)²."""
        rows, missed, feared = self._rows.sum(), (1 - self._risks) ** 2, self._risks**2
        mean = float(self.events @ missed + self.others @ feared) / rows
        squares = self.events @ (missed - mean) ** 2 + self.others @ (feared - mean) ** 2
        return NormalEstimate(mean, math.sqrt(squares / (rows * max(rows - 1, 1))))

    def calibration_intercept(self) -> Measured | None:
        """That of a logistic regression with the score as its offset: 0 if the mean risk is right."""
        if not (self.events.any() and self.others.any()):
            return None
        return self._last_coefficient(np.ones((1, self.scores.size)), self.scores, np.zeros(1))

    def calibration_slope(self) -> Measured | None:
        """That of a logistic regression on the score. Below 1, the risks are too extreme."""
        with_event, without = self.scores[self.events > 0], self.scores[self.others > 0]
        if not (
            with_event.size and without.size and with_event[0] < without[-1] and without[0] < with_event[-1]
        ):
            return None
        centred = self.scores - np.average(self.scores, weights=self._rows)
        spread = math.sqrt(np.average(centred**2, weights=self._rows))
        columns = np.array([np.ones(centred.size), centred / spread])
        start = np.array([math.log(self.events.sum() / self.others.sum()), 0.0])
        return self._last_coefficient(columns, 0.0, start, 1 / spread)

    def _last_coefficient(
        self, columns: Floats, offset: Floats | float, start: Floats, unit: float = 1.0
    ) -> Measured | None:
        def evaluate(point: Floats) -> Evaluation:
            eta = point @ columns + offset
            risks = expit(eta)
            loss = self._rows @ (np.maximum(eta, 0) + np.log1p(np.exp(-np.abs(eta)))) - self.events @ eta
            curvature = (columns * (self._rows * risks * (1 - risks))) @ columns.T
            return Evaluation(float(loss), columns @ (self._rows * risks - self.events), curvature)

        found = minimise(evaluate, start, _MOST_STEPS)
        if not found.converged or np.linalg.eigvalsh(found.evaluation.hessian)[0] < 1e-9:
            return None
        row, risks = np.linalg.inv(found.evaluation.hessian)[-1], expit(found.point @ columns + offset)
        pull = unit * row @ columns
        value = NormalEstimate(unit * float(found.point[-1]), unit * math.sqrt(row[-1]))
        return Measured(value, pull * (1 - risks), -pull * risks)

    @cached_property
    def _rows(self) -> Floats:
        return self.events + self.others

    @cached_property
    def _risks(self) -> Floats:
        risks: Floats = expit(self.scores)
        return risks
