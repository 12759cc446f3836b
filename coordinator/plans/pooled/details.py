"""The details of `pooled`."""

from pydantic import Field, JsonValue

from coordinator.details import DesignDetails, EstimateAndError, SamplingDetails, StudyTest
from coordinator.hazards.details import CoxDetails
from coordinator.inference.borrowing import Borrowed
from protocol.base import Matrix, Notice, Vector
from protocol.result import Estimate


class Iterate(Notice):
    algorithm: str
    objective: float
    estimates: Vector


class Heterogeneity(Notice):
    """Whether the sites share one coefficient."""

    statistic: float
    df: int
    p_value: float
    i_squared: float
    """The share of the variation between the sites' estimates that chance does not explain."""
    furthest: list[str]
    """The site that is most standard errors from the rest, or several if they tie."""
    site_estimates: dict[str, EstimateAndError]


class Correlation(Notice):
    """Of the estimates of these terms. With their standard errors it gives the covariance."""

    terms: list[str]
    matrix: Matrix


class CurvePoint(Notice):
    value: float
    """Of the column."""
    estimate: float
    lower: float
    upper: float


class Margin(Notice):
    """What a column does, averaged over the patients. A row's `term` is a level."""

    reference: str | float
    means: list[Estimate] = Field(default_factory=list)
    """The risk, or mean outcome, if every patient had the level."""
    differences: list[Estimate] = Field(default_factory=list)
    ratios: list[Estimate] = Field(default_factory=list)
    """Against the reference. Their `se` is that of the log."""
    curve: list[CurvePoint] = Field(default_factory=list)
    """For a number: its effect against the reference value, on the scale of the coefficients."""


class PooledDetails(CoxDetails):
    """A combination of published studies alone has only `externals`."""

    design: DesignDetails | None = None
    algorithm: str | None = None
    iterations: int | None = None
    trace: list[Iterate] | None = None
    sigma: float | None = None
    externals: dict[str, StudyTest | None]
    heterogeneity: dict[str, Heterogeneity] = Field(default_factory=dict)
    """For each term on which two sites or more can be compared."""
    protected_heterogeneity: dict[str, float] = Field(default_factory=dict)
    """For each term, the p-value of a test that the protected sites share it, if they are ten or more."""
    borrowing: dict[str, Borrowed] = Field(default_factory=dict)
    """Empty without external studies."""
    external_terms: list[str] = Field(default_factory=list)
    """The coefficients that the rows alone cannot estimate, and the studies identify."""
    assumed_se: dict[str, dict[str, float]] = Field(default_factory=dict)
    """For each study that has no variance, the standard error that each of its figures was given."""
    sampling: SamplingDetails | None = None
    correlation: Correlation | None = None
    term_columns: dict[str, list[str]] = Field(default_factory=dict)
    """For each term of the formula that has several coefficients, their names."""
    wald_tests: dict[str, StudyTest] = Field(default_factory=dict)
    """For each of those, that all its coefficients are zero."""
    margins: dict[str, Margin] = Field(default_factory=dict)
    predictor: dict[str, JsonValue] | None = None
    """The design, for scoring new rows."""
