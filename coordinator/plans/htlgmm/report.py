"""How a result of `htlgmm` is shown."""

import math
from collections.abc import Iterable, Iterator

from coordinator.borrowing import borrowing_table
from coordinator.plans.htlgmm.details import METRIC_NAMES, HtlgmmDetails
from coordinator.report.base import Report, coding_sentences
from coordinator.report.charts import Axis, Chart, Curve
from coordinator.report.display import Display
from coordinator.report.tables import Columns, Table, externals_table


class HtlgmmReport(Report[HtlgmmDetails]):
    details_type = HtlgmmDetails

    def setting(self) -> Iterable[str]:
        yield from coding_sentences(self.details.design)
        if nested := self.details.nested_validation:
            combined, alone, gain = (
                f"{row.estimate:.3f} ({row.lower:.3f} to {row.upper:.3f})"
                for row in (nested.combined, nested.main_only, nested.gain)
            )
            yield (
                f"In nested cross-validation the {METRIC_NAMES[nested.metric]} is {combined}, against "
                f"{alone} for the main site alone. The gain is {gain}."
            )
            yield (
                f"Those {self.display.level} intervals are for new patients like the main site's. They are "
                "approximate, and tend to be too wide."
            )
        elif checked := self.details.validation:
            yield (
                f"Cross-validated {METRIC_NAMES[checked.metric]} is {checked.combined:.3f}, "
                f"against {checked.main_only:.3f} for the main site alone."
            )
        if (shown := nested or self.details.validation) and shown.step:
            yield f"The main site's policy rounds both figures to steps of {shown.step:.2g}."

    def term_columns(self, display: Display) -> Columns:
        tests = self.details.p_values.items()
        return {"adjusted p": {term: f"{p.adjusted:.2g}" for term, p in tests if p.adjusted is not None}}

    def tables_of_estimates(self, display: Display) -> Iterable[Table]:
        return [borrowing_table(self.details.borrowing, display)]

    def tables_of_evidence(self) -> Iterable[Table]:
        return [externals_table(self.details.externals)]

    def figures(self) -> list[Chart]:
        return [*self._cross_validation(), *super().figures()]

    def _cross_validation(self) -> Iterator[Curve]:
        checked, chosen = self.details.validation, self.details.tuning.strength
        path = zip(checked.lambdas, checked.losses, strict=True) if checked else ()
        points = [(math.log(x), y) for x, y in path if x > 0]
        if len(points) > 1:
            yield Curve(
                "Cross-validation",
                "The loss on held-out rows. The dashed line is the penalty that was chosen.",
                "penalty λ",
                "held-out loss",
                points,
                Axis.over((x for x, _ in points), logs=True),
                Axis.over(y for _, y in points),
                math.log(chosen) if chosen else None,
            )
