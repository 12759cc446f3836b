"""A study on a coordinator, as its analysts hold it."""

import json
import os
import sys
import time
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from fedinfer._progress import OnProgress
from fedinfer._result import Destination, Result, save, save_all
from fedinfer._text import printable
from protocol.errors import (
    AnalysisError,
    DataError,
    FedinferError,
    FedinferWarning,
    SpecError,
    WaitTimeoutError,
)
from protocol.service.study import Proposal, StudyDetail
from protocol.wording import quoted

if TYPE_CHECKING:
    from fedinfer._client import Client

_PAUSE_SECONDS = 1.0


def stated(study: Mapping[str, Any]) -> bytes:
    return json.dumps(Proposal.of(study).model_dump(mode="json", exclude_defaults=True)).encode()


class Study:
    """Get it from `Client.propose` or `Client.study`."""

    def __init__(self, client: "Client", id: str) -> None:
        self.id = id
        self._client = client
        self._route = f"/v1/studies/{quote(id, safe='')}"

    def status(self) -> StudyDetail:
        """Its plan, which sites have approved it, and each job's latest analysis."""
        return self._client._fetch(StudyDetail, "GET", self._route)

    def amend(self, study: Mapping[str, Any]) -> StudyDetail:
        """Replace the plan. If it differs, the operators must approve it again."""
        return self._client._connection.read(
            StudyDetail, self._client._call("PUT", self._route, stated(study))
        )

    def wait_for_approval(self, timeout: float | None = None, *, progress: bool = False) -> StudyDetail:
        """Until every site whose policy asks for that has approved the plan, or has withdrawn."""
        started, shown = time.monotonic(), None
        while True:
            status = self._client._through_outage(self.status) if shown else self.status()
            if not (pending := [site for site, standing in status.sites.items() if standing == "pending"]):
                return status
            if timeout is not None and time.monotonic() > started + timeout:
                raise WaitTimeoutError(f"The operators of {quoted(pending)} have yet to approve the study.")
            if progress and pending != shown:
                print(printable(f"Waiting for {quoted(pending)} to approve the study."), file=sys.stderr)
            shown = pending
            time.sleep(_PAUSE_SECONDS)

    def run(self, *, progress: bool | OnProgress = False) -> dict[str, Result]:
        """Every job's result, by title. A job that fails is left out with a warning, and the rest go on.

        The jobs run one after another, since what a site leaves out of one depends on those before it.
        """
        results, errors = self._run(progress)
        for title, error in errors.items():
            warnings.warn(f"{error.code}: The job {title!r} failed. {error}", FedinferWarning, stacklevel=2)
        return results

    def _run(self, progress: bool | OnProgress) -> tuple[dict[str, Result], dict[str, FedinferError]]:
        results, errors = {}, dict[str, FedinferError]()
        for job in (entry.job for entry in self.status().jobs):
            title = str(job["title"])
            if progress is True:
                print(printable(f"Running {title!r}"), file=sys.stderr, flush=True)
            try:
                results[title] = self._client.submit(job).wait(progress=progress)
            except (AnalysisError, DataError, SpecError) as error:
                errors[title] = error
        return results, errors

    def to_html(self, path: Destination = None) -> str:
        """One report of each job's latest result. It also writes the text to `path` if that is given."""
        return save(self._client._call("GET", f"{self._route}/report").decode(), path)

    def export(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write the study's report and tables, and for each job a folder as `Result.export` does."""
        from coordinator.report.export import study_files

        status = self.status()
        done = [job.analysis.id for job in status.jobs if job.analysis and job.analysis.state == "succeeded"]
        # The report has the warnings, each beside its job.
        results = {id: self._client._fetch(Result, "GET", f"/v1/analyses/{id}/result") for id in done}
        return save_all(study_files(status, results), folder)

    def bundle(self) -> dict[str, Any]:
        """The plan, and each job's bundle. `fedinfer.verify_study` checks it offline."""
        return self._client._fetch(dict[str, Any], "GET", f"{self._route}/bundle")

    def __repr__(self) -> str:
        return f"Study({self.id!r})"
