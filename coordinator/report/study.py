"""A whole study as one document."""

from collections.abc import Mapping

from coordinator.report.pages import page
from protocol.result import Result
from protocol.service.study import StudyDetail


def study_page(study: StudyDetail, results: Mapping[str, Result]) -> str:
    """`results` are by the ids of the jobs' analyses. A job that has none is listed with the reason."""
    lacking = [
        str(job.job.get("title")) for job in study.jobs if not job.analysis or job.analysis.id not in results
    ]
    notice = f"{study.title}. {study.purpose}" + (
        f" There is no result for: {', '.join(lacking)}." if lacking else ""
    )
    return page(list(results.values()), notice)
