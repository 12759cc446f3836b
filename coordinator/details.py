"""The typed form of a result's `details`, and the parts that several methods share."""

from pydantic import Field, JsonValue

from protocol.base import Notice


class ImputationDetails(Notice):
    imputations: int
    rows: dict[str, int]
    """By site, the incomplete rows that were imputed."""
    gaps: dict[str, dict[str, int]]
    """By site, how many of those lack each covariate."""
    missing_information: dict[str, float]
    """By term, Rubin's fraction of missing information."""


class Details(Notice):
    """Each method has a subclass. A field that its plan does not set is no key of the JSON."""

    imputation: ImputationDetails | None = None

    def as_json(self) -> dict[str, JsonValue]:
        return self.model_dump(mode="json", exclude_unset=True, by_alias=True)


class Counted(Notice):
    """The value of a binary column that counts as 1."""

    column: str
    value: str


class DesignDetails(Notice):
    terms: list[str]
    levels: dict[str, list[str]]
    withheld: dict[str, list[str]]
    """By site."""
    event: Counted | None
    treatment: Counted | None
    knots: dict[str, list[float]] = Field(default_factory=dict)
    """Of each spline, from one boundary knot to the other."""
    events: dict[str, int] = Field(default_factory=dict)
    """By site, among its complete rows, for a binary outcome or a time to an event."""


class SamplingDetails(Notice):
    cluster: str | None
    weights: str | None
    clusters: int | None
    effective_size: float
    """About how many clusters, or rows, of equal weight would be as precise."""
    df: float | None
    """Of the t distribution behind the intervals and p-values of `pooled`."""


class StudyTest(Notice):
    """Whether an external study agrees with the rest of the evidence."""

    statistic: float
    df: int
    p_value: float


class EstimateAndError(Notice):
    estimate: float
    se: float


class Weighting(Notice):
    """How far a set of row weights is from even."""

    effective_size: float
    largest_share: float
