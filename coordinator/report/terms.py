"""What a result's terms are called and what they measure: the part of a report that all others build on."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Generic, TypeVar, cast

from coordinator.details import DesignDetails, Details
from coordinator.report.display import Display
from protocol.formula.naming import factors_of, is_about, without_level
from protocol.methods.registry import SPECS
from protocol.result import Estimate, Result, SiteReport
from protocol.spelling import is_baseline
from protocol.wording import did_you_mean, quoted

D = TypeVar("D", bound=Details)

_RATIOS = {"binomial": "odds", "poisson": "rate", "cox": "hazard"}


class Terms(Generic[D]):
    details_type: ClassVar[type[Details]] = Details
    is_regression: ClassVar[bool] = True
    """If not, the estimates are no coefficients, and never shown as ratios."""

    def __init__(self, result: Result) -> None:
        self.result = result
        self.job: dict[str, Any] = result.provenance.spec
        self.details = cast(D, self.details_type.model_validate(result.details))
        self.guide = SPECS[result.method].guide if result.method in SPECS else None

    @cached_property
    def display(self) -> Display:
        ratio_of = _RATIOS.get(self.job.get("family", "")) if self.is_regression else None
        return Display(f"{100 * (1 - self.job['alpha']):.10g}%", ratio_of)

    def display_of(self, row: Estimate) -> Display:
        return self.display

    @property
    def design(self) -> DesignDetails | None:
        return getattr(self.details, "design", None)

    @property
    def used_sites(self) -> list[SiteReport]:
        """Those whose rows count. A published study has none, whatever its size."""
        sites = self.result.sites if self.result.provenance.rounds else ()
        return [site for site in sites if site.status == "used" and site.n]

    def events(self) -> Mapping[str, int]:
        """By site. Empty if the outcome is no event, or the result is from before they were kept."""
        known = self.design.events if self.design else {}
        return {site.name: known[site.name] for site in self.used_sites if site.name in known}

    def spline_of(self, row: Estimate) -> str | None:
        """The spline that a coefficient belongs to. Such a coefficient means nothing by itself."""
        knots = self.design.knots if self.design else ()
        return next((label for label in knots if f"{label}[" in row.term), None)

    def label(self, term: str) -> str:
        """`ward (b vs a)` for `ward[T.b]`, and `age where ward = a` for `ward[a]:age`."""
        compared, within = self.parts(term)
        text = " where ".join(filter(None, [" × ".join(compared), " and ".join(within)]))
        is_unmarked = self.display.ratio_of and self.compares_nothing(term) and not is_baseline(term)
        return f"{text} ({self.display.ratio_of}, not a ratio)" if is_unmarked else text

    def parts(self, term: str) -> tuple[list[str], list[str]]:
        """In words: what a coefficient compares, and the levels within which it does so."""
        design = self.design
        if not design or term not in design.terms or term in design.levels:
            return [term], []
        compared, within = [], []
        for factor in factors_of(term):
            name = without_level(factor)
            column = name[2:-1] if name.startswith("C(") and name not in design.levels else name
            levels, level = design.levels.get(column, []), factor[len(name) + 1 : -1]
            if levels and level.startswith("T."):
                compared.append(f"{column} ({level[2:]} vs {levels[0]})")
            elif level in levels and self.is_regression:
                within.append(f"{column} = {level}")
            else:
                compared.append(factor)
        return compared, within

    def compares_nothing(self, term: str) -> bool:
        """A baseline, a level in a model without an intercept, or a contrast that adds to one of those."""

        def is_level(name: str) -> bool:
            return is_baseline(name) or not self.parts(name)[0]

        weights = (self.job.get("contrasts") or {}).get(term) or {term: 1}
        return math.isclose(sum(weight for name, weight in weights.items() if is_level(name)), 1)

    def rows_about(self, name: str) -> list[Estimate]:
        if is_about(self.job.get("treatment") or "", name):
            return self.result.estimates
        return [row for row in self.result.estimates if is_about(row.term, name)]

    def exposed(self) -> list[Estimate]:
        """The rows of the job's `exposure`, in its order."""
        names = self.job.get("exposure") or ()
        return list({row.term: row for name in names for row in self.rows_about(name)}.values())

    def exposure_doubt(self) -> str | None:
        if not (unknown := [name for name in self.job.get("exposure") or () if not self.rows_about(name)]):
            return None
        terms = [row.term for row in self.result.estimates]
        hint = did_you_mean(unknown[0], terms) or f" It has {quoted(terms)}."
        return f"The job's `exposure` names {quoted(unknown)}, for which the result has no term.{hint}"

    def ordered_terms(self) -> list[Estimate]:
        """The exposure, then the rest in the model's order. Baselines count only if they are all there is."""
        slopes = (row for row in self.result.estimates if not is_baseline(row.term))
        return list({row.term: row for row in (*self.exposed(), *slopes)}.values()) or self.result.estimates

    def measure(self) -> str:
        """What an estimate is."""
        if self.display.ratio_of or not self.is_regression or not self.design:
            return self.display.name
        return f"difference in the {self.centre()}"

    def baseline_name(self) -> str:
        return f"baseline {self.display.ratio_of or ''}".strip()

    def measure_of(self, rows: list[Estimate]) -> str:
        is_level = self.is_regression and all(self.compares_nothing(row.term) for row in rows)
        return self.baseline_name() if is_level else self.measure()

    def centre(self) -> str:
        """What of the outcome a linear model describes."""
        return quantile_name(self.job.get("tau")) if self.job.get("family") == "quantile" else "mean"


def quantile_name(tau: float | None) -> str:
    return "median" if tau in (None, 0.5) else f"{tau} quantile"
