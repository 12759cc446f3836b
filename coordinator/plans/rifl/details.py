"""The details of `rifl`, `rifl_summaries` and `rifl_ate`."""

from coordinator.details import DesignDetails, Details, EstimateAndError, Weighting
from protocol.base import Matrix, Notice, Vector
from protocol.methods.fit import Variance

Ends = tuple[float, float]


class MonteCarlo(Notice):
    """How far each end of the interval moves with the seed."""

    repeats: int
    lower: Ends
    upper: Ends


class TermVote(Notice):
    pieces: list[Ends]
    conservative: Ends
    rho: float
    voters: int
    majority_size: int
    generalizability: dict[str, float]
    monte_carlo: MonteCarlo
    site_estimates: dict[str, EstimateAndError]
    max_clique: list[str]
    tau_squared: float


class Ellipsoid(Notice):
    sites: list[str]
    center: Vector
    covariance: Matrix
    radius_squared: float


class JointRegion(Notice):
    terms: list[str]
    rho: float
    voters: int
    majority_size: int
    generalizability: dict[str, float]
    contains_zero: bool
    bounds: dict[str, Ends]
    ellipsoids: list[Ellipsoid]


class Distance(Notice):
    sites: tuple[str, str]
    estimate: float
    se: float


class VoteDetails(Details):
    terms: dict[str, TermVote]


class RiflDetails(VoteDetails):
    distances: list[Distance] | None = None
    scales: dict[str, float] | None = None
    """Like `distances`, with the lasso only."""
    design: DesignDetails
    variance: Variance
    joint: JointRegion | None = None


class EffectDetails(VoteDetails):
    design: DesignDetails
    target: str
    weights: dict[str, Weighting]
    target_se: float
