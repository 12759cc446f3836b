"""The job `pooled`, and its messages."""

from typing import Annotated, ClassVar, Generic, Literal, Self

from pydantic import Field, PositiveFloat, PositiveInt, Tag, model_validator

from protocol.base import Matrix, Name, Vector, has_shape
from protocol.formula.families import check_outcome_form
from protocol.formula.smooth import parse_smooth
from protocol.limits import MAX_SITES
from protocol.methods.design import Design, Standardised
from protocol.methods.externals import BY_ORIGIN, LiveStudy, PublishedStudy, live_sites
from protocol.methods.fit import Variance
from protocol.methods.imputation import Imputing
from protocol.methods.sampling import Sampled
from protocol.methods.spec import Contrasts, FormulaText, Guide, Label, SiteName, Spec, require_distinct
from protocol.methods.tasks import S, Summary, Task

LikelihoodFamily = Literal["gaussian", "binomial", "poisson", "cox"]


class MappedStudy(PublishedStudy):
    """Published figures, and how they relate to the analysis's own coefficients."""

    intercept: Literal["own", "shared"] | None = None
    """By default its own, unless the study has `fixed` covariates."""
    fixed: dict[str, float | Label] = Field(default_factory=dict)
    """Columns that had one value in the whole study."""
    map: dict[str, dict[str, float] | str] = Field(default_factory=dict)
    """What a published coefficient estimates: weights on the analysis's terms, or an expression in them."""
    link: Literal["probit"] | None = None
    """The study fitted a probit model to whether a gaussian outcome is above `threshold`."""
    threshold: float | None = None
    events: PositiveInt | None = None
    """For `coefficients` with no variance: how many events the `n` patients had."""
    se_factor: float | None = Field(None, ge=1, le=100)
    """For those too: the standard errors are this many times what the study's size implies. By default 2."""

    @property
    def shares_intercept(self) -> bool:
        return self.intercept == "shared" or (self.intercept is None and bool(self.fixed))

    def weights(self, term: str) -> dict[str, float]:
        """On the terms that a published coefficient stands for. Those in an expression all have 1."""
        entry = self.map.get(term, {term: 1.0})
        if isinstance(entry, str):
            return dict.fromkeys(parse_smooth(entry, f"the `map` of {self.name!r}").sources, 1.0)
        return entry

    def _check_no_variance(self) -> None:
        if self.link:
            raise ValueError(f"the probit of {self.name!r} needs `covariance` or `se`")
        if self.n is None:
            raise ValueError(f"{self._incomplete()}. If no variance was published, give its size `n`")

    @model_validator(mode="after")
    def _check_mapping(self) -> Self:
        if self.variance_fields and (self.events or self.se_factor):
            raise ValueError(f"{self.name!r} has a variance, and so no use for `events` or `se_factor`")
        for term in self.map:
            if term not in self.estimates or not any(self.weights(term).values()):
                raise ValueError(
                    f"`map` of {self.name!r} needs {term!r} among its coefficients, with some weight"
                )
        if self.threshold is not None and self.link is None:
            raise ValueError(f"`threshold` of {self.name!r} belongs to the link 'probit'")
        return self


class PooledSpec(Imputing, Sampled, Spec):
    """The regression that pooling all rows would give, sharpened by external studies."""

    guide = Guide(
        title="Logistic, Cox or other regression on all patients",
        question="What odds ratios, hazard ratios or differences would pooling all rows give?",
        assumption="one model holds at every site and in every study",
        citation="Yu and others. Communication-efficient Distributed Statistical Inference for Massive Data "
        "with Heterogeneous Auxiliary Information.",
        example={
            "family": "gaussian",
            "formula": "stay ~ age + diabetes + treated",
            "site_intercepts": True,
            "externals": [],
        },
    )

    method: Literal["pooled"] = "pooled"
    sites: list[SiteName] | None = None
    """By default, all that offer the dataset. With `[]`, or no formula, only `externals` are combined."""
    family: LikelihoodFamily
    """The kind of regression."""
    formula: FormulaText | None = None
    """Such as outcome ~ age + C(region), or Surv(time, event) ~ age for `cox`."""
    site_intercepts: bool = False
    """Give each site its own baseline. Without it, differences between sites can pass for effects."""
    variance: Variance = "model"
    """`robust` gives sandwich standard errors."""
    algorithm: Literal["auto", "newton", "surrogate"] = "auto"
    """Both reach the same fit. `surrogate` sends vectors only, for more rounds."""
    externals: list[
        Annotated[Annotated[LiveStudy, Tag("live")] | Annotated[MappedStudy, Tag("published")], BY_ORIGIN]
    ] = Field(default_factory=list, max_length=MAX_SITES)
    """Studies of the same model: a site's one-time fit, or published figures."""
    external_terms: list[Name] = Field(default_factory=list, max_length=100)
    """Further coefficients that only `externals` estimate, such as that of a drug which no site gave."""
    contrasts: Contrasts = Field(default_factory=dict)
    """Named linear combinations: `{name: {term: weight}}`."""
    margins: list[Name] = Field(default_factory=list, max_length=20)
    """Columns to give marginal effects for: each level's standardised risk, or a number's curve."""

    @property
    def own_sites(self) -> list[str] | None:
        return [] if self.formula is None or (self.sites == [] and not self.named_sites) else None

    @property
    def named_sites(self) -> list[str]:
        return live_sites(self.externals)

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_distinct(study.name for study in self.externals)
        require_distinct(self.margins)
        if self.external_terms and not self.externals:
            raise ValueError("`external_terms` needs `externals` that estimate them")
        if self.margins and self.formula is None:
            raise ValueError("`margins` needs the sites' rows, and so a `formula`")
        if self.formula is not None:
            check_outcome_form(self.family, self.formula)
        elif not self.externals or self.named_sites or self.sites:
            raise ValueError("`formula` is needed, unless all the evidence is in published `externals`")
        elif self.sampling_columns:
            raise ValueError("`cluster` and `weights` are columns of the sites' rows, and need a `formula`")
        for study in self.externals:
            if isinstance(study, MappedStudy) and study.link and self.family != "gaussian":
                raise ValueError(f"the probit of {study.name!r} needs the family 'gaussian'")
            if isinstance(study, MappedStudy) and study.ratios and self.family == "gaussian":
                raise ValueError(
                    f"the family 'gaussian' has no ratios; give the `coefficients` of {study.name!r}"
                )
            if isinstance(study, MappedStudy) and study.events and study.n:
                most = {"gaussian": 0, "binomial": study.n - 1, "cox": study.n}.get(self.family, study.events)
                if study.events > most:
                    cause = f"at most {most}, given its `n`" if most else "left out for this family"
                    raise ValueError(f"`events` of {study.name!r} must be {cause}")
        return self


class LikelihoodTask(Task[S], Generic[S]):
    """About the site's negative log-likelihood at a point, in standardised coordinates."""

    takes_sampling: ClassVar[bool] = True
    method_needed: ClassVar[str | None] = "pooled"
    design: Design
    standardised: Standardised
    family: LikelihoodFamily
    point: Vector


class LikelihoodValue(Summary):
    kind: Literal["likelihood_value"] = "likelihood_value"
    rows: PositiveInt
    loss: float
    gradient: Vector
    hessian: Matrix | None = None
    score_outer: Matrix | None = None
    site_squares: Matrix | None = None
    """The `gradient` squared, the Hessian's diagonal, and that squared. They compare a group's sites."""


class EvaluateLikelihood(LikelihoodTask[LikelihoodValue]):
    title: ClassVar[str] = "evaluating the likelihood"
    answer: ClassVar[type[Summary]] = LikelihoodValue
    kind: Literal["evaluate_likelihood"] = "evaluate_likelihood"
    hessian: bool = False
    score_outer: bool = False
    own_intercept: bool = False
    """For a protected site: fit the first column's coefficient there, and give zeros in its place."""
    site_squares: bool = False
    """For a protected site, with the Hessian."""

    def blank(self) -> LikelihoodValue:
        zeros = [0.0] * len(self.point)
        return LikelihoodValue.model_construct(
            rows=0,
            loss=0.0,
            gradient=zeros,
            hessian=[zeros] * len(zeros) if self.hessian else None,
            score_outer=[zeros] * len(zeros) if self.score_outer else None,
            site_squares=[zeros] * 3 if self.site_squares else None,
        )

    def fits(self, summary: LikelihoodValue) -> bool:
        size = len(self.point)
        asked = (
            (self.hessian, summary.hessian, size),
            (self.score_outer, summary.score_outer, size),
            (self.site_squares, summary.site_squares, 3),
        )
        return len(summary.gradient) == size and all(
            has_shape(matrix or [], rows, size) if wanted else matrix is None
            for wanted, matrix, rows in asked
        )


class SurrogateStep(Summary):
    kind: Literal["surrogate_step"] = "surrogate_step"
    step: Vector


class SolveSurrogate(LikelihoodTask[SurrogateStep]):
    """Step 5 of Algorithm 1. All its terms are per row."""

    title: ClassVar[str] = "solving the surrogate"
    answer: ClassVar[type[Summary]] = SurrogateStep
    kind: Literal["solve_surrogate"] = "solve_surrogate"
    gradient: Vector
    damping: PositiveFloat
    external_precision: Matrix | None = None

    def fits(self, summary: SurrogateStep) -> bool:
        return len(summary.step) == len(self.point)
