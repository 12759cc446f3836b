"""The details of `transfer`."""

from coordinator.details import DesignDetails, Details
from coordinator.inference.borrowing import Borrowed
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


class Rung(Notice):
    """The interval if at least so many sources are like the target. No ends if the data refute that."""

    like_sources: int
    lower: float | None
    upper: float | None


class TransferDetails(Details):
    design: DesignDetails
    target: str
    shares: dict[str, float]
    sources: dict[str, SourceTest]
    precision_gain: dict[str, float]
    chains: Chains
    ladder: dict[str, list[Rung]] | None = None
    borrowing: dict[str, Borrowed] | None = None
    scales: dict[str, float] | None = None
    unit_norm: list[Estimate] | None = None
    """Like `scales`, only for a loss that sees a direction alone."""
