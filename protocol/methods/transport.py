"""The job `transport`, and its messages. Vectors are in the primary site's standardised coordinates."""

from typing import Annotated, ClassVar, Generic, Literal, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, Tag, model_validator

from protocol.base import Matrix, Message, Vector, has_shape
from protocol.formula.families import check_adjustment
from protocol.limits import MAX_SITES
from protocol.methods.design import Design, Standardised
from protocol.methods.explained import Explained
from protocol.methods.externals import BY_ORIGIN, live_sites
from protocol.methods.spec import FormulaText, Guide, Label, SiteName, Spec, require_distinct
from protocol.methods.tasks import S, Summary, Task
from protocol.wording import quoted

_MOST_REPEATS = 100
MOST_SCORES = 100
"""In one task for an external site."""


class LivePopulation(Explained):
    site: SiteName

    @property
    def name(self) -> str:
        return self.site


class PublishedPopulation(Explained):
    """A baseline table. A 0/1 term's standard deviation follows from its mean, and may be left out."""

    name: Label
    n: int = Field(ge=2)
    means: dict[str, float]
    covariance: Matrix | None = None
    """In the order of `means`."""
    sd: dict[str, float] | Vector | None = None

    @property
    def deviations(self) -> dict[str, float]:
        if self.covariance is not None:
            return {term: self.covariance[j][j] ** 0.5 for j, term in enumerate(self.means)}
        return self.sd if isinstance(self.sd, dict) else dict(zip(self.means, self.sd or (), strict=False))

    @model_validator(mode="after")
    def _check(self) -> Self:
        size, spreads = len(self.means), self.sd
        if self.covariance is not None:
            if self.sd is not None or not has_shape(self.covariance, size, size):
                raise ValueError(f"{self.name!r} needs either `sd` or a {size} by {size} `covariance`")
            spreads = [row[j] for j, row in enumerate(self.covariance)]
        if isinstance(spreads, list):
            if len(spreads) != size:
                raise ValueError(f"`sd` of {self.name!r} needs one value for each of its {size} means")
            spreads = dict(zip(self.means, spreads, strict=True))
        if negative := [term for term, value in (spreads or {}).items() if value < 0]:
            raise ValueError(
                f"{self.name!r} gives {quoted(negative)} a negative variance or standard deviation"
            )
        if stray := [term for term in spreads or {} if term not in self.means]:
            raise ValueError(f"{self.name!r} has an `sd` but no mean for {quoted(stray)}")
        return self


Population = Annotated[
    Annotated[LivePopulation, Tag("live")] | Annotated[PublishedPopulation, Tag("published")], BY_ORIGIN
]


class TransportSpec(Spec):
    """A mean or a treatment effect for a population of which only covariate summaries are known."""

    guide = Guide(
        title="Carry a result to another population",
        question="What would my site's mean, or treatment effect, be in another population?",
        assumption="the covariates explain how the populations differ",
        citation="Yu, Qi and Zhang. Data integration using covariate summaries from external sources.",
        example={
            "formula": "stay ~ age + diabetes",
            "treatment": "treated",
            "primary": "alder",
            "population": "external",
            "externals": [{"site": "birch"}],
        },
    )

    method: Literal["transport"] = "transport"
    formula: FormulaText
    """The outcome and the covariates, without the treatment."""
    treatment: str | None = None
    """A binary column. Without it, the mean outcome is estimated."""
    arm_means: bool = False
    """With a treatment, also give each arm's mean and, for a 0/1 outcome, the risk ratio."""
    primary: SiteName
    """The site that has the outcome."""
    population: Literal["combined", "external"] = "combined"
    """Whether the estimate is for everyone, or for the external patients alone."""
    selection: Literal["covariates", "random"] = "covariates"
    """Whether the primary site's patients differ by their covariates, or are a random sample of all."""
    externals: Annotated[list[Population], Field(min_length=1, max_length=MAX_SITES)] | None = None
    """By default, every other site."""
    smooth: list[str] = Field(default_factory=list)
    """Terms whose effect need not be linear."""
    repeats: int = Field(3, ge=1, le=_MOST_REPEATS)
    """How many times the fit is repeated, on new random splits of the rows. The median is reported."""

    @property
    def published(self) -> list[PublishedPopulation]:
        return [entry for entry in self.externals or () if isinstance(entry, PublishedPopulation)]

    @property
    def named_sites(self) -> list[str]:
        return [self.primary, *live_sites(self.externals or ())]

    @property
    def takes_other_sites(self) -> bool:
        return self.externals is None

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_distinct([self.primary, *(entry.name for entry in self.externals or ())])
        check_adjustment("gaussian", self.formula, self.treatment)
        if self.arm_means and self.treatment is None:
            raise ValueError("`arm_means` needs a `treatment`")
        if self.smooth and (self.selection != "random" or self.treatment or self.published):
            raise ValueError("`smooth` is for a mean under random `selection`, with live external sites only")
        return self


class TransportTask(Task[S], Generic[S]):
    design: Design
    standardised: Standardised
    columns: tuple[PositiveInt, ...]
    """The design's columns that are used."""
    smooth: tuple[NonNegativeInt, ...] = ()
    """Those that also get a spline, by their place in `columns`."""

    @property
    def penalises(self) -> bool:
        return True


class RowMoments(Message):
    mean: float
    variance: NonNegativeFloat


class ArmBalance(Message):
    before: Vector
    after: Vector
    chance: float
    rows: PositiveInt
    effective_size: PositiveFloat
    largest_share: float


class ArmFits(Message):
    """As in `CrossFits`, for one arm's mean."""

    terms: list[RowMoments]
    scores: Matrix


class CrossFits(Summary):
    kind: Literal["cross_fits"] = "cross_fits"
    rows: PositiveInt
    terms: list[RowMoments]
    """For each repeat, of the primary rows' terms in the estimate."""
    scores: Matrix
    """For each repeat, the intercept and slopes to be averaged over the external rows."""
    arms: list[ArmBalance] = Field(min_length=1, max_length=2)
    primary_only: RowMoments
    by_arm: tuple[ArmFits, ArmFits] | None = None
    """Of the treated and the untreated, if the task asks."""


class CrossFitPrimary(TransportTask[CrossFits]):
    title: ClassVar[str] = "cross-fitting at the primary site"
    answer: ClassVar[type[Summary]] = CrossFits
    split_by: ClassVar[str] = "seed"
    kind: Literal["cross_fit_primary"] = "cross_fit_primary"
    external_rows: PositiveInt
    external_means: Vector
    combined: bool
    weighted: bool
    repeats: int = Field(ge=1, le=_MOST_REPEATS)
    seed: int
    by_arm: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.by_arm and self.design.model.treatment is None:
            raise ValueError("there are no arms without a treatment")
        return self

    @property
    def splits(self) -> int:
        return self.repeats

    def fits(self, summary: CrossFits) -> bool:
        balances = [vector for arm in summary.arms for vector in (arm.before, arm.after)]
        parts: list[CrossFits | ArmFits] = [summary, *(summary.by_arm or ())]
        size = 1 + len(self.columns) + 5 * len(self.smooth)
        return (
            (summary.by_arm is not None) == self.by_arm
            and all(len(p.terms) == self.repeats and has_shape(p.scores, self.repeats, size) for p in parts)
            and has_shape(balances, len(balances), len(self.columns))
        )


class ScoreMoments(Summary):
    kind: Literal["score_moments"] = "score_moments"
    rows: PositiveInt
    moments: list[RowMoments]


class SummariseScores(TransportTask[ScoreMoments]):
    """A score's variance is the one combination of second moments that the estimate needs."""

    title: ClassVar[str] = "summarising the external rows"
    answer: ClassVar[type[Summary]] = ScoreMoments
    reads_outcome: ClassVar[bool | None] = False
    kind: Literal["summarise_scores"] = "summarise_scores"
    scores: Matrix = Field(max_length=MOST_SCORES)

    def fits(self, summary: ScoreMoments) -> bool:
        return len(summary.moments) == len(self.scores)
