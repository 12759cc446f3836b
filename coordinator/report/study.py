"""A whole study as one report: what was planned and approved, and then each job in the plan's order."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from coordinator.report.base import Report
from coordinator.report.display import all_of, capital, counted
from coordinator.report.document import Document, Section
from coordinator.report.pages import documents_page, report_of, result_document
from coordinator.report.summary import caveats
from coordinator.report.tables import Table
from protocol.result import Estimate, Result, ResultWarning
from protocol.service.study import StudyDetail, StudyJob
from protocol.wording import listing

_STANDINGS = {
    "approved": "approved this version",
    "pending": "has not approved this version",
    "withdrawn": "has withdrawn",
    "not_needed": "its policy asks for no approval of studies",
}
_MOST_ROWS_OF_A_JOB = 8


def study_page(study: StudyDetail, results: Mapping[str, Result]) -> str:
    """`results` are by the ids of the jobs' analyses. A job that has none is listed with the reason."""
    return documents_page(study_documents(study, results), is_study=True)


def study_documents(study: StudyDetail, results: Mapping[str, Result]) -> list[Document]:
    found = [results.get(job.analysis.id) if job.analysis else None for job in study.jobs]
    jobs = [_job(job, result) for job, result in zip(study.jobs, found, strict=True)]
    jobs = [replace(job, title=f"{number}. {job.title}") for number, job in enumerate(jobs, 1)]
    lacking = [job.title for job, result in zip(jobs, found, strict=True) if result is None]
    exposures = _exposures(jobs, found)
    sites = Table.of(
        "Sites", ["site", "approval"], ([s, _STANDINGS[word]] for s, word in study.sites.items())
    )
    sections = [
        Section("Purpose", [line for line in study.purpose.splitlines() if line.strip()]),
        *([Section("Main results", tables=[exposures])] if exposures.rows else []),
        Section("Plan", list(_plan(study)), tables=[sites]),
    ]
    doubt = f"There is no result for {len(lacking)} of the {counted(len(jobs), 'job')}: {'; '.join(lacking)}."
    front = Document(
        study.title,
        f"study {study.id} | version {study.version} | fingerprint {study.fingerprint}",
        warnings=[ResultWarning(code="no_result", message=doubt)] * bool(lacking),
        sections=sections,
    )
    return [front, *jobs]


def _plan(study: StudyDetail) -> Iterator[str]:
    yield (
        f"The study's people are {listing(study.people, len(study.people))}. This version of its plan, with "
        f"{counted(len(study.jobs), 'job')} on the dataset {study.dataset}, was proposed on "
        f"{study.proposed_at:%Y-%m-%d}. An operator who sees the fingerprint above was shown just this plan."
    )
    on_rows: list[dict[str, Any]] = [job.job for job in study.jobs if job.job.get("dataset")]
    if not on_rows:
        return
    shared = [x for x in on_rows[0].get("where", []) if all(x in job.get("where", []) for job in on_rows)]
    cohort = f"the rows that meet {all_of(shared)}" if shared else "all rows of the dataset"
    is_narrowed = any(len(job.get("where", [])) > len(shared) for job in on_rows)
    yield f"The cohort is {cohort}." + " Some jobs have further conditions, which they state." * is_narrowed
    derived = dict.fromkeys(f"{k} = {text}" for job in on_rows for k, text in job.get("derive", {}).items())
    if derived:
        yield f"Derived variables are {'; '.join(derived)}."


def _job(job: StudyJob, result: Result | None) -> Document:
    if result:
        return result_document(result)
    if job.analysis is None:
        reason = "It has not been run under this version of the plan."
    elif error := job.analysis.error:
        reason = error.detail
    else:
        reason = "It was cancelled." if job.analysis.state == "cancelled" else "It is still running."
    headline = " | ".join(str(job.job[key]) for key in ("method", "family", "formula") if job.job.get(key))
    warning = ResultWarning(code="no_result", message=f"This job has no result. {reason}")
    return Document(str(job.job.get("title")), headline, warnings=[warning])


def _exposures(jobs: list[Document], results: list[Result | None]) -> Table:
    """A figure has the caveats that its job's own report gives it."""
    reports = {k: report_of(result) for k, result in enumerate(results) if result}
    table = Table.of(
        "The exposure in each job",
        ["job", "term", "measure", "estimate [95% CI]", "rows", "events", "warnings"],
        (row for k, report in reports.items() for row in _exposure(jobs[k].title, report)),
    )
    is_starred = any(report.details.imputation and report.events() for report in reports.values())
    notes = ["* Among the complete rows."] * is_starred
    for k, report in reports.items():
        if own := list(caveats(_exposed(report), report)):
            notes += [f"Job {k + 1}:", *own]
    return replace(table, note=" ".join(notes))


def _exposed(report: Report[Any]) -> list[Estimate]:
    if not (report.is_regression or report.job.get("treatment")):
        return []
    return [row for row in report.exposed() if not report.spline_of(row)][:_MOST_ROWS_OF_A_JOB]


def _exposure(title: str, report: Report[Any]) -> Iterator[list[str]]:
    rows, events = sum(site.n or 0 for site in report.used_sites), report.events()
    counts = [
        f"{rows:,}" * bool(rows),
        f"{sum(events.values()):,}" * (0 < len(events) == len(report.used_sites)),
    ]
    counts[1] += "*" * bool(counts[1] and report.details.imputation)
    doubts, exposed = str(len(report.result.warnings) or ""), _exposed(report)
    for row in exposed:
        display, is_first = report.display_of(row), row is exposed[0]
        own = [
            report.label(row.term),
            capital(display.name),
            display.cell(row) + f" ({display.level})" * (display.level != "95%"),
        ]
        yield [title * is_first, *own, *(cell * is_first for cell in (*counts, doubts))]
