"""Warn where the rows that are dropped for a missing value differ in their outcome."""

import math
from collections.abc import Mapping
from statistics import NormalDist

from coordinator.plan import Sites
from protocol.methods.design import GAP_SCORE_NOISE, DesignFacts
from protocol.wording import quoted

CODE = "missing_depends_on_outcome"
_LEVEL = 0.01
_SPREAD = math.sqrt(1 + GAP_SCORE_NOISE**2 + 1 / 12)
"""Of a score that is blurred, and rounded to a whole number."""


def warn_of_dependence(facts: Mapping[str, DesignFacts], sites: Sites) -> None:
    if columns := dependent_columns(facts):
        sites.warn(
            CODE,
            f"The missing values of {quoted(columns)} depend on the outcome, even allowing for the other "
            "covariates. Using only the complete rows may then bias the estimates, and the intervals may "
            "miss the true value. In `pooled`, `rifl` and `meta`, set `missing` to 'impute'.",
        )


def dependent_columns(facts: Mapping[str, DesignFacts]) -> list[str]:
    """Half of the level is for a leaning that the sites share (Stouffer's test), and half for one site's."""
    scores: dict[str, list[tuple[int, int]]] = {}
    for fact in facts.values():
        for name, score in fact.gap_scores.items():
            scores.setdefault(name, []).append((score, max(fact.dropped, 1)))

    def is_dependent(own: list[tuple[int, int]]) -> bool:
        shared = sum(score * math.sqrt(gaps) for score, gaps in own) / math.sqrt(sum(gaps for _, gaps in own))
        largest = max(abs(score) for score, _ in own)
        return min(_p_value(shared), len(own) * _p_value(largest)) < _LEVEL / (2 * len(scores))

    return [name for name in sorted(scores) if is_dependent(scores[name])]


def _p_value(score: float) -> float:
    return 2 * NormalDist().cdf(-abs(score) / _SPREAD)
