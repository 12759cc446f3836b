"""The warnings that any RIFL vote can raise, the gravest first. They are about the job's own interval."""

from collections.abc import Collection, Mapping, Sequence

from compute.normal import Interval
from compute.rifl.graphs.voting import majority_size
from compute.rifl.guaranteed import Screen
from compute.rifl.inference import prevailing_homogeneity, refutes_majority
from coordinator.plan import Sites
from coordinator.plans.rifl.verdict import Verdict
from protocol.methods.rifl import VotingSpec
from protocol.wording import listing, quoted

MANY_SITES = 10
"""The most sites that the paper simulates. Beyond it, its coverage can fall with no sign in the data."""
MIXED_LEVEL = 0.05


def majority_phrase(sites: int, majority: float) -> str:
    return f"{majority_size(sites, majority)} of {sites}"


def warn_of_doubts(verdicts: Sequence[Verdict], spec: VotingSpec, sites: Sites) -> None:
    if spec.interval == "guaranteed":
        modelled = [repr(v.term) for v in verdicts if v.evidence.global_dissimilarity is not None]
        warn_of_screens({repr(v.term): v.guarantee.screen for v in verdicts}, modelled, spec, sites)
    else:
        _warn_of_refutation(verdicts, sites)
        _warn_of_coverage(verdicts, sites)
        _warn_of_seeds(verdicts, sites)
    if gapped := [verdict.term for verdict in verdicts if len(verdict.pieces(spec.interval)) > 1]:
        sites.warn(
            "interval_has_gaps",
            f"The values of {quoted(gapped)} that fit the data form several separate ranges. The interval "
            "shown spans them all, and its midpoint, the estimate, may lie in a gap between them.",
        )
    if sites.left_out:
        now, before = (
            majority_phrase(len(sites.active) + n, spec.majority) for n in (0, len(sites.left_out))
        )
        change = (
            f"{now} sites instead of {before}" if spec.majority_of == "sites" else "counted over fewer rows"
        )
        sites.warn(
            "majority_changed",
            f"Without {quoted(sites.left_out)}, a majority is {change}. The intervals assume that such a "
            "majority of the remaining sites shares one true value.",
        )


def warn_of_screens(
    screens: Mapping[str, Screen], modelled: Collection[str], spec: VotingSpec, sites: Sites
) -> None:
    """The `modelled` quantities are part of a larger model, on which the sites were compared first."""
    if refuted := [name for name, screen in screens.items() if screen == "none"]:
        sites.warn(
            "majority_doubtful",
            f"For {listing(refuted)}, no majority of the {spec.voters_name} agrees, although the method "
            "assumes that one does. The interval shown spans what every possible majority would give, but "
            "there may be no shared value to estimate. Do not rely on it. The method `meta` allows all of "
            "them to differ.",
        )
    if alone := [name for name in modelled if screens[name] == "term"]:
        sites.warn(
            "models_differ",
            f"No majority of the {spec.voters_name} agrees on the whole model, so for {listing(alone)} they "
            f"were compared on that alone. This assumes only that most {spec.voters_name} share that one "
            "quantity. If they may all differ a little in it too, use the method `meta`.",
        )


def warn_no_majority(rhos: dict[str, float], sites: Sites) -> None:
    """`rhos` has ρ for each doubtful quantity."""
    if rhos:
        doubtful = listing(f"{name} (ρ = {rho:.2f})" for name, rho in rhos.items())
        sites.warn(
            "majority_doubtful",
            f"For {doubtful}, too few sites agree to make the majority that the method assumes. There may "
            "be no shared value, and then the interval means nothing. Do not rely on it.",
        )


def _warn_of_refutation(verdicts: Sequence[Verdict], sites: Sites) -> None:
    votes = [(verdict, verdict.resampled.union.vote) for verdict in verdicts if verdict.resampled]
    warn_no_majority(
        {
            repr(v.term): vote.rho
            for v, vote in votes
            if vote.is_doubtful or refutes_majority(v.evidence, vote)
        },
        sites,
    )


def _warn_of_coverage(verdicts: Sequence[Verdict], sites: Sites) -> None:
    votes = [(verdict, verdict.resampled.union.vote) for verdict in verdicts if verdict.resampled]
    # A rule that needs every site selects none, so there is no minority to slip in.
    selective = [(verdict, vote) for verdict, vote in votes if vote.needed < len(verdict.voters)]
    causes = []
    if mixed := [v.term for v, vote in selective if prevailing_homogeneity(v.evidence, vote) < MIXED_LEVEL]:
        causes.append(f"for {quoted(mixed)} the sites counted in the majority differ by more than chance")
    if any(len(verdict.voters) > MANY_SITES for verdict, _ in selective):
        causes.append(f"with more than {MANY_SITES} sites RIFL cannot screen out sites that are a little off")
    if causes:
        sites.warn(
            "coverage_doubtful",
            f"The `resampling` interval may be too narrow: {'; '.join(causes)}. The conservative interval "
            "beside it is valid whenever a majority of the sites shares one true value.",
        )


def _warn_of_seeds(verdicts: Sequence[Verdict], sites: Sites) -> None:
    moved = {verdict.term: verdict.resampled.monte_carlo for verdict in verdicts if verdict.resampled}
    ranges = [
        f"{term!r} ({_span(ends.lower if 0 in ends.lower else ends.upper)})"
        for term, ends in moved.items()
        if 0 in ends.lower or 0 in ends.upper
    ]
    if ranges:
        sites.warn(
            "seed_sensitive",
            "Whether the interval excludes zero depends on the seed. With other seeds, one end lies on "
            f"either side of zero for {listing(ranges)}. Do not read it as evidence of an effect.",
        )


def _span(interval: Interval) -> str:
    return f"{interval.lower:.3g} to {interval.upper:.3g}"
