"""The details of `survival`."""

from coordinator.details import DesignDetails, Details, StudyTest
from protocol.base import Notice, Vector
from protocol.result import Estimate


class Trace(Notice):
    """A curve at some hundred times, for drawing."""

    times: Vector
    survival: Vector
    lower: Vector
    upper: Vector


class GroupDetails(Notice):
    rows: int
    events: int
    """Over the whole follow-up."""
    at_risk: list[int]
    """At each of the `times`."""
    median: Estimate
    """The median and each end of its interval are null if the curve does not get there."""
    restricted_mean: Estimate
    """The mean time free of the event, up to `restricted_to`."""
    restricted_mean_difference: Estimate | None
    """Against the first group."""
    curve: Trace


class SurvivalDetails(Details):
    design: DesignDetails
    times: Vector
    groups: dict[str, GroupDetails]
    """By label, such as `aspirin=1`. The only group of `~ 1` is `all`."""
    restricted_to: float
    log_rank: StudyTest | None
    """That the groups have the same hazard within each site, over the whole follow-up."""
    events: dict[str, int]
    """By site."""
    blurred: bool
    """Whether some site's policy merged its times into blocks."""
