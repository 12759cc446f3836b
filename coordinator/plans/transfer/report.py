"""How a result of `transfer` is shown."""

from collections.abc import Iterable

from coordinator.plans.transfer.details import TransferDetails
from coordinator.report.base import Report, coding_sentences, quantile_name
from coordinator.report.charts import Chart, Shares
from coordinator.report.display import Display
from coordinator.report.tables import Columns
from protocol.result import Estimate


class TransferReport(Report[TransferDetails]):
    details_type = TransferDetails

    def headline(self) -> list[str | None]:
        return [self.job["loss"], self.job["formula"]]

    def setting(self) -> Iterable[str]:
        chains = self.details.chains
        yield f"The estimates are for {self.details.target}."
        yield from coding_sentences(self.details.design)
        yield f"R-hat is {chains.r_hat:.3f}, and the effective sample size {chains.effective_size:.0f}."

    def finding(self, row: Estimate, figures: str) -> str:
        if self.job["loss"] != "auc":
            return super().finding(row, figures)
        return (
            f"In the best risk score, {row.term} has the weight {self.display.number(row.estimate)}{figures}"
        )

    def centre(self) -> str:
        return quantile_name(self.job.get("tau"))

    def term_columns(self, display: Display) -> Columns:
        return {
            "precision gain": {
                term: f"{gain:.1f} times" for term, gain in self.details.precision_gain.items()
            }
        }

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
