"""How a vote among sites is shown."""

from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import replace
from statistics import NormalDist
from typing import ClassVar, Self, TypeVar

from coordinator.plans.rifl.details import (
    EffectDetails,
    LadderRung,
    RiflDetails,
    SummariesDetails,
    TermVote,
    VoteDetails,
)
from coordinator.report.base import Report, coding_sentences, quantile_name, sampling_sentences
from coordinator.report.charts import Forest, Mark
from coordinator.report.display import Display
from coordinator.report.tables import Columns, Table
from protocol.result import Estimate
from protocol.wording import listing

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


class _CoefficientsReport(_VoteReport[V]):
    """A function is on a scale of its own, and so is never shown as a ratio."""

    @property
    def functions(self) -> dict[str, str]:
        return dict(self.job.get("functions") or {})

    def setting(self) -> Iterable[str]:
        return [f"The function {name!r} is {text}." for name, text in self.functions.items()]

    def finding(self, row: Estimate, figures: str) -> str:
        if row.term not in self.functions:
            return super().finding(row, figures)
        display = self._part(of_functions=True).display
        ends = f"{display.number(row.lower)} to {display.number(row.upper)}"
        return f"{row.term} is {display.number(row.estimate)} ({display.level} interval {ends})"

    def tables(self, display: Display, beside: Columns | None = None) -> list[Table]:
        if not self.functions:
            return super().tables(display, beside)
        *common, sites = self._part(of_functions=False).tables(display, beside)
        *own, _ = self._part(of_functions=True).tables(replace(display, ratio_of=None))
        own = [replace(table, title=f"{table.title} (functions)") for table in own if table not in common]
        return [*common[:1], *own[:1], *common[1:], *own[1:], sites]

    def forest(self, row: Estimate) -> Forest:
        if row.term not in self.functions:
            return super().forest(row)
        return replace(self._part(of_functions=True).forest(row), reference=None)

    def _part(self, of_functions: bool) -> Self:
        """The report of the functions alone, or of all else."""

        def kept(rows: list[Estimate]) -> list[Estimate]:
            return [row for row in rows if (row.term in self.functions) == of_functions]

        part, rows = copy(self), kept(self.result.estimates)
        comparisons = {name: kept(found) for name, found in self.result.comparisons.items()}
        votes = {row.term: vote for row in rows if (vote := self.details.terms.get(row.term))}
        part.result = self.result.model_copy(update={"estimates": rows, "comparisons": comparisons})
        part.details = self.details.model_copy(
            update={"terms": votes} | ({"joint": None} if of_functions else {})
        )
        part.job = self.job | {"functions": {}}
        part.display = replace(self.display, ratio_of=None) if of_functions else self.display
        return part


class RiflReport(_CoefficientsReport[RiflDetails]):
    details_type = RiflDetails

    def setting(self) -> Iterable[str]:
        yield from coding_sentences(self.details.design)
        yield from sampling_sentences(self.details.sampling)
        yield from super().setting()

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


class SummariesReport(_CoefficientsReport[SummariesDetails]):
    details_type = SummariesDetails
    is_regression = False
    voters = "studies"

    def size_name(self) -> str:
        return "rows" if self.job["studies"][0].get("n") else "weight"

    def setting(self) -> Iterable[str]:
        if any(study.get("ratios") for study in self.job["studies"]):
            yield "The coefficients are the logarithms of the published ratios."
        if bare := self.details.without_covariance:
            yield f"The studies are compared term by term, for lack of the covariance of {listing(bare, 5)}."
        yield from super().setting()

    def finding(self, row: Estimate, figures: str) -> str:
        which = "" if self.details.without_covariance is None else f" of {row.term}"
        return f"The value{which} that most studies share is {self.display.number(row.estimate)}{figures}"


class EffectReport(_VoteReport[EffectDetails]):
    details_type = EffectDetails
    is_regression = False
    voters = "sources"

    def setting(self) -> Iterable[str]:
        yield f"The estimates are for {self.details.target}."
        yield from coding_sentences(self.details.design)
        for model, terms in (self.details.models or {}).items():
            yield f"The {model.replace('_', '-')} model has {listing(terms) or 'only an intercept'}."

    def finding(self, row: Estimate, figures: str) -> str:
        return f"The average treatment effect is {self.display.number(row.estimate)}{figures}"
