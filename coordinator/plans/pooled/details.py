"""The details of `pooled`."""

from pydantic import Field

from coordinator.borrowing import Borrowed
from coordinator.details import DesignDetails, Details, EstimateAndError, StudyTest
from protocol.base import Notice, Vector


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


class PooledDetails(Details):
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
