"""How a result of `transport` is shown."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from coordinator.plans.transport.details import Arm, TransportDetails
from coordinator.report.base import Report
from coordinator.report.charts import Chart, Forest, Mark
from coordinator.report.display import capital, counted
from coordinator.report.setting import coding_sentences
from coordinator.report.tables import Table
from protocol.result import Estimate

_MOST_COVARIATES = 30
_NAMES = {
    "ate": "The average treatment effect",
    "mean": "The mean outcome",
    "mean[treated]": "The mean outcome if all were treated",
    "mean[untreated]": "The mean outcome if none were treated",
    "risk_ratio": "The risk ratio",
}
_NO_EFFECT = {"ate": 0.0, "risk_ratio": 1.0}


class TransportReport(Report[TransportDetails]):
    details_type = TransportDetails
    is_regression = False

    def setting(self) -> Iterable[str]:
        yield f"The estimate is for the {self.details.population} population."
        yield from coding_sentences(self.details.design)

    def sentences(self) -> list[str]:
        """Whether an arm's mean, or a ratio, differs from zero is of no interest."""
        rows = [row for row in self.result.estimates if row.estimate is not None]
        return [f"{self.finding(row, self.display.bracket(row))}." for row in rows]

    def methods(self) -> Iterator[str]:
        treatment, primary = self.job.get("treatment"), self.job["primary"]
        aim = f"the average effect of {treatment}" if treatment else "the mean outcome"
        people = "the external population" if self.details.population == "external" else "both together"
        yield (
            f"Only {primary} gave outcomes. Of an external population of {self.details.external_rows:,}, "
            f"only summaries of the covariates were used. We estimated {aim} in {people}, from a linear "
            f"outcome model, {self.job['formula']}."
        )
        if self.job.get("selection") == "random":
            yield f"The rows of {primary} were taken to be a random part of the population."
        else:
            yield (
                "Its residuals were weighted to balance the covariates' means, which makes it doubly robust."
            )
        yield (
            f"The estimate is the median of {counted(len(self.details.repeats), 'cross-fitting')}, whose "
            f"spread is added to the variance behind the {self.display.level} confidence interval."
        )
        if self.details.variance_is_bound:
            yield "That variance is an upper bound, since the external covariances are not known."

    def assumption(self) -> str | None:
        confounding = ", and that there is no unmeasured confounding" * bool(self.job.get("treatment"))
        return f"{super().assumption()}{confounding}"

    def title(self) -> str:
        aim = f"effect of {self.job['treatment']}" if self.job.get("treatment") else "mean outcome"
        return f"The {aim}, transported from {self.job['primary']} to another population"

    def label(self, term: str) -> str:
        return _NAMES.get(term, term).removeprefix("The ")

    def events(self) -> Mapping[str, int]:
        """The external sites' outcomes are not read."""
        return {}

    def plotted_terms(self) -> list[Estimate]:
        """The arms' means and their ratio share no axis with the difference."""
        return super().plotted_terms()[:1]

    def finding(self, row: Estimate, figures: str) -> str:
        of = f" of {self.job['treatment']}" if row.term == "ate" else ""
        return f"{_NAMES[row.term]}{of} is {self.display.point(row)}{figures}"

    def tables_of_evidence(self) -> Iterable[Table]:
        headings = ["arm", "rows", "effective size", "largest weight", "worst imbalance", "after weighting"]
        yield Table.of("Weights", headings, ([name, *_cells(arm)] for name, arm in self.details.arms.items()))

    def forest(self, rows: list[Estimate]) -> Forest:
        name = capital(self.label(rows[0].term))
        return replace(super().forest(rows), title=name, x_name=name, reference=_NO_EFFECT.get(rows[0].term))

    def diagnostic_figures(self) -> Iterable[Chart]:
        return [_balance(name, arm) for name, arm in self.details.arms.items()]


def _cells(arm: Arm) -> list[str]:
    gaps = arm.balance.values()
    worst = (max(abs(gap.before) for gap in gaps), max(abs(gap.after) for gap in gaps))
    return [
        str(arm.rows),
        f"{arm.effective_size:.0f}",
        f"{arm.largest_share:.1%}",
        *(f"{gap:.2f}" for gap in worst),
    ]


def _balance(name: str, arm: Arm) -> Forest:
    worst = sorted(arm.balance.items(), key=lambda entry: -abs(entry[1].before))[:_MOST_COVARIATES]
    marks = [
        Mark(term, f"{gaps.before:z.2f} to {gaps.after:z.2f}", gaps.after, role="term", earlier=gaps.before)
        for term, gaps in worst
    ]
    caption = "Gaps from the population's means in standard deviations, before (hollow) and after weighting."
    title = "Covariate balance" + (f" of the {name}" if name != "all" else "")
    return Forest(title, caption, marks, x_name="Standardised difference", heading="Before and after")
