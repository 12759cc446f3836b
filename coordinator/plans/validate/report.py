"""How a result of `validate` is shown."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from coordinator.plans.validate.details import RiskGroup, ValidateDetails
from coordinator.report.base import Report
from coordinator.report.charts import Axis, Chart, Forest, Line, Lines, Mark
from coordinator.report.display import Display, capital
from coordinator.report.setting import coding_sentences
from coordinator.report.tables import Table
from protocol.result import Estimate

_NAMES = {
    "auc": "AUC",
    "c_index": "c-index",
    "brier": "Brier score",
    "calibration_slope": "calibration slope",
    "calibration_intercept": "calibration intercept",
}
_MEANINGS = {
    "auc": "It is the chance that a patient with the event has a higher risk than one without.",
    "c_index": "It is the chance that, of two patients at a site, the higher risk has the event first.",
    "brier": "It is the mean squared error of the risks, so lower is better.",
    "calibration_slope": "The ideal is 1. Below that, the predictions are too extreme.",
    "calibration_intercept": "The ideal is 0. Above that, the predicted risks are too low.",
}
_REFERENCES = {"auc": 0.5, "c_index": 0.5, "calibration_slope": 1.0, "calibration_intercept": 0.0}
_MOST_SITES_DRAWN = 8


class ValidateReport(Report[ValidateDetails]):
    details_type = ValidateDetails
    is_regression = False

    def headline(self) -> list[str | None]:
        return [self.job["model"]["family"], self.job["model"]["formula"]]

    def setting(self) -> Iterable[str]:
        if self.details.refitted:
            yield "Each site was scored with the model that all the others fit."
        yield from coding_sentences(self.details.design)
        if any(own.blurred for own in self.details.by_site.values()):
            yield "Some sites' policies have moved their figures, by a fraction of a standard error."

    def methods(self) -> Iterator[str]:
        model = self.job["model"]
        is_cox = model["family"] == "cox"
        yield f"We validated a {'Cox' if is_cox else 'logistic'} regression, {model['formula']}."
        if self.details.refitted:
            yield "Each site was scored with the model that all the others fit."
            yield "That is internal–external cross-validation."
        else:
            yield "Its coefficients were held fixed, and each site scored its own rows."
        if is_cox:
            yield (
                "Discrimination is Harrell's c, with the infinitesimal jackknife's variance, and "
                "calibration the coefficient of the score in a Cox regression. Both compare patients only "
                "within a site."
            )
        else:
            yield (
                "We give the area under the ROC curve (AUC) with DeLong's variance, the Brier score, and the "
                "calibration slope and intercept. The overall AUC also compares patients at different sites."
            )
        yield (
            f"The {self.display.level} confidence intervals are for these sites' patients, and not a new "
            "site's."
        )
        if any(own.blurred for own in self.details.by_site.values()):
            yield "For disclosure control, sites moved their figures by a fraction of a standard error."

    def citation(self) -> None:
        """The `methods` have said it."""

    def label(self, term: str) -> str:
        return _NAMES.get(term, term)

    def exposure_doubt(self) -> None:
        """A model is validated as a whole, so its report has no use for one."""

    def sentences(self) -> list[str]:
        def sentence(row: Estimate) -> str:
            return f"The {_NAMES[row.term]} is {self.display.point(row)}{self.display.bracket(row)}."

        rows = [row for row in self.result.estimates if row.estimate is not None]
        return [f"{sentence(row)} {_MEANINGS[row.term]}" for row in rows] or ["No figure can be estimated."]

    def tables_of_estimates(self, display: Display) -> Iterable[Table]:
        def cell(row: Estimate) -> str:
            return (
                f"{row.estimate:.3f} [{row.lower:.3f}, {row.upper:.3f}]"
                if row.lower is not None
                else (display.point(row))
            )

        yield Table.of(
            f"At each site, with {display.level} intervals",
            ["site", *(_NAMES[row.term] for row in self.result.estimates)],
            ([name, *map(cell, own.estimates)] for name, own in self.details.by_site.items()),
        )
        yield Table.of(
            "Calibration, in groups by predicted risk",
            ["group", "patients", "predicted", "observed", f"{display.level} interval"],
            (
                [
                    str(k),
                    str(g.rows),
                    f"{g.predicted:.1%}",
                    f"{g.observed:.1%}",
                    f"[{g.lower:.1%}, {g.upper:.1%}]",
                ]
                for k, g in enumerate(self.details.calibration, 1)
            ),
        )

    def events(self) -> Mapping[str, int]:
        return {name: own.events for name, own in self.details.by_site.items()}

    def figures(self) -> list[Chart]:
        """The sites with the most events get their calibration drawn."""
        by_site, plots = self.details.by_site, list[Chart]()
        if self.details.calibration:
            plots.append(self._calibration("Calibration", {"all sites": self.details.calibration}))
        if self.details.calibration and len(by_site) > 1:
            largest = sorted(by_site, key=lambda name: -by_site[name].events)[:_MOST_SITES_DRAWN]
            title = (
                "by site" if len(largest) == len(by_site) else f"at the {len(largest)} sites with most events"
            )
            plots.append(
                self._calibration(f"Calibration {title}", {n: by_site[n].calibration for n in largest})
            )
        return [*plots, *(self.forest([row]) for row in self.plotted_terms())]

    def forest(self, rows: list[Estimate]) -> Forest:
        term = rows[0].term
        name = _NAMES[term] if term == "c_index" else capital(_NAMES[term])
        own = super().forest(rows)
        return replace(own, title=f"{name} by site", x_name=name, reference=_REFERENCES.get(term), name=term)

    def marks(self, row: Estimate) -> list[Mark]:
        sites = [
            self.mark(name, own, "site")
            for name, figures in self.details.by_site.items()
            for own in figures.estimates
            if own.term == row.term
        ]
        return [*self.with_counts(sites), self.mark("all sites", row, "main")]

    def _calibration(self, title: str, groups: Mapping[str, Sequence[RiskGroup]]) -> Lines:
        has_band = len(groups) == 1
        lines = [
            Line(name, [(g.predicted, g.observed) for g in own], [(g.lower, g.upper) for g in own] * has_band)
            for name, own in groups.items()
        ]
        axis = Axis.over([0.0, *(x for line in lines for pair in (*line.points, *line.band) for x in pair)])
        caption = "Each point is a group of patients. On the dashed line, the risks are right."
        diagonal = ((axis.low, axis.low), (axis.high, axis.high))
        names = ("Predicted risk", "Observed share")
        return Lines(title, caption, *names, lines, axis, axis, guides=[diagonal], name=title.lower())
