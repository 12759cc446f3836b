"""What follows from a fit's coefficients and their covariance alone: contrasts and joint tests."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from compute.arrays import Floats
from compute.normal import NormalEstimate
from compute.pooled.inference import Estimated, worst_excess
from compute.wald import wald_test
from coordinator.design.agreement import Agreement, find_name, match_name
from coordinator.details import StudyTest
from coordinator.inference.contrasts import by_position
from coordinator.plan import Findings, normal_row
from coordinator.plans.pooled.details import Correlation
from protocol.methods.pooled import PooledSpec
from protocol.result import Estimate
from protocol.spelling import is_baseline

_MOST_STORED = 500
"""Coefficients whose correlations a result holds."""
_ROUNDING = 1e-8
"""A smaller correlation is stored as zero, since another processor would give other digits for it."""


@dataclass(frozen=True)
class Coefficients:
    """In the data's own units."""

    names: Sequence[str]
    values: Floats
    covariance: Floats
    lost: Collection[int] = ()
    """Those that have no estimate."""
    freedom: float | None = None
    unknown: Sequence[Floats] = ()
    """As in `Estimated`. The covariance has each coefficient's own worst case, which a sum's is not."""

    @classmethod
    def of(
        cls, names: Sequence[str], transform: Floats, found: Estimated, lost: Collection[int] = ()
    ) -> "Coefficients":
        return cls(
            names,
            transform @ found.theta,
            transform @ found.covariance[:-1, :-1] @ transform.T,
            lost,
            found.freedom,
            [transform @ influence for influence in found.unknown],
        )

    def combination(self, weights: Floats) -> NormalEstimate | None:
        if weights[list(self.lost)].any() or weights[len(self.names) :].any():
            return None
        weights = weights[: len(self.names)]
        variance = max(float(weights @ self.covariance @ weights), 0.0)
        if self.unknown:
            excess = worst_excess(np.vstack([weights, np.diag(weights)]), self.unknown)
            variance = max(variance + float(excess[0] - excess[1:].sum()), 0.0)
        return NormalEstimate(float(weights @ self.values), variance**0.5, self.freedom)

    def contrast_rows(self, contrasts: Mapping[str, Floats], alpha: float) -> list[Estimate]:
        found = {name: self.combination(weights) for name, weights in contrasts.items()}
        return [
            normal_row(name, value, alpha) if value else Estimate(term=name) for name, value in found.items()
        ]

    def correlation(self) -> Correlation | None:
        if len(kept := self._estimated(range(len(self.names)))) > _MOST_STORED:
            return None
        matrix = self._correlation(kept)
        matrix[np.abs(matrix) < _ROUNDING] = 0
        return Correlation(terms=[self.names[j] for j in kept], matrix=matrix.tolist())

    def wald_tests(self, terms: Mapping[str, list[str]]) -> dict[str, StudyTest]:
        tests, places = {}, {name: j for j, name in enumerate(self.names)}
        for term, columns in terms.items():
            if kept := self._estimated([places[name] for name in columns]):
                scores = self.values[kept] / np.sqrt(self.covariance.diagonal()[kept])
                statistic, freedom, p_value = wald_test(scores, self._correlation(kept), self.freedom)
                tests[term] = StudyTest(statistic=statistic, df=freedom, p_value=p_value)
        return tests

    def _estimated(self, places: Sequence[int]) -> list[int]:
        return [j for j in places if j not in self.lost and self.covariance[j, j] > 0]

    def _correlation(self, places: list[int]) -> Floats:
        block = self.covariance[np.ix_(places, places)]
        errors = np.sqrt(block.diagonal())
        found: Floats = (block + block.T) / (2 * np.outer(errors, errors))
        return found


def contrast_weights(
    contrasts: Mapping[str, Mapping[str, float]], names: Sequence[str], agreement: Agreement | None = None
) -> dict[str, Floats]:
    """A term with one coefficient may go by its name in the formula."""

    def find(contrast: str, term: str) -> int:
        if agreement and match_name(term, names) is None and not is_baseline(term):
            term = agreement.design.names[agreement.find_one(term)]
        return find_name(term, names, f"The contrast {contrast!r} names")

    found: dict[str, Floats] = {name: np.zeros(len(names)) for name in contrasts}
    for name, by_term in contrasts.items():
        weights = by_position(name, by_term, names, partial(find, name))
        found[name][list(weights)] = list(weights.values())
    return found


def columns_by_term(agreement: Agreement) -> dict[str, list[str]]:
    """For the terms that have several."""
    names = agreement.design.names
    return {term: [names[j] for j in own] for term, own in agreement.term_columns.items() if len(own) > 1}


def with_inference(
    findings: Findings,
    spec: PooledSpec,
    contrasts: Mapping[str, Floats],
    whole: Coefficients,
    alone: Coefficients | None = None,
    agreement: Agreement | None = None,
) -> Findings:
    """`alone` is the fit without external studies."""
    details: dict[str, Any] = {"correlation": whole.correlation()}
    if agreement:
        terms = columns_by_term(agreement)
        predictor = agreement.design.model_dump(mode="json", exclude_defaults=True)
        details |= {"term_columns": terms, "wald_tests": whole.wald_tests(terms), "predictor": predictor}
    own = alone.contrast_rows(contrasts, spec.alpha) if alone else []
    return replace(
        findings,
        estimates=findings.estimates + whole.contrast_rows(contrasts, spec.alpha),
        comparisons={name: rows + own for name, rows in findings.comparisons.items()},
        details=findings.details.model_copy(update=details),
    )
