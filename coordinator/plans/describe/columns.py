"""Join the sites' summaries of one column."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from compute.arrays import Floats
from compute.describe.comparison import difference_of_means, difference_of_shares
from compute.describe.distribution import bin_edges
from coordinator.design.levels import Levels, ordered_levels
from coordinator.plans.describe.details import Absence, ColumnDetails, Figures, Kind
from coordinator.plans.describe.pieces import Piece, distribution_of, figures_of, pieces_of
from protocol.failures import Failure
from protocol.methods.describe import ColumnSummaries, ColumnSummary
from protocol.spelling import level_key


@dataclass(frozen=True)
class Column:
    name: str
    replies: Mapping[str, ColumnSummaries]
    summaries: Mapping[str, ColumnSummary]
    """Of every site that replied."""
    declared: Sequence[str]
    in_total: Sequence[str] = ()

    @cached_property
    def numeric(self) -> list[str]:
        return [site for site, own in self.summaries.items() if own.numbers]

    @cached_property
    def worded(self) -> list[str]:
        return [site for site, own in self.summaries.items() if own.counts and not own.is_flag]

    @cached_property
    def kind(self) -> Kind | None:
        """Where sites have numbers and text, that of the most sites. Zeros and ones can be either."""
        if self.numeric or self.worded:
            return "number" if len(self.numeric) >= len(self.worded) else "category"
        return "binary" if any(own.counts for own in self.summaries.values()) else None

    @cached_property
    def absent(self) -> dict[str, Absence]:
        found = {site: _absence(own.failure) for site, own in self.summaries.items() if own.failure}
        odd, other = (self.worded, "text") if self.kind == "number" else (self.numeric, "a number")
        mismatch = Absence(code="other_kind", reason=f"it is {other} there, unlike at other sites")
        return dict(sorted((found | dict.fromkeys(odd, mismatch)).items()))

    @cached_property
    def pieces(self) -> dict[str, list[Piece]]:
        """By site."""
        return {
            site: pieces_of(site, self.replies[site], own)
            for site, own in self.summaries.items()
            if site not in self.absent or (own.failure and own.missing)
        }

    @cached_property
    def labels(self) -> dict[str, list[str]]:
        """Each site's levels, as it spells them."""
        return {
            site: sorted({label for part in own.counts for label in part.rows})
            for site, own in self.summaries.items()
            if own.counts
        }

    @cached_property
    def levels(self) -> Levels:
        if self.kind != "category":
            return {"0": "0", "1": "1"}
        # A word says more than the 0 or 1 that another site has for it.
        spellings = [x for site in (*self.labels, *self.worded[::-1]) for x in self.labels[site]]
        return ordered_levels({level_key(label): label for label in spellings}, self.declared)

    @cached_property
    def edges(self) -> Floats | None:
        known = [found for own in self.pieces.values() if (found := distribution_of(own))]
        return bin_edges(known) if known and self.kind == "number" else None

    def details(self, groups: Levels) -> ColumnDetails:
        every = [piece for own in self.pieces.values() for piece in own]
        by_site = {site: self._figures(own) for site, own in self.pieces.items()}
        by_group = {
            label: self._figures(own)
            for key, label in groups.items()
            if (own := [piece for piece in every if piece.group == key])
        }
        between = [_difference(*pair) for pair in combinations([f for f in by_group.values() if f.n], 2)]
        known = [found for found in between if found is not None]
        return ColumnDetails(
            kind=self.kind,
            overall=self._figures(every) if every else None,
            by_site=by_site,
            by_group=by_group,
            bin_edges=None if self.edges is None else self.edges.tolist(),
            standardised_difference=max(known) if known and len(known) == len(between) else None,
            site_differences={
                site: _difference(
                    own, figures_of([p for p in every if p.site != site], self.kind, self.levels, None)
                )
                for site, own in by_site.items()
            },
            absent=self.absent,
            in_total=list(self.in_total),
            ungrouped=[piece.site for piece in every if groups and piece.rows and piece.group not in groups],
        )

    def _figures(self, pieces: Sequence[Piece]) -> Figures:
        return figures_of(pieces, self.kind, self.levels, self.edges)


def _absence(failure: Failure) -> Absence:
    """Without the column's name, so that columns with one cause can be listed together."""
    reasons = {
        "unknown_column": "it has no such column",
        "min_cell": "one of the values belongs to too few of its patients (rule `min_cell`)",
        "max_levels": "it has too many levels (rule `max_levels`)",
        "too_many_levels": "it has too many levels",
        "protected": "it answers only as part of a total (rule `secure_sum`)",
        "date_column": "it holds dates",
        "stray_text": "it mixes numbers with text",
        "min_rows": "it has too few values (rule `min_rows`)",
        "empty_column": "every value is missing",
        "no_rows": "every value is missing",
    }
    return Absence(code=failure.code, reason=reasons.get(failure.code, failure.sentence))


def _difference(first: Figures, second: Figures) -> float | None:
    if first.shares and second.shares:
        return difference_of_shares(np.array([*first.shares.values()]), np.array([*second.shares.values()]))
    if first.mean is None or second.mean is None or first.sd is None or second.sd is None:
        return None
    return difference_of_means(first.mean - second.mean, first.sd, second.sd)
