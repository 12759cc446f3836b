"""How a result of `htlgmm` is shown."""

import math
from collections.abc import Iterable, Iterator

from coordinator.inference.borrowing import borrowing_table
from coordinator.plans.htlgmm.details import METRIC_NAMES, HtlgmmDetails
from coordinator.report.base import Report
from coordinator.report.charts import Axis, Chart, Line, Lines, upright
from coordinator.report.display import Display, capital
from coordinator.report.methods import model_sentences
from coordinator.report.setting import coding_sentences
from coordinator.report.tables import Columns, Table, externals_table, p_text
from protocol.wording import listing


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

    def title(self) -> str:
        helped = ", helped by other studies' smaller models" * bool(self.details.externals)
        return f"{capital(self.model_name())} at {self.job['main']}{helped}"

    def methods(self) -> Iterator[str]:
        rows = sum(site.n or 0 for site in self.used_sites if site.name == self.job["main"])
        yield from model_sentences(
            self, f"to the {rows:,} rows of {self.job['main']}", "It had one baseline hazard"
        )
        if studies := self.details.externals:
            yield (
                f"The coefficients of reduced models from {listing(studies, 8)} entered as further moment "
                "conditions, by heterogeneous transfer learning with the generalised method of moments "
                "(HTL-GMM)."
            )
        else:
            yield "No other study could be used."
        if nested := self.details.nested_validation:
            yield f"Prediction was assessed by nested cross-validation, with {nested.folds} outer folds."
        if (penalty := self.job["penalty"].replace("_", " ")) == "none":
            yield f"The {self.display.level} confidence intervals are Wald's, from sandwich standard errors."
            return
        yield f"The fit had the {penalty} penalty, whose strength was chosen by cross-validation."
        if "lasso" in penalty:
            yield (
                "Only the selected terms have sandwich standard errors. These ignore selection and "
                f"shrinkage, so the intervals cover less than {self.display.level}. Adjusted p-values are "
                "Benjamini and Hochberg's."
            )
        else:
            yield "It gives no confidence intervals."

    def answer_name(self) -> str:
        return "with the studies"

    def term_columns(self, display: Display) -> Columns:
        tests = self.details.p_values.items()
        zeros = (row.term for row in self.result.estimates if row.estimate == 0 and row.lower is None)
        return {
            "adjusted p": {term: p_text(p.adjusted) for term, p in tests},
            "note": dict.fromkeys(zeros, "left out"),
        }

    def tables_of_estimates(self, display: Display) -> Iterable[Table]:
        return [borrowing_table(self.details.borrowing, display)]

    def tables_of_evidence(self) -> Iterable[Table]:
        return [externals_table(self.details.externals)]

    def diagnostic_figures(self) -> Iterator[Chart]:
        checked, chosen = self.details.validation, self.details.tuning.strength
        path = zip(checked.lambdas, checked.losses, strict=True) if checked else ()
        points = [(math.log(x), y) for x, y in path if x > 0]
        if len(points) > 1:
            yield Lines(
                "Cross-validation",
                "The loss on held-out rows. The dashed line is the penalty that was chosen.",
                "Penalty λ (log scale)",
                "Held-out loss",
                [Line("loss", points)],
                Axis.over((x for x, _ in points), logs=True),
                Axis.over(y for _, y in points),
                guides=[upright(math.log(chosen))] if chosen else [],
                name="cross-validation",
            )
