"""The details of `transfer`."""

from coordinator.details import DesignDetails, Details
from protocol.base import Notice
from protocol.result import Estimate


class SourceTest(Notice):
    dissimilarity: float | None
    """None if the source's objective has no minimum near the target's."""
    p_value: float


class Chains(Notice):
    r_hat: float
    effective_size: float
    draws: int


class TransferDetails(Details):
    design: DesignDetails
    target: str
    shares: dict[str, float]
    sources: dict[str, SourceTest]
    precision_gain: dict[str, float]
    chains: Chains
    scales: dict[str, float] | None = None
    unit_norm: list[Estimate] | None = None
    """Like `scales`, only for a loss that sees a direction alone."""
