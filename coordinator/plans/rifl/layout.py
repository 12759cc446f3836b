"""Lay the verdicts out as a result's rows and details."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

from compute.normal import Interval
from compute.rifl.graphs.voting import majority_size
from compute.rifl.guaranteed import Rung, last_rung_with_effect
from coordinator.details import EstimateAndError
from coordinator.plan import Findings, normal_row
from coordinator.plans.rifl.details import Ends, LadderRung, MonteCarlo, TermVote, VoteDetails
from coordinator.plans.rifl.verdict import Verdict
from protocol.methods.rifl import VotingSpec
from protocol.result import Estimate

_COMPARISONS = ("fixed_effect", "random_effects", "median", "max_clique")


def lay_out(
    terms: Sequence[str], verdicts: Sequence[Verdict], spec: VotingSpec, details: VoteDetails
) -> Findings:
    by_term = {verdict.term: verdict for verdict in verdicts}

    def rows(name: str) -> list[Estimate]:
        return [_row(term, by_term.get(term), name, spec.alpha) for term in terms]

    other = "resampling" if spec.interval == "guaranteed" else "guaranteed"
    return Findings(rows(spec.interval), {name: rows(name) for name in (*_COMPARISONS, other)}, details)


def _row(term: str, verdict: Verdict | None, name: str, alpha: float) -> Estimate:
    """What was not worked out is a row of nulls."""
    if verdict and name in verdict.comparisons:
        return normal_row(term, verdict.comparisons[name], alpha)
    if verdict and name not in _COMPARISONS and (pieces := verdict.pieces(name)):
        lower, upper = pieces[0].lower, pieces[-1].upper
        return Estimate(term=term, estimate=(lower + upper) / 2, lower=lower, upper=upper)
    return Estimate(term=term)


def votes_of(verdicts: Sequence[Verdict], spec: VotingSpec) -> dict[str, TermVote]:
    return {verdict.term: _vote(verdict, spec) for verdict in verdicts}


def _vote(verdict: Verdict, spec: VotingSpec) -> TermVote:
    evidence, voters = verdict.evidence, len(verdict.voters)
    own = zip(verdict.voters, evidence.estimates.tolist(), evidence.errors.tolist(), strict=True)
    last = last_rung_with_effect(verdict.ladder)
    return TermVote(
        pieces=[_ends(piece) for piece in verdict.pieces(spec.interval)],
        voters=voters,
        majority_size=majority_size(voters, spec.majority),
        site_estimates={name: EstimateAndError(estimate=estimate, se=se) for name, estimate, se in own},
        tau_squared=verdict.tau_squared,
        screen=verdict.guarantee.screen,
        exact=verdict.guarantee.union.is_exact,
        ladder=[_rung(rung) for rung in verdict.ladder],
        most_differing=last.differing if last else None,
        conclusion=_conclusion(verdict.ladder, last, f"{voters} {spec.voters_name}"),
        **_of_resampling(verdict),
    )


def _of_resampling(verdict: Verdict) -> dict[str, Any]:
    if not (found := verdict.resampled):
        return dict.fromkeys(["conservative", "rho", "generalizability", "monte_carlo", "max_clique"])
    vote, moved = found.union.vote, found.monte_carlo
    return {
        "conservative": _ends(found.conservative),
        "rho": vote.rho,
        "generalizability": dict(zip(verdict.voters, vote.generalizability.tolist(), strict=True)),
        "monte_carlo": MonteCarlo(repeats=moved.repeats, lower=_ends(moved.lower), upper=_ends(moved.upper)),
        "max_clique": list(compress(verdict.voters, found.clique)),
    }


def _rung(rung: Rung) -> LadderRung:
    lower, upper = _ends(rung.interval) if rung.interval else (None, None)
    return LadderRung(differing=rung.differing, lower=lower, upper=upper)


def _conclusion(ladder: Sequence[Rung], last: Rung | None, voters: str) -> str:
    if last and last.interval:
        effect = f"The effect is {'positive' if last.interval.lower > 0 else 'negative'}"
        if not last.differing:
            return f"{effect}, but this holds only if none of the {voters} differs."
        return f"{effect}, and this holds unless more than {last.differing} of the {voters} differ."
    if first := next((rung for rung in ladder if rung.interval), None):
        few = (
            f"at most {first.differing} of the {voters} differ" if first.differing else f"all {voters} agree"
        )
        return f"No effect is shown, even if {few}."
    return f"No majority of the {voters} agrees."


def _ends(interval: Interval) -> Ends:
    return interval.lower, interval.upper
