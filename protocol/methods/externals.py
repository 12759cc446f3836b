"""Studies outside the analysis's own rows: a live site's one-time fit, or published regression figures."""

import math
from collections.abc import Iterable
from typing import Annotated, Any, Self

from pydantic import Discriminator, Field, PositiveFloat, PositiveInt, model_validator

from protocol.base import Matrix, has_shape
from protocol.methods.explained import Explained
from protocol.methods.spec import Label, SiteName
from protocol.wording import quoted


class LiveStudy(Explained):
    site: SiteName
    terms: Annotated[list[str], Field(min_length=1)] | None = None
    """The terms that it gives. By default all but the intercept."""

    @property
    def name(self) -> str:
        return self.site


class PublishedStudy(Explained):
    """Either `coefficients` with `covariance` or `se`, or `ratios`."""

    name: Label
    coefficients: dict[str, float] | None = None
    covariance: Matrix | None = None
    """In the order of `coefficients`."""
    se: dict[str, PositiveFloat] | list[PositiveFloat] | None = None
    ratios: dict[str, tuple[PositiveFloat, PositiveFloat, PositiveFloat]] | None = None
    """Odds, rate or hazard ratios as papers print them: the estimate, then its lower and upper limit."""
    level: float = Field(0.95, gt=0.5, lt=1)
    """The confidence level of the limits in `ratios`."""
    n: PositiveInt | None = None

    @property
    def estimates(self) -> dict[str, float]:
        return self.coefficients or {
            term: math.log(figures[0]) for term, figures in (self.ratios or {}).items()
        }

    @property
    def variance_fields(self) -> list[str]:
        return [field for field in ("covariance", "se", "ratios") if getattr(self, field) is not None]

    def _check_no_variance(self) -> None:
        raise self._incomplete()

    def _incomplete(self) -> ValueError:
        return ValueError(
            f"{self.name!r} needs `coefficients` with either `covariance` or `se`, or `ratios` alone"
        )

    @model_validator(mode="after")
    def _check_figures(self) -> Self:
        given = self.variance_fields
        if len(given) > 1 or not self.estimates or (self.coefficients is None) != (given == ["ratios"]):
            raise self._incomplete()
        if not given:
            self._check_no_variance()
        terms = list(self.estimates)
        if self.covariance is not None and not has_shape(self.covariance, len(terms), len(terms)):
            raise ValueError(
                f"the covariance of {self.name!r} must be {len(terms)} by {len(terms)}, for {quoted(terms)}"
            )
        if self.se is not None and (
            len(self.se) != len(terms) or (isinstance(self.se, dict) and self.se.keys() != set(terms))
        ):
            raise ValueError(f"`se` of {self.name!r} needs one value for each of {quoted(terms)}")
        for term, (estimate, lower, upper) in (self.ratios or {}).items():
            if not lower <= estimate <= upper or lower == upper:
                raise ValueError(f"the ratio for {term!r} in {self.name!r} must be [estimate, lower, upper]")
        return self


def _origin(entry: Any) -> str:
    return "live" if ("site" in entry if isinstance(entry, dict) else hasattr(entry, "site")) else "published"


BY_ORIGIN = Discriminator(_origin)
"""Tells the two apart in a union tagged `live` and `published`, so that an error speaks of one form only."""


def live_sites(studies: Iterable[object]) -> list[str]:
    return [site for study in studies if (site := getattr(study, "site", None))]
