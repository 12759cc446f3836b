"""The job `meta`."""

from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from protocol.formula.families import check_outcome_form
from protocol.methods.fit import Family, Variance
from protocol.methods.imputation import Imputing
from protocol.methods.rifl import Study
from protocol.methods.sampling import Sampled
from protocol.methods.spec import FormulaText, Guide, Spec, require_distinct, require_site_limit

_FOR_ROWS = ("family", "formula", "tau", "terms", "cluster", "weights", "variance", "levels")


class MetaSpec(Imputing, Sampled, Spec):
    """A random-effects meta-analysis of the sites' own regressions, or of published estimates."""

    guide = Guide(
        title="Random-effects meta-analysis",
        question="What is the average effect when all sites differ a little, and what might a new site see?",
        assumption="the sites' true effects are like independent draws from one normal distribution",
        citation="Random effects by restricted maximum likelihood, with Hartung and Knapp's interval.",
        example={"family": "binomial", "formula": "readmitted ~ age + diabetes + treated", "studies": []},
    )

    method: Literal["meta"] = "meta"
    family: Family | None = None
    """The kind of regression that each site fits."""
    formula: FormulaText | None = None
    """Such as outcome ~ age + C(region), or Surv(time, event) ~ age for `cox`."""
    tau: float | None = Field(None, gt=0, lt=1)
    """The quantile, for the family `quantile`. The default is the median."""
    terms: list[str] | None = None
    """By default, all coefficients."""
    variance: Variance | None = None
    """By default `robust` for the families `poisson` and `quantile`, and `model` for the others."""
    studies: list[Study] = Field(default_factory=list)
    """In place of `family` and `formula`, two or more published estimates. Give a ratio's logarithm."""

    @property
    def own_sites(self) -> list[str] | None:
        return [study.name for study in self.studies] or None

    @field_validator("studies", mode="before")
    @classmethod
    def _refuse_too_many(cls, studies: Any) -> Any:
        require_site_limit(len(studies) if isinstance(studies, list) else 0)
        return studies

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.studies:
            require_distinct(study.name for study in self.studies)
            if stray := [name for name in _FOR_ROWS if getattr(self, name)]:
                raise ValueError(f"`{stray[0]}` is for sites' rows, and has no meaning with `studies`")
            return self
        if self.family is None or self.formula is None:
            lacking = "family" if self.family is None else "formula"
            raise ValueError(f"`{lacking}` is needed, unless the job lists published `studies`")
        check_outcome_form(self.family, self.formula)
        if self.tau is not None and self.family != "quantile":
            raise ValueError("`tau` belongs to the family 'quantile'")
        if self.terms == []:
            raise ValueError("`terms` is empty, so there is nothing to estimate")
        return self
