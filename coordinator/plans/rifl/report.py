"""How a vote among sites is shown."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from statistics import NormalDist
from typing import ClassVar, TypeVar

from coordinator.plans.rifl.details import EffectDetails, LadderRung, RiflDetails, TermVote, VoteDetails
from coordinator.report.base import Report, coding_sentences, quantile_name, sampling_sentences
from coordinator.report.charts import Forest, Mark
from coordinator.report.display import Display
from coordinator.report.tables import Columns, Table
from protocol.result import Estimate

V = TypeVar("V", bound=VoteDetails)

_PLOTTED = ("guaranteed", "resampling", "fixed_effect", "random_effects")


def _span(rung: LadderRung, display: Display) -> str:
    if rung.lower is None or rung.upper is None:
        return "more than that differ"
    return display.span(rung.lower, rung.upper)


class _VoteReport(Report[V]):
    voters: ClassVar[str] = "sites"

    @property
    def is_guaranteed(self) -> bool:
        """A job that does not say is from before there was a choice."""
        return self.job.get("interval") == "guaranteed"

    def qualification(self, row: Estimate) -> str:
        vote = self.details.terms[row.term]
        if self.is_guaranteed:
            if vote.screen == "none" or self.job["majority_of"] == "rows":
                return ""
            minority = vote.voters - vote.majority_size
            return f"; this holds unless more than {minority} of the {vote.voters} {self.voters} differ"
        if not vote.conservative or all(w.code != "coverage_doubtful" for w in self.result.warnings):
            return ""
        return f"; conservatively {' to '.join(map(self.display.number, vote.conservative))}"

    def term_columns(self, display: Display) -> Columns:
        votes = self.details.terms.items()
        majority = {term: self._majority(vote) for term, vote in votes}
        pieces = {
            term: " ".join(display.span(*piece) for piece in vote.pieces)
            for term, vote in votes
            if len(vote.pieces) > 1
        }
        if self.is_guaranteed:
            return {"majority": majority, "pieces": pieces}
        return {
            "conservative": {
                term: display.span(*vote.conservative) for term, vote in votes if vote.conservative
            },
            "majority": majority,
            "rho": {term: f"{vote.rho:.2f}" for term, vote in votes},
            "pieces": pieces,
        }

    def _majority(self, vote: TermVote) -> str:
        if self.job.get("majority_of") == "rows":
            return f"over {100 * self.job['majority']:.4g}% of the {self.size_name()}"
        return f"{vote.majority_size} of {vote.voters}"

    def size_name(self) -> str:
        return "rows"

    def tables_of_estimates(self, display: Display) -> Iterable[Table]:
        votes = self.details.terms.items()
        yield Table.of(
            f"If only some {self.voters} differ",
            ["term", "at most", f"{display.level} interval"],
            (
                [term if position == 0 else "", f"{rung.differing} of {vote.voters}", _span(rung, display)]
                for term, vote in votes
                for position, rung in enumerate(vote.ladder)
            ),
        )
        yield Table.of(
            "What the conclusion rests on",
            ["term", "conclusion"],
            ([term, vote.conclusion] for term, vote in votes if vote.conclusion),
        )

    def site_columns(self) -> Columns:
        shares: dict[str, list[float]] = {}
        for vote in self.details.terms.values():
            for site, share in (vote.generalizability or {}).items():
                shares.setdefault(site, []).append(share)
        ranges = {
            site: dict.fromkeys([f"{min(found):.2f}", f"{max(found):.2f}"]) for site, found in shares.items()
        }
        return {"generalizability": {site: " to ".join(ends) for site, ends in ranges.items()}}

    def forest(self, row: Estimate) -> Forest:
        plain = super().forest(row)
        if not self.details.terms[row.term].generalizability:
            return plain
        return replace(
            plain, caption=f"{plain.caption} The darker a site, the more often it is in the majority."
        )

    def marks(self, row: Estimate) -> list[Mark]:
        vote = self.details.terms[row.term]
        marks = [*self._site_marks(vote), replace(self.mark("RIFL", row, "main"), spans=vote.pieces)]
        if vote.conservative and not self.is_guaranteed:
            marks.append(
                Mark("conservative", self.display.span(*vote.conservative), spans=[vote.conservative])
            )
        others = [name for name in _PLOTTED if name in self.result.comparisons]
        return marks + [mark for mark in self.comparison_marks(row.term, others) if mark.spans]

    def _site_marks(self, vote: TermVote) -> Iterator[Mark]:
        reach = -NormalDist().inv_cdf(self.job["alpha"] / 2)
        for name, own in vote.site_estimates.items():
            span = (own.estimate - reach * own.se, own.estimate + reach * own.se)
            share = vote.generalizability[name] if vote.generalizability else 1.0
            label = f"{name} ({share:.0%})" if vote.generalizability else name
            text = f"{self.display.number(own.estimate)} {self.display.span(*span)}"
            yield Mark(label, text, own.estimate, [span], "site", share)


class RiflReport(_VoteReport[RiflDetails]):
    details_type = RiflDetails

    def setting(self) -> Iterable[str]:
        return [*coding_sentences(self.details.design), *sampling_sentences(self.details.sampling)]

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
        yield from super().tables_of_estimates(display)


class SummariesReport(_VoteReport[VoteDetails]):
    details_type = VoteDetails
    is_regression = False
    voters = "studies"

    def size_name(self) -> str:
        return "rows" if self.job["studies"][0].get("n") else "weight"

    def finding(self, row: Estimate, figures: str) -> str:
        return f"The value that most studies share is {self.display.number(row.estimate)}{figures}"


class EffectReport(_VoteReport[EffectDetails]):
    details_type = EffectDetails
    is_regression = False
    voters = "sources"

    def setting(self) -> Iterable[str]:
        return [f"The estimates are for {self.details.target}.", *coding_sentences(self.details.design)]

    def finding(self, row: Estimate, figures: str) -> str:
        return f"The average treatment effect is {self.display.number(row.estimate)}{figures}"
