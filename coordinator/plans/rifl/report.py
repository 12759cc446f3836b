"""How a vote among sites is shown."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from statistics import NormalDist
from typing import TypeVar

from coordinator.plans.rifl.details import EffectDetails, RiflDetails, TermVote, VoteDetails
from coordinator.report.base import Report, coding_sentences, quantile_name
from coordinator.report.charts import Forest, Mark
from coordinator.report.display import Display
from coordinator.report.tables import Columns, Table
from protocol.result import Estimate

V = TypeVar("V", bound=VoteDetails)


class _VoteReport(Report[V]):
    def qualification(self, row: Estimate) -> str:
        if not any(warning.code == "coverage_doubtful" for warning in self.result.warnings):
            return ""
        ends = self.details.terms[row.term].conservative
        return f"; conservatively {' to '.join(map(self.display.number, ends))}"

    def term_columns(self, display: Display) -> Columns:
        votes = self.details.terms.items()
        return {
            "conservative": {term: display.span(*vote.conservative) for term, vote in votes},
            "majority": {term: f"{vote.majority_size} of {vote.voters}" for term, vote in votes},
            "rho": {term: f"{vote.rho:.2f}" for term, vote in votes},
            "pieces": {
                term: " ".join(display.span(*piece) for piece in vote.pieces)
                for term, vote in votes
                if len(vote.pieces) > 1
            },
        }

    def site_columns(self) -> Columns:
        shares: dict[str, list[float]] = {}
        for vote in self.details.terms.values():
            for site, share in vote.generalizability.items():
                shares.setdefault(site, []).append(share)
        ranges = {
            site: dict.fromkeys([f"{min(found):.2f}", f"{max(found):.2f}"]) for site, found in shares.items()
        }
        return {"generalizability": {site: " to ".join(ends) for site, ends in ranges.items()}}

    def forest(self, row: Estimate) -> Forest:
        plain = super().forest(row)
        return replace(
            plain, caption=f"{plain.caption} The darker a site, the more often it is in the majority."
        )

    def marks(self, row: Estimate) -> list[Mark]:
        vote = self.details.terms[row.term]
        return [
            *self._site_marks(vote),
            replace(self.mark("RIFL", row, "main"), spans=vote.pieces),
            Mark("conservative", self.display.span(*vote.conservative), spans=[vote.conservative]),
            *self.comparison_marks(row.term, ("fixed_effect", "random_effects")),
        ]

    def _site_marks(self, vote: TermVote) -> Iterator[Mark]:
        reach = -NormalDist().inv_cdf(self.job["alpha"] / 2)
        for name, own in vote.site_estimates.items():
            span = (own.estimate - reach * own.se, own.estimate + reach * own.se)
            share = vote.generalizability[name]
            text = f"{self.display.number(own.estimate)} {self.display.span(*span)}"
            yield Mark(f"{name} ({share:.0%})", text, own.estimate, [span], "site", share)


class RiflReport(_VoteReport[RiflDetails]):
    details_type = RiflDetails

    def setting(self) -> Iterable[str]:
        return coding_sentences(self.details.design)

    def centre(self) -> str:
        return quantile_name(self.job.get("tau")) if self.job["family"] == "quantile" else "mean"

    def tables_of_estimates(self, display: Display) -> Iterable[Table]:
        if joint := self.details.joint:
            verb = "holds" if joint.contains_zero else "excludes"
            yield Table.of(
                f"The joint region {verb} the point where no term has an effect",
                ["term", "extent of the region"],
                ([term, display.span(*ends)] for term, ends in joint.bounds.items()),
            )


class SummariesReport(_VoteReport[VoteDetails]):
    details_type = VoteDetails
    is_regression = False

    def finding(self, row: Estimate, figures: str) -> str:
        return f"The value that most studies share is {self.display.number(row.estimate)}{figures}"


class EffectReport(_VoteReport[EffectDetails]):
    details_type = EffectDetails
    is_regression = False

    def setting(self) -> Iterable[str]:
        return [f"The estimates are for {self.details.target}.", *coding_sentences(self.details.design)]

    def finding(self, row: Estimate, figures: str) -> str:
        return f"The average treatment effect is {self.display.number(row.estimate)}{figures}"
