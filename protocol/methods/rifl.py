"""The jobs `rifl` and `rifl_summaries`."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    ConfigDict,
    Discriminator,
    Field,
    SerializerFunctionWrapHandler,
    Tag,
    field_validator,
    model_serializer,
    model_validator,
)

from protocol.base import Handwritten
from protocol.errors import LimitError
from protocol.formula.families import check_outcome_form
from protocol.formula.parser import parse_formula
from protocol.formula.smooth import Functions
from protocol.limits import MAX_RESAMPLED_PAIRS, MAX_RESAMPLES, MAX_SITES, MAX_STUDIES
from protocol.methods.externals import PublishedStudy
from protocol.methods.fit import Family, Variance
from protocol.methods.imputation import Imputing
from protocol.methods.sampling import Sampled
from protocol.methods.spec import (
    Contrasts,
    FormulaText,
    Guide,
    Label,
    Spec,
    require_distinct,
    require_site_limit,
)
from protocol.wording import quoted

CITATION = "Guo, Li, Han and Cai. Robust Inference for Federated Meta-Learning."
_LARGEST = 1e100
_PENALISED = {"lasso": ("gaussian", "binomial"), "adaptive_lasso": ("gaussian", "binomial", "cox")}


class VotingSpec(Spec):
    majority: float = Field(0.5, ge=0.5, lt=1)
    """More than this share of the sites is taken to have the same model."""
    resamples: int = Field(500, ge=100, le=MAX_RESAMPLES)
    """For the `resampling` interval. More make it depend less on the seed."""
    interval: Literal["guaranteed", "resampling"] = "guaranteed"
    """`guaranteed` is valid whenever most sites agree. `resampling` is the paper's, and may be too narrow."""
    majority_of: Literal["sites", "rows"] = "sites"
    """With `rows`, the sites that share the model must hold most of the patients, however few they are."""

    voters_name: ClassVar[str] = "sites"

    @model_validator(mode="after")
    def _check_majority(self) -> Self:
        if self.majority_of == "rows" and self.interval == "resampling":
            raise ValueError(
                "the `resampling` interval counts sites, so `majority_of` = 'rows' needs the `guaranteed` one"
            )
        return self

    def can_resample(self, sites: int) -> bool:
        return sites <= MAX_SITES and sites * (sites - 1) // 2 * self.resamples <= MAX_RESAMPLED_PAIRS

    def require_affordable(self, sites: int) -> None:
        """As a mere comparison, the paper's interval is left out instead."""
        if self.interval == "guaranteed" or self.can_resample(sites):
            return
        if sites > MAX_SITES:
            raise LimitError(
                f"The `resampling` interval takes at most {MAX_SITES} studies. Use the `guaranteed` one."
            )
        most = MAX_RESAMPLED_PAIRS // (sites * (sites - 1) // 2)
        raise LimitError(f"With {sites} sites, `resamples` may be at most {most:,}.")


class RiflSpec(Imputing, Sampled, VotingSpec):
    """Intervals for the regression model that most sites share."""

    guide = Guide(
        title="Regression that withstands unusual sites",
        question="What are the effects at most hospitals, when some may differ?",
        assumption="more than half of the sites share one model",
        citation=CITATION,
        example={"family": "binomial", "formula": "readmitted ~ age + diabetes + treated"},
    )

    method: Literal["rifl"] = "rifl"
    family: Family
    """The kind of regression."""
    formula: FormulaText
    """Such as outcome ~ age + C(region), or Surv(time, event) ~ age for `cox`."""
    tau: float | None = Field(None, gt=0, lt=1)
    """The quantile, for the family `quantile`. The default is the median."""
    terms: list[str] | None = None
    """By default, all but the intercept."""
    contrasts: Contrasts = Field(default_factory=dict)
    """Named linear combinations: `{name: {term: weight}}`."""
    functions: Functions = Field(default_factory=dict)
    """Named functions of the coefficients, such as ratio = "treated / age". Back-quote an unusual term."""
    joint: bool | Annotated[list[str], Field(min_length=2)] = False
    """Also give a confidence region for several terms together: these, or those of `terms` if true."""
    variance: Variance | None = None
    """By default `robust` for the families `poisson` and `quantile`, and `model` for the others."""
    penalty: Literal["none", "lasso", "adaptive_lasso"] = "none"
    """For models with many covariates."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_outcome_form(self.family, self.formula)
        if self.family not in _PENALISED.get(self.penalty, (self.family,)):
            raise ValueError(
                f"the penalty {self.penalty!r} takes the families {quoted(_PENALISED[self.penalty])}"
            )
        if self.penalty != "none" and self.family != "cox" and not parse_formula(self.formula).intercept:
            raise ValueError("a penalised model needs its intercept")
        if self.penalty != "none" and parse_formula(self.formula).risk_factors:
            raise ValueError("a `penalty` cannot go with strata() or Surv(start, stop, event)")
        if self.penalty != "none" and self.sampling_columns:
            raise ValueError(
                "a `penalty` is tuned and corrected for independent rows of equal weight, so it cannot go "
                "with `cluster` or `weights`; use fewer terms and no penalty"
            )
        if self.tau is not None and self.family != "quantile":
            raise ValueError("`tau` belongs to the family 'quantile'")
        if self.terms == [] and not (self.contrasts or self.functions or isinstance(self.joint, list)):
            raise ValueError("`terms` is empty, so there is nothing to estimate")
        return self


class Study(Handwritten):
    # Infinities and NaN pass the fields, so that the message below can name the study.
    model_config = ConfigDict(allow_inf_nan=True)

    name: Label
    estimate: float
    se: float
    n: int | None = Field(None, gt=0, le=10**10)
    """Its patients, for a majority of rows."""

    @model_serializer(mode="wrap")
    def _without_nulls(self, plain: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A study with no `n` is recorded as earlier releases recorded it."""
        return {key: value for key, value in plain(self).items() if value is not None}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not abs(self.estimate) < _LARGEST:
            raise ValueError(f"the estimate of {self.name!r} must be a finite number, not {self.estimate}")
        if not 1 / _LARGEST < self.se < _LARGEST:
            raise ValueError(
                f"the standard error `se` of {self.name!r} must be positive and finite, not {self.se}"
            )
        return self


def _form(study: Any) -> str:
    given = study if isinstance(study, dict) else getattr(study, "__dict__", ())
    return "model" if {"coefficients", "ratios", "covariance"}.intersection(given) else "effect"


AnyStudy = Annotated[
    Annotated[Study, Tag("effect")] | Annotated[PublishedStudy, Tag("model")], Discriminator(_form)
]


class RiflSummariesSpec(VotingSpec):
    """An interval for the value that most of some published estimates share. It needs no agent."""

    guide = Guide(
        title="Meta-analysis that withstands unusual studies",
        question="What effect do most of these published studies share?",
        assumption="more than half of the studies share one value",
        citation=CITATION,
        example={
            "studies": [
                {"name": "A", "estimate": -0.42, "se": 0.11},
                {"name": "B", "estimate": -0.35, "se": 0.14},
                {"name": "C", "estimate": -0.51, "se": 0.12},
            ]
        },
    )

    most_sites: ClassVar[int] = MAX_STUDIES
    voters_name: ClassVar[str] = "studies"

    method: Literal["rifl_summaries"] = "rifl_summaries"
    studies: list[AnyStudy]
    """At least three: each an `estimate` (a ratio's logarithm) and `se`, or a model's `coefficients`."""
    terms: list[str] | None = None
    """For studies with `coefficients`. By default, all but the intercept."""
    contrasts: Contrasts = Field(default_factory=dict)
    """For studies with `coefficients`, named linear combinations: `{name: {term: weight}}`."""
    functions: Functions = Field(default_factory=dict)
    """For studies with `coefficients`, named functions of those, such as ratio = "treated / age"."""

    @property
    def own_sites(self) -> list[str]:
        return [study.name for study in self.studies]

    @field_validator("studies", mode="before")
    @classmethod
    def _refuse_too_many(cls, studies: Any) -> Any:
        require_site_limit(len(studies) if isinstance(studies, list) else 0, cls.most_sites)
        return studies

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_distinct(study.name for study in self.studies)
        unsized = [study.name for study in self.studies if study.n is None]
        if self.majority_of == "rows" and 0 < len(unsized) < len(self.studies):
            raise ValueError(f"give `n` for every study or for none; it is missing for {quoted(unsized)}")
        if self.levels:
            raise ValueError("`levels` has no meaning for published estimates")
        if models := [study for study in self.studies if isinstance(study, PublishedStudy)]:
            self._check_models(models)
        elif stray := [name for name in ("terms", "contrasts", "functions") if getattr(self, name)]:
            raise ValueError(f"`{stray[0]}` needs studies that give `coefficients`, and not one `estimate`")
        return self

    def _check_models(self, models: list[PublishedStudy]) -> None:
        if single := [study.name for study in self.studies if isinstance(study, Study)]:
            raise ValueError(f"give `coefficients` for every study or for none; {quoted(single)} has none")
        require_site_limit(len(models))
        if self.majority_of == "rows" and not all(study.n for study in models):
            raise ValueError("a majority of rows needs each study's `n`")
        if self.terms == [] and not (self.contrasts or self.functions):
            raise ValueError("`terms` is empty, so there is nothing to estimate")


CoefficientsSpec = RiflSpec | RiflSummariesSpec
"""A job with `terms`, `contrasts` and `functions`."""
