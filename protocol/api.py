"""The bodies of the REST API."""

from datetime import datetime
from http import HTTPStatus
from typing import Annotated, Literal

from pydantic import Field, JsonValue

from protocol.base import Message, Name, Notice
from protocol.errors import FedinferError, error_classes
from protocol.limits import MAX_WAIT_SECONDS

Role = Literal["administrator", "analyst", "viewer"]
AnalysisState = Literal["running", "succeeded", "failed", "cancelled"]


class Problem(Notice):
    """An error, as `application/problem+json` (RFC 9457)."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str
    code: str

    @classmethod
    def of(cls, error: FedinferError) -> "Problem":
        title = HTTPStatus(error.status).phrase
        return cls(title=title, status=error.status, detail=str(error), code=error.code)

    def error(self) -> FedinferError:
        return error_classes().get(self.code, FedinferError)(self.detail)


class Progress(Notice):
    round: int
    title: str
    waiting: list[str]
    """The sites that have yet to answer this round."""
    answered: list[str]


class AnalysisStatus(Notice):
    id: str
    method: str
    dataset: str | None
    analyst: str
    state: AnalysisState
    submitted_at: datetime
    finished_at: datetime | None
    revision: int
    """Grows with every change. Pass it as `after` to wait for the next."""
    progress: Progress | None = None
    """The open round, while the analysis runs."""
    error: Problem | None = None


class AnalysisDetail(AnalysisStatus):
    spec: dict[str, JsonValue]


class SiteInfo(Notice):
    name: str
    datasets: list[str]
    online: bool
    last_seen: datetime | None
    version: str | None


class Enrolment(Message):
    invitation: str = Field(max_length=200)
    public_key: str = Field(pattern="^[0-9a-f]{64}$")
    """Ed25519, in hexadecimal."""


class Enrolled(Notice):
    site: str


class Poll(Notice):
    version: Name
    datasets: list[Name] = Field(max_length=1000)
    holding: list[Annotated[str, Field(max_length=64)]] = Field([], max_length=10_000)
    """The assignments that the agent already has. Any other open one is sent, again if need be."""
    wait: float = Field(MAX_WAIT_SECONDS, ge=0, le=MAX_WAIT_SECONDS)


class Assignment(Notice):
    id: str
    analysis: str
    analyst: str
    round: int
    request: str
    """A `Request` as JSON. It stays text so that the reply can be signed over these very bytes."""


class Work(Notice):
    assignments: list[Assignment]
    withdrawn: list[str]
    """Those of `holding` that need no reply any more."""


class SignedReply(Message):
    reply: str
    """A summary or a failure, as JSON."""
    signature: str = Field(max_length=128)
