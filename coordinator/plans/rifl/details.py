"""The details of `rifl`, `rifl_summaries` and `rifl_ate`."""

from typing import Literal

from pydantic import Field

from coordinator.details import DesignDetails, Details, EstimateAndError, SamplingDetails, Weighting
from coordinator.hazards.details import CoxDetails
from protocol.base import Matrix, Notice, Vector
from protocol.methods.fit import Variance

Ends = tuple[float, float]


class MonteCarlo(Notice):
    """How far each end of the interval moves with the seed. One repeat measures nothing."""

    repeats: int
    lower: Ends
    upper: Ends


class LadderRung(Notice):
    """The guaranteed interval if at most so many sites differ. Null if the data rule that out."""

    differing: int
    lower: float | None
    upper: float | None


class TermVote(Notice):
    """What rests on resampling is null where the sites are too many. Older results lack the defaults."""

    pieces: list[Ends]
    conservative: Ends | None
    rho: float | None
    voters: int
    majority_size: int
    generalizability: dict[str, float] | None
    monte_carlo: MonteCarlo | None
    site_estimates: dict[str, EstimateAndError]
    max_clique: list[str] | None
    tau_squared: float
    screen: Literal["model", "term", "none"] | None = None
    exact: bool | None = None
    ladder: list[LadderRung] = Field(default_factory=list)
    most_differing: int | None = None
    """The last rung up to which an effect is shown."""
    conclusion: str | None = None


class Ellipsoid(Notice):
    sites: list[str]
    center: Vector
    covariance: Matrix
    radius_squared: float


class JointRegion(Notice):
    terms: list[str]
    rho: float | None
    voters: int
    majority_size: int
    generalizability: dict[str, float] | None
    contains_zero: bool
    bounds: dict[str, Ends]
    ellipsoids: list[Ellipsoid]
    is_box: bool = False
    """Whether the region is all of `bounds`, which the one ellipsoid then encloses."""


class Distance(Notice):
    sites: tuple[str, str]
    estimate: float
    se: float


class VoteDetails(Details):
    terms: dict[str, TermVote]


class SummariesDetails(VoteDetails):
    without_covariance: list[str] | None = None
    """Of published models. If there are any such, all were compared term by term."""


class RiflDetails(VoteDetails, CoxDetails):
    distances: list[Distance] | None = None
    scales: dict[str, float] | None = None
    """Like `distances`, with the lasso only."""
    design: DesignDetails
    variance: Variance
    joint: JointRegion | None = None
    sampling: SamplingDetails | None = None


class EffectDetails(VoteDetails):
    design: DesignDetails
    target: str
    weights: dict[str, Weighting]
    target_se: float
    models: dict[str, list[str]] | None = None
    """The terms of each model, unless they all have every one."""
