"""How a result of `transfer` is shown."""

from collections.abc import Iterable, Iterator

from coordinator.inference.borrowing import borrowing_table
from coordinator.plans.transfer.details import TransferDetails
from coordinator.report.base import Report
from coordinator.report.charts import Chart, Stacks, Strip
from coordinator.report.display import Display
from coordinator.report.setting import coding_sentences
from coordinator.report.tables import Columns, Table, p_text
from coordinator.report.terms import quantile_name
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
        yield (
            f"The sampler's R-hat is {chains.r_hat:.3f} (1 is ideal), and its effective sample size "
            f"{chains.effective_size:.0f}."
        )

    def methods(self) -> Iterator[str]:
        is_rank = self.job["loss"] == "auc"
        model = (
            "the risk score that ranks outcomes best" if is_rank else f"a regression for the {self.centre()}"
        )
        yield (
            f"We estimated {model}, {self.job['formula']}, at {self.details.target}, by Markov chain "
            "sampling of its loss."
        )
        if self.details.sources:
            yield (
                "The other sites each sent a score and a curvature at that estimate, and were borrowed from "
                "with adaptive weights, which shrink to zero for a site that differs from the target."
            )
        else:
            yield "No other site could be borrowed from."
        if is_rank:
            yield "Only the direction of the coefficients is estimated, and their length is fixed."
        if (like := self.job.get("like_sources")) is None:
            yield (
                f"The {self.display.level} confidence intervals are normal ones, and take the weights as "
                "given."
            )
        else:
            yield (
                f"The {self.display.level} confidence interval is the union of those of the target with "
                f"each set of {like} sources that passes a test of agreement."
            )
            if any(warning.code == "like_sources_refuted" for warning in self.result.warnings):
                yield "No such set passed, so the result assumes fewer like sources, as the warning says."

    def title(self) -> str:
        model = "A risk score" if self.job["loss"] == "auc" else f"Regression for the {self.centre()}"
        return f"{model} at {self.details.target}" + ", borrowing from similar sites" * bool(
            self.details.sources
        )

    def assumption(self) -> str | None:
        like = self.job.get("like_sources")
        return super().assumption() if like is None else f"at least {like} of the sources are like the target"

    def measure(self) -> str:
        return "weight in the risk score" if self.job["loss"] == "auc" else super().measure()

    def finding(self, row: Estimate, figures: str) -> str:
        if self.job["loss"] != "auc":
            return super().finding(row, figures)
        weight = self.display.point(row)
        return f"In the best risk score, {self.label(row.term)} has the weight {weight}{figures}"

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
        yield Table.of(
            "Intervals by how many sources are like the target",
            headings,
            self._ladder(display),
            "diagnostics",
        )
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
            "p-value": {site: p_text(test.p_value) for site, test in self.details.sources.items()},
        }

    def answer_name(self) -> str:
        return "borrowed"

    def figures(self) -> list[Chart]:
        shares = sorted(self.details.shares.items(), key=lambda entry: -entry[1])
        strips = [Strip(site, f"{share:.0%}", [share]) for site, share in shares]
        caption = f"Each site's weight in the estimates for {self.details.target}."
        return [*super().figures(), Stacks("Shares", caption, strips, name="sites")]
