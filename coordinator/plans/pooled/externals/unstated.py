"""Give a variance to a study that published none: that of our rows, scaled to its size (Theorem 2(d))."""

from compute.arrays import Floats
from compute.pooled.inference import dependent_parameters
from coordinator.plans.pooled.members import Members
from protocol.errors import AnalysisError
from protocol.methods.pooled import MappedStudy

_SE_FACTOR = 2.0
"""Nothing published shows whether a study's patients tell as much as ours, so they count for a quarter."""


def scaled_covariance(study: MappedStudy, implied: Floats | None, members: Members) -> Floats:
    """`implied` is what the covariance would be with our rows, or None if they could not give its figures."""
    if implied is None or dependent_parameters(implied):
        raise AnalysisError(
            f"{study.name!r} has no variance, and the sites' rows suggest none, since they cannot estimate "
            "each of its figures apart from the others. Give its `se`, or only figures that the rows give."
        )
    return (study.se_factor or _SE_FACTOR) ** 2 * _size_ratio(study, members) * implied


def assumption(study: MappedStudy, family: str) -> str:
    size = f"{study.n:,} patients" + (f" with {study.events:,} events" if study.events else "")
    outcome = "residual variance" if family == "gaussian" else "rate of events"
    alike = "spread of covariates" + ("" if study.events else f" and {outcome}")
    advice = (
        "Raise its `se_factor`"
        if study.events or family == "gaussian"
        else "Give its `events`, or raise its `se_factor`,"
    )
    return (
        f"{study.name!r} has no variance. Its standard errors are taken as {study.se_factor or _SE_FACTOR:g} "
        f"times those of {size} who have the sites' {alike}. If they were larger, the intervals are too "
        f"narrow. {advice} if that may be so."
    )


def _size_ratio(study: MappedStudy, members: Members) -> float:
    """Our information over the study's. It goes with the events where those are known."""
    assert study.n
    agreement, rows = members.agreement, sum(members.rows.values())
    if not study.events:
        return rows / study.n
    count = agreement.outcome_total if members.family != "cox" else agreement.events
    rate = sum(map(count, members.rows)) / sum(agreement.facts[site].rows for site in members.rows)
    odds = (1 - rate) / (1 - study.events / study.n) if members.family == "binomial" else 1.0
    return rows * rate / study.events * odds
