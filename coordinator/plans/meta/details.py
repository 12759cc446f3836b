"""The details of `meta`."""

from coordinator.details import DesignDetails, EstimateAndError, SamplingDetails
from coordinator.hazards.details import CoxDetails
from protocol.base import Notice


class WithoutSite(Notice):
    estimate: float
    se: float
    lower: float
    upper: float
    tau_squared: float
    i_squared: float


class TermSpread(Notice):
    """How one coefficient varies between the sites."""

    tau_squared: float
    """The variance of the sites' true coefficients."""
    i_squared: float
    statistic: float
    """Cochran's Q."""
    df: int
    p_value: float
    prediction: tuple[float, float]
    """The interval for the true coefficient at a new site."""
    site_estimates: dict[str, EstimateAndError]
    weights: dict[str, float]
    leave_one_out: dict[str, WithoutSite]
    """Empty for two sites."""


class MetaDetails(CoxDetails):
    """Published studies have only `terms`."""

    terms: dict[str, TermSpread]
    design: DesignDetails | None = None
    variance: str | None = None
    sampling: SamplingDetails | None = None
