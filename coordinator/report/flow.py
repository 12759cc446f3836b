"""The flow diagram: from the sites' rows to those that were analysed."""

from typing import Any

from coordinator.report import summary
from coordinator.report.base import Report
from coordinator.report.charts import Flow, Stage
from coordinator.report.display import counted
from coordinator.report.tables import flow_counts
from protocol.wording import listing

_FATES = {"excluded": "Excluded", "refused": "Refused", "failed": "Failed", "timed_out": "Gave no answer"}


def flow_chart(report: Report[Any]) -> Flow | None:
    """The rows are those of the sites that were used, since the others need not have counted theirs."""
    if not (used := report.used_sites):
        return None
    some, every = summary.site_counts(report.result)
    rows, dropped, suppressed = (
        sum(getattr(site, field) or 0 for site in used) for field in ("n", "dropped", "suppressed")
    )
    stages, sites = [], counted(some, "site")
    if some < every:
        fates = {
            word: [name for s in report.result.sites if s.status == status for name in s.members or [s.name]]
            for status, word in _FATES.items()
        }
        losses = [f"{word}: {listing(names, 6)}" for word, names in fates.items() if names]
        stages.append(Stage(f"{counted(every, 'site')} asked", losses))
    eligible = f"{counted(rows + dropped + suppressed, 'row')} at {sites}"
    if where := report.job.get("where"):
        eligible = counted(rows + dropped + suppressed, "eligible row")
        if all(len(site.flow or ()) == len(where) + 1 for site in used):
            counts = [sum(step) for step in zip(*map(flow_counts, used), strict=True)]
            steps = zip(where, counts, counts[1:], strict=False)
            losses = [f"{before - after:,} did not meet {text}" for text, before, after in steps]
            stages.append(Stage(f"{counted(counts[0], 'row')} at {sites}", losses))
    causes = {"with a missing value": dropped, "left out by disclosure control": suppressed}
    losses = [f"{count:,} {cause}" for cause, count in causes.items() if count]
    if losses or not where or not stages:
        stages.append(Stage(eligible, losses or ["None left out"]))
    imputed = sum(report.details.imputation.rows.values()) if report.details.imputation else 0
    last = f"{counted(rows, 'row')} analysed{summary.with_events(report).replace(' with', ', with', 1)}"
    stages.append(Stage(last + f". {imputed:,} have imputed values." * bool(imputed)))
    caption = "A site's disclosure policy may round every count but that of the rows analysed."
    return Flow("Flow of patients", caption, stages, name="flow")
