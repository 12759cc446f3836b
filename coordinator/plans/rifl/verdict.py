"""Run both intervals and the comparisons on one quantity."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from compute import meta_analysis
from compute.arrays import Bools, Floats
from compute.normal import Interval, NormalEstimate
from compute.rifl import guaranteed, inference
from compute.rifl.guaranteed import Claims, Guarantee, Rung
from compute.rifl.inference import Evidence, MonteCarloRange, Settings, UnionInterval
from compute.rifl.likeness import Likeness
from compute.subsets.quorum import Quorum
from protocol.methods.rifl import VotingSpec
from protocol.version import is_before

LEAST_SITES = 3
"""With two sites there is no majority to tell from a minority."""
_BOOTSTRAP_DRAWS = 2000


@dataclass(frozen=True)
class Resampled:
    """All that compares every pair of sites, as the paper does."""

    union: UnionInterval
    monte_carlo: MonteCarloRange
    conservative: Interval
    clique: Bools


@dataclass(frozen=True)
class Verdict:
    term: str
    voters: Sequence[str]
    evidence: Evidence
    guarantee: Guarantee
    ladder: list[Rung]
    resampled: Resampled | None
    """None where the pairs are too many."""
    tau_squared: float
    comparisons: dict[str, NormalEstimate]

    def pieces(self, interval: str) -> tuple[Interval, ...]:
        if interval == "guaranteed":
            return self.guarantee.union.pieces
        return self.resampled.union.pieces if self.resampled else ()


def settings_of(spec: VotingSpec, release: str) -> Settings:
    """Before 0.6, the paper's interval had its Monte Carlo range even as a mere comparison."""
    repeats = spec.interval == "resampling" or is_before(release, (0, 6))
    return Settings(spec.settled_seed, spec.alpha, spec.majority, spec.resamples, repeats)


def quorum_of(spec: VotingSpec, rows: Floats) -> Quorum:
    return guaranteed.majority_quorum(
        rows if spec.majority_of == "rows" else np.ones(rows.size), spec.majority
    )


def reach_verdict(
    term: str,
    voters: Sequence[str],
    rows: Floats,
    evidence: Evidence,
    spec: VotingSpec,
    settings: Settings,
    likeness: Likeness | None = None,
) -> Verdict:
    estimates, errors = evidence.estimates, evidence.errors
    claims = Claims(estimates, errors, likeness, evidence.shared_variance)
    resampled = _resample(evidence, settings) if spec.can_resample(len(voters)) else None
    between = meta_analysis.between_site_variance(estimates, errors)
    normals = settings.draws.normals((_BOOTSTRAP_DRAWS, len(voters)), "median")
    comparisons = {
        "fixed_effect": meta_analysis.fixed_effect(estimates, errors),
        "random_effects": meta_analysis.random_effects(estimates, errors, between),
        "median": meta_analysis.median(estimates, errors, normals),
    }
    if resampled:
        comparisons["max_clique"] = meta_analysis.fixed_effect(
            estimates[resampled.clique], errors[resampled.clique]
        )
    return Verdict(
        term=term,
        voters=voters,
        evidence=evidence,
        guarantee=guaranteed.guaranteed_interval(claims, quorum_of(spec, rows), spec.alpha),
        ladder=guaranteed.ladder(claims, spec.alpha),
        resampled=resampled,
        tau_squared=between,
        comparisons={
            name: NormalEstimate(value.estimate, (value.se**2 + evidence.shared_variance) ** 0.5)
            for name, value in comparisons.items()
        },
    )


def _resample(evidence: Evidence, settings: Settings) -> Resampled:
    union = inference.union_interval(evidence, settings)
    return Resampled(
        union=union,
        monte_carlo=inference.monte_carlo_range(evidence, settings, union.hull),
        conservative=inference.conservative_interval(evidence, union, settings.alpha),
        clique=inference.voted_clique(evidence),
    )
