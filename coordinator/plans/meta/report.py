"""How a result of `meta` is shown."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from coordinator.plans.meta.details import MetaDetails, TermSpread
from coordinator.report.base import Report
from coordinator.report.charts import Mark
from coordinator.report.display import Display
from coordinator.report.methods import model_sentences, variance_sentences
from coordinator.report.setting import coding_sentences, sampling_sentences
from coordinator.report.tables import Columns, Table, p_phrase
from protocol.result import Estimate
from protocol.wording import listing

_FEW_SITES = 5


class MetaReport(Report[MetaDetails]):
    details_type = MetaDetails

    def headline(self) -> list[str | None]:
        return super().headline() if self.details.design else ["published studies"]

    def setting(self) -> Iterable[str]:
        yield (
            f"An estimate is the average effect. Its prediction interval is for the true effect in one new "
            f"{self.unit}."
        )
        if any(len(spread.site_estimates) < _FEW_SITES for spread in self.details.terms.values()):
            yield f"Fewer than {_FEW_SITES} estimates say little about how the effects vary."
        yield from coding_sentences(self.details.design)
        yield from sampling_sentences(self.details.sampling)

    def title(self) -> str:
        return "Random-effects meta-analysis" + (f": {self.model_name()}" if self.design else " of studies")

    def methods(self) -> Iterator[str]:
        if self.design:
            yield from model_sentences(self, "at each site", "Each site had its own baseline hazard")
            yield from variance_sentences(self, self.details.variance, "The sites' standard errors")
        yield (
            f"{'Each coefficient was' if self.design else 'The estimates were'} combined by random-effects "
            "meta-analysis, with inverse-variance weights, and τ² by restricted maximum likelihood. The "
            f"{self.display.level} confidence and prediction intervals use the t distribution on one degree "
            "of freedom fewer than there are estimates, with Hartung and Knapp's standard error, or the "
            "plain one if that is larger."
        )

    def assumption(self) -> str:
        whose = "sites'" if self.design else "studies'"
        return f"the {whose} true effects are like independent draws from one normal distribution"

    def citation(self) -> None:
        """The `methods` have said it."""

    def finding(self, row: Estimate, figures: str) -> str:
        if self.details.design:
            some, every = len(self.details.terms[row.term].site_estimates), len(self.used_sites)
            sites = "the sites" if some >= every else f"{some} of the {every} sites"
            return super().finding(row, f", on average over {sites}{figures}")
        return f"The studies' average effect is {self.display.point(row)}{figures}"

    def qualification(self, row: Estimate) -> str:
        ends = self.details.terms[row.term].prediction
        return f"; in a new {self.unit} {' to '.join(self.display.ends(*ends))}"

    def term_columns(self, display: Display) -> Columns:
        spreads = self.details.terms.items()
        return {
            "prediction interval": {term: display.span(*spread.prediction) for term, spread in spreads},
            "tau": {term: f"{spread.tau_squared**0.5:#.3g}" for term, spread in spreads},
            "I²": {term: f"{spread.i_squared:.0%}" for term, spread in spreads},
        }

    def tables_of_estimates(self, display: Display) -> Iterable[Table]:
        yield Table.of(
            f"Leaving out one {self.unit} at a time",
            ["term", f"lowest {display.name}", f"highest {display.name}", "the conclusion changes without"],
            (
                [row.term, *_extremes(spread, display), listing(_deciding(row, spread), 4) or "none"]
                for row in self.plotted_terms()
                if (spread := self.details.terms[row.term]).leave_one_out
            ),
            "diagnostics",
        )

    def forest_note(self, rows: list[Estimate]) -> str:
        spreads = {self.label(row.term): self.details.terms[row.term] for row in rows}
        return " ".join(
            f"Heterogeneity{f' for {name}' * (len(rows) > 1)}: τ² = {own.tau_squared:.3g}, "
            f"I² = {own.i_squared:.0%}, {p_phrase(own.p_value)}."
            for name, own in spreads.items()
        )

    def marks(self, row: Estimate) -> list[Mark]:
        spread = self.details.terms[row.term]
        sites = self.site_marks(row.term, spread.site_estimates)
        return [
            *(replace(m, cells={**m.cells, "Weight": f"{spread.weights[m.label]:.1%}"}) for m in sites),
            self.mark("average", row, "main"),
            Mark(f"a new {self.unit}", self.display.span(*spread.prediction), spans=[spread.prediction]),
            *self.comparison_marks(row.term, ["fixed_effect"]),
        ]


def _extremes(spread: TermSpread, display: Display) -> list[str]:
    ranked = sorted((rest.estimate, name) for name, rest in spread.leave_one_out.items())
    return [f"{display.number(value)} without {name}" for value, name in (ranked[0], ranked[-1])]


def _deciding(row: Estimate, spread: TermSpread) -> list[str]:
    """The sites without which the interval lies otherwise towards no effect."""
    side = ((row.lower or 0) > 0, (row.upper or 0) < 0)
    return [name for name, rest in spread.leave_one_out.items() if (rest.lower > 0, rest.upper < 0) != side]
