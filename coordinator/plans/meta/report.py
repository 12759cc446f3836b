"""How a result of `meta` is shown."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from statistics import NormalDist

from coordinator.plans.meta.details import MetaDetails, TermSpread
from coordinator.report.base import Report, coding_sentences, quantile_name, sampling_sentences
from coordinator.report.charts import Forest, Mark
from coordinator.report.display import Display
from coordinator.report.tables import Columns, Table
from protocol.result import Estimate
from protocol.wording import listing

_FEW_SITES = 5


class MetaReport(Report[MetaDetails]):
    details_type = MetaDetails

    @property
    def _noun(self) -> str:
        return "site" if self.details.design else "study"

    def headline(self) -> list[str | None]:
        return super().headline() if self.details.design else ["published studies"]

    def setting(self) -> Iterable[str]:
        yield (
            f"An estimate is the average effect. Its prediction interval is for the true effect in one new "
            f"{self._noun}."
        )
        if any(len(spread.site_estimates) < _FEW_SITES for spread in self.details.terms.values()):
            yield f"Fewer than {_FEW_SITES} estimates say little about how the effects vary."
        yield from coding_sentences(self.details.design)
        yield from sampling_sentences(self.details.sampling)

    def centre(self) -> str:
        return quantile_name(self.job.get("tau")) if self.job["family"] == "quantile" else "mean"

    def finding(self, row: Estimate, figures: str) -> str:
        if self.details.design:
            return super().finding(row, f", on average over the sites{figures}")
        return f"The studies' average effect is {self.display.number(row.estimate)}{figures}"

    def qualification(self, row: Estimate) -> str:
        ends = self.details.terms[row.term].prediction
        return f"; in a new {self._noun} {' to '.join(map(self.display.number, ends))}"

    def term_columns(self, display: Display) -> Columns:
        spreads = self.details.terms.items()
        return {
            "prediction interval": {term: display.span(*spread.prediction) for term, spread in spreads},
            "tau": {term: f"{spread.tau_squared**0.5:.3g}" for term, spread in spreads},
            "I²": {term: f"{spread.i_squared:.0%}" for term, spread in spreads},
        }

    def tables_of_estimates(self, display: Display) -> Iterable[Table]:
        yield Table.of(
            f"Leaving out one {self._noun} at a time",
            ["term", f"lowest {display.name}", f"highest {display.name}", "the conclusion changes without"],
            (
                [row.term, *_extremes(spread, display), listing(_deciding(row, spread), 4) or "none"]
                for row in self.plotted_terms()
                if (spread := self.details.terms[row.term]).leave_one_out
            ),
        )

    def forest(self, row: Estimate) -> Forest:
        plain = super().forest(row)
        return replace(plain, caption=f"{plain.caption} Each {self._noun}'s weight is in brackets.")

    def marks(self, row: Estimate) -> list[Mark]:
        spread = self.details.terms[row.term]
        return [
            *self._site_marks(spread),
            self.mark("average", row, "main"),
            Mark(f"a new {self._noun}", self.display.span(*spread.prediction), spans=[spread.prediction]),
            *self.comparison_marks(row.term, ["fixed_effect"]),
        ]

    def _site_marks(self, spread: TermSpread) -> Iterator[Mark]:
        reach = -NormalDist().inv_cdf(self.job["alpha"] / 2)
        for name, own in spread.site_estimates.items():
            lower, upper = own.estimate - reach * own.se, own.estimate + reach * own.se
            row = Estimate(term=name, estimate=own.estimate, lower=lower, upper=upper)
            yield self.mark(f"{name} ({spread.weights[name]:.0%})", row, "site")


def _extremes(spread: TermSpread, display: Display) -> list[str]:
    ranked = sorted((rest.estimate, name) for name, rest in spread.leave_one_out.items())
    return [f"{display.number(value)} without {name}" for value, name in (ranked[0], ranked[-1])]


def _deciding(row: Estimate, spread: TermSpread) -> list[str]:
    """The sites without which the interval lies otherwise towards no effect."""
    side = ((row.lower or 0) > 0, (row.upper or 0) < 0)
    return [name for name, rest in spread.leave_one_out.items() if (rest.lower > 0, rest.upper < 0) != side]
