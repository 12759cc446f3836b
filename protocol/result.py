"""The answer to an analysis. A value that the method does not give is null, never NaN."""

from typing import Literal

from pydantic import JsonValue

from protocol.base import Notice

RESULT_FORMAT = 1

SiteStatus = Literal["used", "excluded", "refused", "failed", "timed_out"]


class Estimate(Notice):
    term: str
    estimate: float | None = None
    se: float | None = None
    lower: float | None = None
    upper: float | None = None
    p_value: float | None = None
    """Of the two-sided test that the value is zero, where the interval is that test's."""


class SiteReport(Notice):
    name: str
    n: int | None = None
    """Complete rows."""
    status: SiteStatus = "used"
    reason: str | None = None
    code: str | None = None
    """The reason, for programs."""
    dropped: int | None = None
    """Rows left out for a missing value."""
    suppressed: int | None = None
    """Complete rows that the site's policy left out. For a site that refused, all of them, roughly."""
    members: list[str] | None = None
    """For the group of protected sites, their names. They have no entries of their own."""
    flow: list[int] | None = None
    """With `where`: the site's rows, and those left after each condition. A site's policy rounds them."""


class ResultWarning(Notice):
    code: str
    message: str


class Provenance(Notice):
    version: str
    seed: int
    spec: dict[str, JsonValue]
    rounds: int
    bytes: int
    """The size of all tasks and replies, as JSON."""
    format: int = RESULT_FORMAT
    begun_by: str | None = None
    """The earlier release, if the coordinator was upgraded while the analysis ran."""


class Result(Notice):
    method: str
    estimates: list[Estimate]
    comparisons: dict[str, list[Estimate]]
    sites: list[SiteReport]
    warnings: list[ResultWarning]
    details: dict[str, JsonValue]
    provenance: Provenance
