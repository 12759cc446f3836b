"""The details of a Cox model, by whichever method."""

from pydantic import Field

from coordinator.details import Details, StudyTest
from protocol.base import Notice


class TermTrend(StudyTest):
    """Whether a term's hazard ratios stay the same over follow-up."""

    events: int
    """At the sites that gave sums for the term."""
    change: float | None
    """For a term with one coefficient, roughly how much that rises from a site's first event to its last."""


class ProportionalHazards(Notice):
    terms: dict[str, TermTrend | None] = Field(default_factory=dict)
    overall: StudyTest | None = None
    """Of all terms together."""
    reason: str | None = None
    """Why a test is missing, or does not rest on every site."""


class CoxDetails(Details):
    """Other families do not have these keys."""

    events: int | None = None
    """Among the rows that were fitted. None with imputation, since sites count only their complete rows'."""
    complete_events: int | None = None
    """Those, in a result that imputes."""
    proportional_hazards: ProportionalHazards | None = None
