"""How a result of `transfer` is shown."""

from collections.abc import Iterable, Iterator

from coordinator.borrowing import borrowing_table
from coordinator.plans.transfer.details import TransferDetails
from coordinator.report.base import Report, coding_sentences, quantile_name
from coordinator.report.charts import Chart, Shares
from coordinator.report.display import Display
from coordinator.report.tables import Columns, Table
from protocol.result import Estimate


class TransferReport(Report[TransferDetails]):
    details_type = TransferDetails

    def headline(self) -> list[str | None]:
        return [self.job["loss"], self.job["formula"]]

    def setting(self) -> Iterable[str]:
        chains = self.details.chains
        yield f"The estimates are for {self.details.target}."
        if (like := self.job.get("like_sources")) is not None:
            yield f"The job assumes that at least {like} of the sources share its coefficients."
        yield from coding_sentences(self.details.design)
        yield f"R-hat is {chains.r_hat:.3f}, and the effective sample size {chains.effective_size:.0f}."

    def finding(self, row: Estimate, figures: str) -> str:
        if self.job["loss"] != "auc":
            return super().finding(row, figures)
        return (
            f"In the best risk score, {row.term} has the weight {self.display.number(row.estimate)}{figures}"
        )

    def qualification(self, row: Estimate) -> str:
        least, sources = self._least_alike(row), len(self.details.sources)
        if least is None or not sources:
            return ""
        if least == 0:
            return "; the target's own rows show the direction"
        return f"; the direction holds if at least {least} of {sources} sources are like the target"

    def _least_alike(self, row: Estimate) -> int | None:
        """The lowest rung from which every higher one that stands is on the row's side of zero."""
        if (row.lower or 0) <= 0 <= (row.upper or 0):
            return None
        least, sign = None, row.estimate or 0
        for rung in reversed((self.details.ladder or {}).get(row.term, [])):
            if rung.lower is not None and rung.upper is not None:
                if min(sign * rung.lower, sign * rung.upper) <= 0:
                    break
                least = rung.like_sources
        return least

    def centre(self) -> str:
        return quantile_name(self.job.get("tau"))

    def term_columns(self, display: Display) -> Columns:
        return {
            "precision gain": {
                term: f"{gain:.1f} times" for term, gain in self.details.precision_gain.items()
            }
        }

    def tables_of_estimates(self, display: Display) -> Iterable[Table]:
        headings = ["term", "like sources, at least", f"{display.level} interval"]
        yield Table.of("Intervals by how many sources are like the target", headings, self._ladder(display))
        yield borrowing_table(self.details.borrowing, display)

    def _ladder(self, display: Display) -> Iterator[list[str]]:
        for term, steps in (self.details.ladder or {}).items():
            for rung in steps:
                lower, upper = rung.lower, rung.upper
                span = (
                    "no such sources agree" if lower is None or upper is None else display.span(lower, upper)
                )
                yield ["" if rung.like_sources else term, str(rung.like_sources), span]

    def site_columns(self) -> Columns:
        return {
            "share": {site: f"{share:.0%}" for site, share in self.details.shares.items()},
            "p-value": {site: f"{test.p_value:.2g}" for site, test in self.details.sources.items()},
        }

    def answer_name(self) -> str:
        return "borrowed"

    def figures(self) -> list[Chart]:
        shares = dict(sorted(self.details.shares.items(), key=lambda entry: -entry[1]))
        caption = f"Each site's weight in the estimates for {self.details.target}."
        return [*super().figures(), Shares("Shares", caption, shares)]
