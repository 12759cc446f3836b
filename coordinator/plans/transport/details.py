"""The details of `transport`."""

from coordinator.details import DesignDetails, Details, EstimateAndError
from protocol.base import Notice


class Gaps(Notice):
    """From the population's mean, in standard deviations, before and after weighting."""

    before: float
    after: float


class Arm(Notice):
    rows: int
    effective_size: float
    largest_share: float
    balance: dict[str, Gaps]


class TransportDetails(Details):
    design: DesignDetails
    population: str
    external_rows: int
    variance_is_bound: bool
    repeats: list[EstimateAndError]
    arms: dict[str, Arm]
    log_risk_ratio: EstimateAndError | None = None
