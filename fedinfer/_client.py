"""Submit and follow analyses on a coordinator."""

import json
import math
import secrets
import time
import weakref
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar
from urllib.parse import quote

from fedinfer._progress import QUEUED, OnProgress, reporter
from fedinfer._result import Result, deliver
from fedinfer._study import Study, stated
from protocol.errors import AuthenticationError, RateLimitError, UnreachableError, WaitTimeoutError
from protocol.limits import MAX_WAIT_SECONDS
from protocol.methods.registry import parse_spec
from protocol.methods.spec import Spec
from protocol.service.api import AnalysisDetail, AnalysisStatus, Caller, SiteInfo
from protocol.service.connection import Connection, was_cut_off
from protocol.service.study import StudyDetail, StudyStatus

T = TypeVar("T")

_OUTAGE_SECONDS = 120.0
"""How long `submit`, `cancel` and `wait` ride out a coordinator that has gone away, as in a restart."""
_PAUSE_SECONDS = 0.25
_PROGRESS_SECONDS = 0.05
"""Between two looks at the progress, which changes with every reply."""


class Client:
    """A connection to a coordinator, or to whichever answers of several that share a database.

    `token` is one that the coordinator made, or a signed one from its sign-on provider.
    Plain HTTP is refused off loopback unless `allow_http` is set.
    """

    def __init__(
        self,
        url: str | Sequence[str],
        token: str,
        *,
        ca_bundle: str | Path | None = None,
        allow_http: bool = False,
    ) -> None:
        token = (token or "").strip()
        if not token or not token.isascii() or not token.isprintable():
            raise AuthenticationError("A token is needed. `fedinfer coordinator token NAME` makes one.")
        self._headers = {"Authorization": f"Bearer {token}"}
        self._has_answered = False
        self._connection = Connection(url, ca_bundle, allow_http)
        self._close = weakref.finalize(self, self._connection.close)

    def submit(self, spec: Spec | Mapping[str, Any]) -> "Analysis":
        """Start an analysis, and return without waiting for it."""
        # Fields at their defaults stay out, so that an older coordinator meets none that it does not know.
        job = parse_spec(spec)
        body = json.dumps(
            {"method": job.method} | job.model_dump(mode="json", exclude_defaults=True)
        ).encode()
        # The key makes it safe to send the job again when the answer is lost.
        send = partial(self._call, "POST", "/v1/analyses", body, {"Idempotency-Key": secrets.token_hex(16)})
        return Analysis(self, self._connection.read(AnalysisDetail, self._repeatable(send)).id)

    def analysis(self, id: str) -> "Analysis":
        """An analysis that was submitted earlier."""
        return Analysis(self, id)

    def analyses(self, *, limit: int = 50, offset: int = 0) -> list[AnalysisStatus]:
        """The newest first."""
        return self._fetch(list[AnalysisStatus], "GET", "/v1/analyses", limit=limit, offset=offset)

    def propose(self, study: Mapping[str, Any]) -> Study:
        """Offer a study to its sites' operators. It has the fields of a study's file."""
        answer = self._call("POST", "/v1/studies", stated(study))
        return Study(self, self._connection.read(StudyDetail, answer).id)

    def study(self, id: str) -> Study:
        """A study that was proposed earlier."""
        return Study(self, id)

    def studies(self, *, limit: int = 50, offset: int = 0) -> list[StudyStatus]:
        """Those that you are a member of, the newest first."""
        return self._fetch(list[StudyStatus], "GET", "/v1/studies", limit=limit, offset=offset)

    def sites(self) -> list[SiteInfo]:
        return self._fetch(list[SiteInfo], "GET", "/v1/sites")

    def me(self) -> Caller:
        """The token's `name` and `role`, and `expires_at`, which is None if it does not expire."""
        return self._fetch(Caller, "GET", "/v1/me")

    def close(self) -> None:
        self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _call(
        self,
        method: str,
        route: str,
        body: bytes = b"",
        headers: Mapping[str, str] | None = None,
        **query: Any,
    ) -> bytes:
        """A caller that is over its rate is slowed down, not stopped."""
        give_up = time.monotonic() + _OUTAGE_SECONDS
        while True:
            try:
                answer = self._connection.call(
                    method, route, body, {**self._headers, **(headers or {})}, query
                )
            except RateLimitError:
                if time.monotonic() > give_up:
                    raise
                time.sleep(_PAUSE_SECONDS)
            else:
                self._has_answered = True
                return answer

    def _fetch(self, kind: type[T], method: str, route: str, **query: Any) -> T:
        return self._connection.read(kind, self._call(method, route, **query))

    def _repeatable(self, call: Callable[[], T]) -> T:
        """For a change that is safe to ask for twice. An address that never answered is likely wrong."""
        try:
            return call()
        except UnreachableError as error:
            if not (self._has_answered or was_cut_off(error)):
                raise
            return self._through_outage(call)

    def _through_outage(self, call: Callable[[], T], deadline: float = math.inf) -> T:
        give_up = math.inf
        while True:
            try:
                return call()
            except UnreachableError:
                give_up = min(give_up, deadline, time.monotonic() + _OUTAGE_SECONDS)
                if time.monotonic() >= give_up:
                    raise
                time.sleep(_PAUSE_SECONDS)


class Analysis:
    """One analysis on a coordinator. Get it from `Client.submit` or `Client.analysis`."""

    def __init__(self, client: Client, id: str) -> None:
        self.id = id
        self._client = client
        self._route = f"/v1/analyses/{quote(id, safe='')}"

    def status(self) -> AnalysisDetail:
        return self._client._fetch(AnalysisDetail, "GET", self._route)

    def cancel(self) -> AnalysisDetail:
        return self._client._repeatable(
            partial(self._client._fetch, AnalysisDetail, "POST", f"{self._route}/cancel")
        )

    def result(self) -> Result:
        """The result, without waiting. An analysis that failed raises the error that `analyze` would."""
        return deliver(self._client._call("GET", f"{self._route}/result"))

    def wait(self, timeout: float | None = None, *, progress: bool | OnProgress = False) -> Result:
        """The result, once there is one. `progress` is True for a display, or a function to call."""
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        # An address that has never answered is more likely wrong than restarting.
        status = self._patiently(self.status, deadline) if self._client._has_answered else self.status()
        with reporter(progress) as report:
            while status.state == "running":
                if status.queued and progress is True:
                    report(QUEUED)
                elif status.progress:
                    report(status.progress)
                if time.monotonic() >= deadline:
                    raise self._timeout()
                if progress is not False:
                    time.sleep(_PROGRESS_SECONDS)
                after = {} if progress is False else {"after": status.revision}
                status = self._patiently(partial(self._news, deadline, **after), deadline)
        return deliver(self._patiently(partial(self._client._call, "GET", f"{self._route}/result"), deadline))

    def bundle(self) -> dict[str, Any]:
        """The job, every task and signed reply, and the result. `fedinfer.verify` checks it offline."""
        return self._client._fetch(dict[str, Any], "GET", f"{self._route}/bundle")

    def _news(self, deadline: float, **after: int) -> AnalysisDetail:
        wait = min(max(deadline - time.monotonic(), 0), MAX_WAIT_SECONDS)
        return self._client._fetch(AnalysisDetail, "GET", self._route, wait=wait, **after)

    def _patiently(self, call: Callable[[], T], deadline: float) -> T:
        try:
            return self._client._through_outage(call, deadline)
        except UnreachableError as error:
            if time.monotonic() < deadline:
                raise
            raise self._timeout() from error

    def _timeout(self) -> WaitTimeoutError:
        return WaitTimeoutError(f"The analysis {self.id} has not ended yet. It goes on at the coordinator.")

    def __repr__(self) -> str:
        return f"Analysis({self.id!r})"
