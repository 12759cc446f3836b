"""How a vote among sites is shown."""

from collections.abc import Iterable, Iterator, Mapping
from copy import copy
from dataclasses import replace
from typing import ClassVar, Self, TypeVar

from coordinator.plans.rifl.details import (
    EffectDetails,
    LadderRung,
    RiflDetails,
    SummariesDetails,
    TermVote,
    VoteDetails,
)
from coordinator.report.base import Report
from coordinator.report.charts import Chart, Mark
from coordinator.report.display import Display
from coordinator.report.methods import model_sentences, variance_sentences
from coordinator.report.setting import coding_sentences, sampling_sentences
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

    def vote_sentences(self) -> Iterator[str]:
        share = f"{100 * self.job.get('majority', 0.5):.4g}%"
        whole = f"the {self.size_name()}" if self.job.get("majority_of") == "rows" else "them"
        yield (
            f"The estimand is the value shared by a majority of the {self.voters} (more than {share} of "
            f"{whole}), estimated by robust inference for federated meta-learning (RIFL)."
        )
        if self.is_guaranteed:
            yield (
                f"The {self.display.level} confidence interval is the union of the fixed-effect intervals "
                "of all majorities that pass a test of agreement, each widened to pay for that test. This "
                "departs from the published method, which resamples."
            )
        else:
            yield (
                f"The {self.display.level} confidence interval is the union of the intervals of the "
                f"majorities found in {self.job['resamples']:,} resamples."
            )
        if any(vote.screen == "none" for vote in self.details.terms.values()):
            yield "Where no majority passed, the interval spans those of all majorities."
        is_rescaled = self.display.ratio_of or self.job.get("functions")
        scale = " on the scale of the vote (the log, for a ratio)" if is_rescaled else ""
        yield f"The estimate is the interval's midpoint{scale}, and has no standard error or p-value."

    def qualification(self, row: Estimate) -> str:
        vote = self.details.terms[row.term]
        if self.is_guaranteed:
            if vote.screen == "none" or self.job["majority_of"] == "rows":
                return ""
            minority = vote.voters - vote.majority_size
            return f"; this holds unless more than {minority} of the {vote.voters} {self.voters} differ"
        if not vote.conservative or all(w.code != "coverage_doubtful" for w in self.result.warnings):
            return ""
        return f"; conservatively {' to '.join(self.display_of(row).ends(*vote.conservative))}"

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
            "diagnostics",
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
            site: dict.fromkeys([f"{min(found):.0%}", f"{max(found):.0%}"]) for site, found in shares.items()
        }
        return {"in the majority": {site: " to ".join(ends) for site, ends in ranges.items()}}

    def forest_note(self, rows: list[Estimate]) -> str:
        if not any(self.details.terms[row.term].generalizability for row in rows):
            return ""
        return (
            f"The darker a {self.unit}, the more often resampling counts it in the majority. The shade is "
            "not its weight."
        )

    def own_mark(self, row: Estimate) -> Mark:
        return replace(self.mark("RIFL", row, "main"), spans=self.details.terms[row.term].pieces)

    def marks(self, row: Estimate) -> list[Mark]:
        vote = self.details.terms[row.term]
        shares, sites = vote.generalizability or {}, self.site_marks(row.term, vote.site_estimates)
        marks = [*(replace(mark, shade=shares.get(mark.label, 1.0)) for mark in sites), self.own_mark(row)]
        if vote.conservative and not self.is_guaranteed:
            marks.append(
                Mark("conservative", self.display.span(*vote.conservative), spans=[vote.conservative])
            )
        others = [name for name in _PLOTTED if name in self.result.comparisons]
        return marks + [mark for mark in self.comparison_marks(row.term, others) if mark.spans]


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
        return f"{row.term} is {self.display_of(row).point(row)}{figures}"

    def display_of(self, row: Estimate) -> Display:
        return replace(self.display, ratio_of=None) if row.term in self.functions else self.display

    def plotted_terms(self) -> list[Estimate]:
        return [row for row in super().plotted_terms() if row.term not in self.functions]

    def tables(self, display: Display, beside: Columns | None = None) -> list[Table]:
        if not self.functions:
            return super().tables(display, beside)
        *common, sites = self._part(of_functions=False).tables(display, beside)
        *own, _ = self._part(of_functions=True).tables(replace(display, ratio_of=None))
        own = [replace(table, title=f"{table.title} (functions)") for table in own if table not in common]
        return [*common[:1], *own[:1], *common[1:], *own[1:], sites]

    def figures(self) -> list[Chart]:
        """A function shares no axis with the terms. It is drawn if it is the exposure, or all there is."""
        part, others = self._part(of_functions=True), super().figures()
        rows = [row for row in self.exposed() if row.term in self.functions]
        own = (
            replace(part.forest([row]), title=row.term, reference=None, x_name="Estimate", name="")
            for row in rows or ([] if others else part.result.estimates[:1])
            if row.lower is not None
        )
        return [*own, *others]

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

    def title(self) -> str:
        return f"The effects that most sites share: {self.model_name()}"

    def methods(self) -> Iterator[str]:
        yield from model_sentences(self, "at each site", "Each site had its own baseline hazard")
        if (penalty := self.job.get("penalty")) == "lasso":
            yield "Each site used the lasso, and debiased its estimates."
        else:
            if penalty == "adaptive_lasso":
                yield "Each site chose its covariates by the adaptive lasso, and refitted."
            yield from variance_sentences(self, self.details.variance, "The sites' standard errors")
        yield from super().setting()
        yield from self.vote_sentences()

    def assumption(self) -> str:
        return "such a majority has the same coefficients, apart from the intercept"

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

    def methods(self) -> Iterator[str]:
        yield from self.setting()
        yield from self.vote_sentences()

    def assumption(self) -> str:
        return "such a majority shares one value"

    def size_name(self) -> str:
        return "rows" if self.job["studies"][0].get("n") else "weight"

    @property
    def _has_ratios(self) -> bool:
        return any(study.get("ratios") for study in self.job["studies"])

    def measure(self) -> str:
        return "log ratio" if self._has_ratios else super().measure()

    def setting(self) -> Iterable[str]:
        if self._has_ratios:
            yield "The coefficients are the logarithms of the published ratios."
        if bare := self.details.without_covariance:
            yield f"The studies are compared term by term, for lack of the covariance of {listing(bare, 5)}."
        yield from super().setting()

    def finding(self, row: Estimate, figures: str) -> str:
        which = "" if self.details.without_covariance is None else f" of {row.term}"
        value = "log ratio" if self._has_ratios and row.term not in self.functions else "value"
        return f"The {value}{which} that most studies share is {self.display.point(row)}{figures}"


class EffectReport(_VoteReport[EffectDetails]):
    details_type = EffectDetails
    is_regression = False
    voters = "sources"

    def methods(self) -> Iterator[str]:
        centre = "risk" if self.job["family"] == "binomial" else "mean"
        yield (
            f"Each source site estimated the average effect of {self.job['treatment']} in the patients of "
            f"{self.details.target}, as a difference in the {centre}. "
            f"Its doubly robust estimator combined a {self.model_name()} for the outcome, a propensity score "
            f"and weights towards the target, from {self.job['formula']}."
        )
        yield from self._models()
        yield from self.vote_sentences()

    def assumption(self) -> str:
        return "there is no unmeasured confounding, and that such a majority implies one effect"

    def title(self) -> str:
        return f"The effect of {self.job['treatment']} that most sites imply for {self.details.target}"

    def measure(self) -> str:
        return "average treatment effect"

    def label(self, term: str) -> str:
        return f"Effect of {self.job['treatment']}" if term == "ate" else term

    def events(self) -> Mapping[str, int]:
        """The target's outcomes are not read."""
        return {}

    def setting(self) -> Iterable[str]:
        yield f"The estimates are for {self.details.target}."
        yield from coding_sentences(self.details.design)
        yield from self._models()

    def _models(self) -> Iterator[str]:
        for model, terms in (self.details.models or {}).items():
            yield f"The {model.replace('_', '-')} model has {listing(terms) or 'only an intercept'}."

    def finding(self, row: Estimate, figures: str) -> str:
        return (
            f"The average treatment effect of {self.job['treatment']} is {self.display.point(row)}{figures}"
        )
