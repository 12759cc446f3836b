"""The warnings that any RIFL vote can raise, the gravest first."""

from collections.abc import Sequence

from compute.normal import Interval
from compute.rifl.inference import prevailing_homogeneity, refutes_majority
from compute.rifl.voting import majority_size
from coordinator.plan import Sites
from coordinator.plans.rifl.verdict import Verdict
from protocol.wording import listing, quoted

MANY_SITES = 10
"""The most sites that the paper simulates. Beyond it, coverage can fall with no sign in the data."""
MIXED_LEVEL = 0.05


def majority_phrase(sites: int, majority: float) -> str:
    return f"{majority_size(sites, majority)} of {sites}"


def warn_no_majority(rhos: dict[str, float], sites: Sites) -> None:
    """`rhos` has ρ for each doubtful quantity."""
    if rhos:
        doubtful = listing(f"{name} (ρ = {rho:.2f})" for name, rho in rhos.items())
        sites.warn(
            "majority_doubtful",
            f"The majority rule is in doubt for {doubtful}: too few sites agree. "
            "There may be no prevailing value, and then the interval means nothing. Do not rely on it.",
        )


def warn_of_doubts(verdicts: Sequence[Verdict], majority: float, sites: Sites) -> None:
    refuted = [v for v in verdicts if v.union.vote.is_doubtful or refutes_majority(v.evidence, v.union.vote)]
    warn_no_majority({repr(verdict.term): verdict.union.vote.rho for verdict in refuted}, sites)
    _warn_of_coverage(verdicts, sites)
    if unstable := [v for v in verdicts if 0 in v.monte_carlo.lower or 0 in v.monte_carlo.upper]:
        ranges = (
            f"{v.term!r} ({_span(v.monte_carlo.lower if 0 in v.monte_carlo.lower else v.monte_carlo.upper)})"
            for v in unstable
        )
        sites.warn(
            "seed_sensitive",
            f"Whether the interval excludes zero depends on the seed. One end ranges across zero for "
            f"{listing(ranges)}. Do not read it as evidence of an effect.",
        )
    if gapped := [verdict.term for verdict in verdicts if len(verdict.union.pieces) > 1]:
        sites.warn(
            "interval_has_gaps",
            f"The confidence set for {quoted(gapped)} is in several pieces. The interval shown is their "
            "hull, and its midpoint may lie in a gap.",
        )
    if sites.left_out:
        sites.warn(
            "majority_changed",
            f"Without {quoted(sites.left_out)}, a majority is {majority_phrase(len(sites.active), majority)} "
            f"sites instead of {majority_phrase(len(sites.active) + len(sites.left_out), majority)}. The "
            "intervals assume that the majority rule holds among the sites that remain.",
        )


def _warn_of_coverage(verdicts: Sequence[Verdict], sites: Sites) -> None:
    # A rule that needs every site selects none, so there is no minority to slip in.
    selective = [verdict for verdict in verdicts if verdict.union.vote.needed < len(verdict.voters)]
    causes = []
    if mixed := [v.term for v in selective if prevailing_homogeneity(v.evidence, v.union.vote) < MIXED_LEVEL]:
        causes.append(f"for {quoted(mixed)} the sites counted in the majority differ by more than chance")
    if any(len(verdict.voters) > MANY_SITES for verdict in selective):
        causes.append(f"with more than {MANY_SITES} sites RIFL cannot screen out sites that are a little off")
    if causes:
        sites.warn(
            "coverage_doubtful",
            f"RIFL's interval may cover less often than it claims: {'; '.join(causes)}. "
            "The conservative interval beside it holds whenever the majority rule does.",
        )


def _span(interval: Interval) -> str:
    return f"{interval.lower:.3g} to {interval.upper:.3g}"
