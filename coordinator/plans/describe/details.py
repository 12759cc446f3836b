"""The `details` of a result of `describe`."""

from typing import Literal

from coordinator.details import Details
from protocol.base import Notice

Kind = Literal["number", "binary", "category"]


class Figures(Notice):
    """One column in some rows."""

    n: int
    """The rows that the figures are of."""
    missing: int
    missing_share: float
    suppressed: int = 0
    mean: float | None = None
    sd: float | None = None
    quartiles: list[float] | None = None
    histogram: list[float] | None = None
    """The share of the rows in each of the column's bins."""
    counts: dict[str, int] | None = None
    shares: dict[str, float] | None = None


class Absence(Notice):
    code: str
    reason: str


class ColumnDetails(Notice):
    kind: Kind | None
    """None if no site describes the column."""
    overall: Figures | None
    by_site: dict[str, Figures]
    by_group: dict[str, Figures]
    bin_edges: list[float] | None
    standardised_difference: float | None
    """Between the groups. Of more than two, the largest."""
    site_differences: dict[str, float | None]
    """The standardised difference of each site from all the others."""
    absent: dict[str, Absence]
    """The sites that give no figures."""
    ungrouped: list[str]
    """The sites that are in the overall figures, but in no group's."""
    in_total: list[str]
    """The protected sites whose figures are one entry of `by_site`."""


class DescribeDetails(Details):
    by: str | None
    groups: dict[str, int]
    """The rows in each."""
    columns: dict[str, ColumnDetails]
