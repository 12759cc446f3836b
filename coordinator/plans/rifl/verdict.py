"""Run RIFL and its comparisons on one quantity, and lay the outcome out as a result's rows and details."""

from collections.abc import Sequence
from dataclasses import dataclass

from compute import meta_analysis
from compute.normal import Interval, NormalEstimate
from compute.rifl import inference
from compute.rifl.inference import Evidence, MonteCarloRange, Settings, UnionInterval
from compute.seeds import random_stream
from coordinator.details import EstimateAndError
from coordinator.plan import Findings, normal_row
from coordinator.plans.rifl.details import Ends, MonteCarlo, TermVote, VoteDetails
from protocol.methods.rifl import VotingSpec
from protocol.result import Estimate

LEAST_SITES = 3
"""With two sites there is no majority to tell from a minority."""

_COMPARISONS = ("fixed_effect", "random_effects", "median", "max_clique")


@dataclass(frozen=True)
class Verdict:
    term: str
    voters: Sequence[str]
    evidence: Evidence
    union: UnionInterval
    monte_carlo: MonteCarloRange
    conservative: Interval
    clique: list[str]
    tau_squared: float
    comparisons: dict[str, NormalEstimate]


def settings_of(spec: VotingSpec) -> Settings:
    return Settings(spec.settled_seed, spec.alpha, spec.majority, spec.resamples)


def reach_verdict(term: str, voters: Sequence[str], evidence: Evidence, settings: Settings) -> Verdict:
    union = inference.union_interval(evidence, settings)
    clique = inference.voted_clique(evidence)
    estimates, errors = evidence.estimates, evidence.errors
    between = meta_analysis.between_site_variance(estimates, errors)
    comparisons = (
        meta_analysis.fixed_effect(estimates, errors),
        meta_analysis.random_effects(estimates, errors, between),
        meta_analysis.median(estimates, errors, random_stream(settings.seed, "median")),
        meta_analysis.fixed_effect(estimates[clique], errors[clique]),
    )
    return Verdict(
        term=term,
        voters=voters,
        evidence=evidence,
        union=union,
        monte_carlo=inference.monte_carlo_range(evidence, settings, union.hull),
        conservative=inference.conservative_interval(evidence, union, settings.alpha),
        clique=[name for name, member in zip(voters, clique, strict=True) if member],
        tau_squared=between,
        comparisons={
            name: NormalEstimate(value.estimate, (value.se**2 + evidence.shared_variance) ** 0.5)
            for name, value in zip(_COMPARISONS, comparisons, strict=True)
        },
    )


def lay_out(
    terms: Sequence[str], verdicts: Sequence[Verdict], alpha: float, details: VoteDetails
) -> Findings:
    """A term with no verdict gets a row of nulls."""
    by_term = {verdict.term: verdict for verdict in verdicts}
    return Findings(
        estimates=[_row(by_term[term]) if term in by_term else Estimate(term=term) for term in terms],
        comparisons={
            name: [
                normal_row(term, by_term[term].comparisons[name], alpha)
                if term in by_term
                else Estimate(term=term)
                for term in terms
            ]
            for name in _COMPARISONS
        },
        details=details,
    )


def votes_of(verdicts: Sequence[Verdict]) -> dict[str, TermVote]:
    return {verdict.term: _vote(verdict) for verdict in verdicts}


def _row(verdict: Verdict) -> Estimate:
    hull = verdict.union.hull
    return Estimate(
        term=verdict.term, estimate=(hull.lower + hull.upper) / 2, lower=hull.lower, upper=hull.upper
    )


def _ends(interval: Interval) -> Ends:
    return interval.lower, interval.upper


def _vote(verdict: Verdict) -> TermVote:
    evidence, vote, monte_carlo = verdict.evidence, verdict.union.vote, verdict.monte_carlo
    own = zip(verdict.voters, evidence.estimates.tolist(), evidence.errors.tolist(), strict=True)
    return TermVote(
        pieces=[_ends(piece) for piece in verdict.union.pieces],
        conservative=_ends(verdict.conservative),
        rho=vote.rho,
        voters=len(verdict.voters),
        majority_size=vote.needed,
        generalizability=dict(zip(verdict.voters, vote.generalizability.tolist(), strict=True)),
        monte_carlo=MonteCarlo(
            repeats=monte_carlo.repeats, lower=_ends(monte_carlo.lower), upper=_ends(monte_carlo.upper)
        ),
        site_estimates={name: EstimateAndError(estimate=estimate, se=se) for name, estimate, se in own},
        max_clique=verdict.clique,
        tau_squared=verdict.tau_squared,
    )
