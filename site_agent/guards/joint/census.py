"""The rows and sites of a total, by what they can hide."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

LEAST_SMALL_SITES = 2

Sections = Mapping[str, list[int]]


@dataclass(frozen=True)
class Census:
    """Of one site, or of all."""

    rows: int
    sites: int
    small_rows: int
    small_sites: int
    """Those whose part in the total could not be had alone. Together they must pass the policy."""
    covering_rows: int
    covering_sites: int
    """Those that never answer alone, or could bind themselves not to."""
    informative_rows: int
    informative_sites: int
    small_informative_rows: int
    small_informative_sites: int
    suppressed: int
    incomplete: int
    objections: int
    stale: int
    """Sites that have entered another total since the survey."""
    overflows: int
    mark: int
    """Adds up to a name for these very rows."""

    def needs_cover(self, totals: Sections, least: int, parameters: int) -> bool:
        """Whether it saves rows if the smaller sites bind themselves never to answer alone.

        Otherwise the smallest site loses the cells that are rare only there, and then so does the next. All
        sites must decide alike, so this rests on no policy of their own.
        """
        cells, covered = np.array(totals["cells"]), np.array(totals["covered_cells"])
        is_saved = ((cells > 0) & (cells < least) & (covered >= least)).any()
        ample = least * max(parameters, LEAST_SMALL_SITES**2)
        is_thin = self.small_sites > 0 and (self.small_sites < LEAST_SMALL_SITES or self.small_rows < ample)
        can_cover = self.covering_sites >= max(LEAST_SMALL_SITES, self.small_sites + 1)
        return can_cover and self.covering_rows >= ample and bool(is_saved or is_thin)
