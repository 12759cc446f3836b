"""How numbers and names are written: coefficients as they are or as ratios, and with even precision."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from protocol.result import Estimate
from protocol.wording import listing

_LARGEST_LOG = 709.0
_MOST_DECADES = 300
_DECIMALS = 3
_MOST_DECIMALS = 9


@dataclass(frozen=True)
class Display:
    """An estimate and the ends of its interval always have the same decimals."""

    level: str
    """Such as 95%."""
    ratio_of: str | None = None
    """Odds, rate or hazard."""

    @property
    def name(self) -> str:
        return f"{self.ratio_of} ratio" if self.ratio_of else "estimate"

    def number(self, coefficient: float | None, like: Estimate | None = None) -> str:
        """With the decimals of the row that it is `like`."""
        if coefficient is None:
            return ""
        if like and like.lower is not None and like.upper is not None:
            return self._text(coefficient, self._form(like.lower, like.upper))
        if not self.ratio_of:
            return f"{coefficient:.4g}"
        return self._text(coefficient, self._form(*sorted([0, coefficient])))

    def point(self, row: Estimate) -> str:
        return self.number(row.estimate, row)

    def error(self, row: Estimate) -> str:
        """The standard error, with two digits at least."""
        return f"{row.se:#.2g}" if row.se and row.se < 0.01 else self.number(row.se, row)

    def ends(self, lower: float, upper: float) -> list[str]:
        return [self._text(end, self._form(lower, upper)) for end in (lower, upper)]

    def span(self, lower: float, upper: float) -> str:
        return f"[{', '.join(self.ends(lower, upper))}]"

    def interval(self, row: Estimate) -> str:
        if row.lower is not None and row.upper is not None:
            return self.span(row.lower, row.upper)
        return "not estimable" if row.estimate is None else ""

    def cell(self, row: Estimate) -> str:
        return f"{self.point(row)} {self.interval(row)}".strip()

    def bracket(self, row: Estimate, more: str = "") -> str:
        """What follows an estimate in a sentence."""
        if row.lower is None or row.upper is None:
            return ""
        return f" ({self.level} confidence interval {' to '.join(self.ends(row.lower, row.upper))}{more})"

    def _text(self, coefficient: float, form: str) -> str:
        """A ratio beyond what a float can hold is given as a bound, and not as infinite or zero."""
        if self.ratio_of and abs(coefficient) > _MOST_DECADES * math.log(10):
            return f">1e+{_MOST_DECADES}" if coefficient > 0 else f"<1e-{_MOST_DECADES}"
        return format(self._shown(coefficient), form)

    def _shown(self, coefficient: float) -> float:
        if not self.ratio_of:
            return coefficient
        return math.exp(coefficient) if coefficient < _LARGEST_LOG else math.inf

    def _form(self, lower: float, upper: float) -> str:
        """Three decimals as a rule. A narrow interval needs more, and a wide difference fewer."""
        low, high = self._shown(lower), self._shown(upper)
        least, most, null = (1e-6, 1e6, 1) if self.ratio_of else (-1e15, 1e15, 0)
        if not least < low <= high < most:
            return ".2e"
        if (width := high - low) <= 1e-15 * abs(high):
            return f".{_DECIMALS}f" if self.ratio_of else ".4g"
        step = min(width / 2, low / 5) if self.ratio_of else width / 10
        decimals = max(_DECIMALS, -math.floor(math.log10(step)))
        if not self.ratio_of and width >= 10:
            decimals = int(width < 100)
        if decimals > _MOST_DECIMALS and max(-low, high) < 1e-4:
            return ".3e"
        # An end that is printed as no effect would hide that the interval excludes that.
        while decimals < _MOST_DECIMALS and 0 < max(low - null, null - high) < 0.1**decimals / 2:
            decimals += 1
        return f".{decimals}f"


def counted(count: int, noun: str) -> str:
    plural = f"{noun[:-1]}ies" if noun.endswith("y") else f"{noun}s"
    return f"{count:,} {noun if count == 1 else plural}"


def all_of(conditions: Sequence[str]) -> str:
    """`(a or b) and c`, since without the brackets it would be read as `a or (b and c)`."""
    bracketed = [
        f"({text})" if len(conditions) > 1 and re.search(r"(?i)\bor\b|\|", text) else text
        for text in conditions
    ]
    return listing(bracketed, len(bracketed))


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def printable(text: str) -> str:
    """Names come from users, and a control character in one must not reach a terminal or a file."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "\ufffd" for c in text)
