"""Whether a result's coefficients are shown as they are, or as ratios."""

import math
from dataclasses import dataclass

from protocol.result import Estimate

_LARGEST_LOG = 709.0


@dataclass(frozen=True)
class Display:
    level: str
    """Such as 95%."""
    ratio_of: str | None = None
    """Odds, rate or hazard."""

    @property
    def name(self) -> str:
        return f"{self.ratio_of} ratio" if self.ratio_of else "estimate"

    def number(self, coefficient: float | None) -> str:
        if coefficient is None:
            return ""
        if not self.ratio_of:
            return f"{coefficient:.4g}"
        # A ratio near 1, as for one more dollar, needs more digits to show at all.
        near = 1e-12 < abs(coefficient) < 1e-3
        digits = 1 + (coefficient > 0) - math.floor(math.log10(abs(coefficient))) if near else 4
        return f"{math.exp(coefficient) if coefficient < _LARGEST_LOG else math.inf:#.{digits}g}".rstrip(".")

    def span(self, lower: float, upper: float) -> str:
        return f"[{self.number(lower)}, {self.number(upper)}]"

    def interval(self, row: Estimate) -> str:
        if row.lower is not None and row.upper is not None:
            return self.span(row.lower, row.upper)
        return "not estimable" if row.estimate is None else ""


def is_baseline(term: str) -> bool:
    return term == "Intercept" or term.startswith("Intercept[")
