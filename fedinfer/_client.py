"""Submit and follow analyses on a coordinator."""

import json
import math
import time
import weakref
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self, TypeVar
from urllib.parse import quote

from fedinfer._progress import OnProgress, reporter
from fedinfer._result import Result, deliver
from protocol.api import AnalysisDetail, AnalysisStatus, SiteInfo
from protocol.errors import AuthenticationError, UnreachableError, WaitTimeoutError
from protocol.limits import MAX_WAIT_SECONDS
from protocol.registry import parse_spec
from protocol.spec import Spec
from site_agent.connection import Connection

T = TypeVar("T")

_OUTAGE_SECONDS = 120.0
"""How long `wait` rides out a coordinator that has gone away, as in a restart."""


class Client:
    """A connection to a coordinator. Plain HTTP is refused off loopback unless `allow_http` is set."""

    def __init__(
        self, url: str, token: str, *, ca_bundle: str | Path | None = None, allow_http: bool = False
    ) -> None:
        token = (token or "").strip()
        if not token or not token.isascii() or not token.isprintable():
            raise AuthenticationError("A token is needed. `fedinfer coordinator token NAME` makes one.")
        self._authorization = f"Bearer {token}"
        self._connection = Connection(url, ca_bundle, allow_http)
        self._close = weakref.finalize(self, self._connection.close)

    def submit(self, spec: Spec | Mapping[str, Any]) -> "Analysis":
        """Start an analysis, and return without waiting for it."""
        # Fields at their defaults stay out, so that an older coordinator meets none that it does not know.
        job = parse_spec(spec)
        body = json.dumps(
            {"method": job.method} | job.model_dump(mode="json", exclude_defaults=True)
        ).encode()
        return Analysis(self, self._fetch(AnalysisDetail, "POST", "/v1/analyses", body).id)

    def analysis(self, id: str) -> "Analysis":
        """An analysis that was submitted earlier."""
        return Analysis(self, id)

    def analyses(self, *, limit: int = 50, offset: int = 0) -> list[AnalysisStatus]:
        """The newest first."""
        return self._fetch(list[AnalysisStatus], "GET", "/v1/analyses", limit=limit, offset=offset)

    def sites(self) -> list[SiteInfo]:
        return self._fetch(list[SiteInfo], "GET", "/v1/sites")

    def close(self) -> None:
        self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _call(self, method: str, route: str, body: bytes = b"", **query: Any) -> bytes:
        return self._connection.call(method, route, body, self._authorization, **query)

    def _fetch(self, kind: type[T], method: str, route: str, body: bytes = b"", **query: Any) -> T:
        return self._connection.read(kind, self._call(method, route, body, **query))


class Analysis:
    """One analysis on a coordinator. Get it from `Client.submit` or `Client.analysis`."""

    def __init__(self, client: Client, id: str) -> None:
        self.id = id
        self._client = client
        self._route = f"/v1/analyses/{quote(id, safe='')}"

    def status(self) -> AnalysisDetail:
        return self._client._fetch(AnalysisDetail, "GET", self._route)

    def cancel(self) -> AnalysisDetail:
        return self._client._fetch(AnalysisDetail, "POST", f"{self._route}/cancel")

    def result(self) -> Result:
        """The result, without waiting. An analysis that failed raises the error that `analyze` would."""
        return deliver(self._client._call("GET", f"{self._route}/result"))

    def wait(self, timeout: float | None = None, *, progress: bool | OnProgress = False) -> Result:
        """The result, once there is one. `progress` is True for a display, or a function to call."""
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        status = self.status()
        with reporter(progress) as report:
            while status.state == "running":
                if status.progress:
                    report(status.progress)
                status = self._next_status(status.revision, deadline)
        return deliver(self._client._call("GET", f"{self._route}/result"))

    def _next_status(self, revision: int, deadline: float) -> AnalysisDetail:
        give_up = time.monotonic() + MAX_WAIT_SECONDS + _OUTAGE_SECONDS
        while (left := deadline - time.monotonic()) > 0:
            try:
                wait = min(left, MAX_WAIT_SECONDS)
                return self._client._fetch(AnalysisDetail, "GET", self._route, after=revision, wait=wait)
            except UnreachableError:
                if time.monotonic() > give_up:
                    raise
                time.sleep(min(left, 0.5))
        raise WaitTimeoutError(f"The analysis {self.id} has not ended yet. It goes on at the coordinator.")

    def __repr__(self) -> str:
        return f"Analysis({self.id!r})"
