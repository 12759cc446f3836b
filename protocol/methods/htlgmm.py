"""The job `htlgmm`, and its messages."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveInt, Tag, model_validator

from protocol.base import Matrix, Message, Vector, has_shape
from protocol.errors import FormulaError
from protocol.formula.families import check_adjustment
from protocol.formula.parser import parse_formula
from protocol.limits import MAX_SITES
from protocol.methods.design import Design
from protocol.methods.externals import BY_ORIGIN, LiveStudy, PublishedStudy, live_sites
from protocol.methods.fit import LossCause
from protocol.methods.spec import FormulaText, Guide, SiteName, Spec, require_distinct
from protocol.methods.tasks import Summary, Task

HtlFamily = Literal["gaussian", "binomial", "cox"]
HtlPenalty = Literal["lasso", "adaptive_lasso", "ridge", "elastic_net", "none"]
Kernel = Literal["auto", "ms", "ridge", "none"]

OUTER_FOLDS = 10
LEAST_NESTED_EVENTS = 2 * OUTER_FOLDS


class AdjustedStudy(LiveStudy):
    design: list[str] = Field(default_factory=list)
    """Terms that this site adjusts for, and does not share. They need not be in the main formula."""


class HtlgmmSpec(Spec):
    """A model with many covariates at one site, helped by reduced models from larger studies."""

    guide = Guide(
        title="Borrow from studies with fewer covariates",
        question="What predicts the outcome, when only my site has all the covariates?",
        assumption="the other studies' smaller models would have the same coefficients at the main site",
        citation="Zhao, Kundu, Saha and Chatterjee. Heterogeneous Transfer Learning for Building "
        "High-Dimensional Generalized Linear Models with Disparate Datasets.",
        example={
            "family": "binomial",
            "formula": "readmitted ~ age + diabetes + treated",
            "main": "elm",
            "penalty": "adaptive_lasso",
            "externals": [{"site": "cedar", "terms": ["age", "treated"]}],
        },
    )

    method: Literal["htlgmm"] = "htlgmm"
    family: HtlFamily
    """Linear, logistic for a binary outcome, or Cox for a time to an event."""
    formula: FormulaText
    """The full model, with all of the main site's covariates."""
    main: SiteName
    """The site that has every covariate."""
    design: list[str] = Field(default_factory=list)
    """Terms whose effects are the main site's own, like the intercept."""
    penalty: HtlPenalty = "lasso"
    """How coefficients are shrunk or dropped. Only `adaptive_lasso` and `none` give confidence intervals."""
    kernel: Kernel = "auto"
    """How the weights given to the studies are stabilised. `auto` chooses by the family."""
    nested_validation: bool = False
    """Also give the AUC or c-index on patients held out from all tuning. It takes ten more fits."""
    externals: list[
        Annotated[
            Annotated[AdjustedStudy, Tag("live")] | Annotated[PublishedStudy, Tag("published")], BY_ORIGIN
        ]
    ] = Field(min_length=1, max_length=MAX_SITES)
    """Larger studies with fewer covariates: a site that fits its own model once, or published figures."""

    @property
    def named_sites(self) -> list[str]:
        return [self.main, *live_sites(self.externals)]

    @property
    def takes_other_sites(self) -> bool:
        return False

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_distinct([self.main, *(study.name for study in self.externals)])
        check_adjustment(self.family, self.formula, None)
        if parse_formula(self.formula).risk_factors:
            raise FormulaError(
                "`htlgmm` takes no strata() and no time of entry. A stratum can be a term in `design`."
            )
        if self.nested_validation and self.family == "gaussian":
            raise ValueError("`nested_validation` gives an AUC or a c-index, so needs 'binomial' or 'cox'")
        return self


class ReducedFit(Message):
    """An external study's coefficients for some columns of the main design."""

    columns: tuple[PositiveInt, ...]
    estimates: Vector
    covariance: Matrix
    complete: bool
    adjusted: tuple[dict[NonNegativeInt, float], ...] = ()
    """Further columns of its reduced model, such as a level that it lacks, as weights on the design's."""


class FittedCoefficients(Message):
    """A term with no valid inference has nulls."""

    estimates: Vector
    errors: list[float | None]
    p_values: list[float | None]
    adjusted: list[float | None]


class Transportability(Message):
    statistic: float
    df: PositiveInt
    p_value: float


class CrossValidation(Message):
    metric: Literal["auc", "r2", "c_index"]
    combined: float
    main_only: float
    lambdas: Vector = Field(max_length=1000)
    losses: Vector = Field(max_length=1000)
    shortfall: float | None = None
    """The combined fit's held-out loss less `main_only`'s, in standard errors. None before release 0.3."""
    step: float | None = Field(None, gt=0, le=1)
    """What the policy rounded a c-index to."""


class HeldOutScore(Message):
    estimate: float = Field(ge=0, le=1)
    se: float = Field(ge=0, le=2)


class NestedScores(Message):
    """The AUC or c-index in nested cross-validation. A policy rounds it, and the errors allow for that."""

    combined: HeldOutScore
    main_only: HeldOutScore
    gain_se: float = Field(ge=0, le=4)
    step: float | None = Field(None, gt=0, le=1)


class Movements(Message):
    """The most that each estimate moves with a bias in the studies, to three digits."""

    per_unit: list[NonNegativeFloat]
    """If each study's figure for that term is off by 1."""
    per_error: list[NonNegativeFloat]
    """In the estimate's standard errors, if every figure is off by one of its own."""


class HtlgmmFit(Summary):
    kind: Literal["htlgmm_fit"] = "htlgmm_fit"
    combined: FittedCoefficients
    main_only: FittedCoefficients
    lost: dict[int, LossCause]
    tests: list[Transportability | None]
    validation: CrossValidation | None
    strength: float | None
    kernel: Kernel
    kernel_weight: float
    movements: Movements | None = None
    nested: NestedScores | None = None


class FitHtlgmm(Task[HtlgmmFit]):
    title: ClassVar[str] = "fitting at the main site"
    answer: ClassVar[type[Summary]] = HtlgmmFit
    split_by: ClassVar[str] = "seed"
    kind: Literal["fit_htlgmm"] = "fit_htlgmm"
    design: Design
    """Its first column is of ones, also for Cox, where that stands for the baseline hazard."""
    family: HtlFamily
    own_columns: tuple[PositiveInt, ...]
    externals: tuple[ReducedFit, ...]
    penalty: HtlPenalty
    kernel: Kernel
    seed: int
    nested: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        size = len(self.design.columns)
        for study in self.externals:
            if len(study.adjusted) > size or any(j >= size for each in study.adjusted for j in each):
                raise ValueError("a study is adjusted for columns that the design lacks")
        if self.design.model.formula.risk_factors or (self.nested and self.family == "gaussian"):
            raise ValueError("no fit has strata or times of entry, and no linear one an AUC")
        return self

    @property
    def splits(self) -> int:
        """Nested validation deals the outer folds, and then each training set into inner ones."""
        return 2 + OUTER_FOLDS if self.nested else 1

    @property
    def summaries(self) -> int:
        return 1 + OUTER_FOLDS if self.nested else 1

    @property
    def penalises(self) -> bool:
        return self.penalty != "none"

    def fits(self, summary: HtlgmmFit) -> bool:
        size = len(self.design.columns)
        vectors = [values for fit in (summary.combined, summary.main_only) for _, values in fit]
        return (
            has_shape(vectors, 8, size)
            and all(len(values) == size for _, values in summary.movements or ())
            and (self.nested or summary.nested is None)
            and len(summary.tests) == len(self.externals)
            and all(0 <= j < size for j in summary.lost)
        )
