"""How a result of `transport` is shown."""

from collections.abc import Iterable
from dataclasses import replace

from coordinator.plans.transport.details import Arm, TransportDetails
from coordinator.report.base import Report, coding_sentences
from coordinator.report.charts import Chart, Forest, Mark
from coordinator.report.display import Display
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
        display = self.display
        return [
            f"{self.finding(row, f' ({display.level} interval {_ends(row, display)})')}."
            for row in self.result.estimates
            if row.estimate is not None
        ]

    def finding(self, row: Estimate, figures: str) -> str:
        return f"{_NAMES[row.term]} is {self.display.number(row.estimate)}{figures}"

    def tables_of_evidence(self) -> Iterable[Table]:
        headings = ["arm", "rows", "effective size", "largest weight", "worst imbalance", "after weighting"]
        yield Table.of("Weights", headings, ([name, *_cells(arm)] for name, arm in self.details.arms.items()))

    def forest(self, row: Estimate) -> Forest:
        return replace(super().forest(row), reference=_NO_EFFECT.get(row.term))

    def figures(self) -> list[Chart]:
        return [*super().figures(), *(_balance(name, arm) for name, arm in self.details.arms.items())]


def _ends(row: Estimate, display: Display) -> str:
    return f"{display.number(row.lower)} to {display.number(row.upper)}"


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
        Mark(term, f"{gaps.before:z.2f} to {gaps.after:z.2f}", gaps.after, role="main", earlier=gaps.before)
        for term, gaps in worst
    ]
    caption = "Gaps from the population's means in standard deviations, before (hollow) and after weighting."
    return Forest("Covariate balance" + (f" of the {name}" if name != "all" else ""), caption, marks)
