"""The bodies of the REST API."""

from datetime import datetime
from http import HTTPStatus
from typing import Annotated, Literal

from pydantic import ConfigDict, Field, JsonValue

from protocol.base import Message, Name, Notice, Text
from protocol.errors import FedinferError, error_classes
from protocol.limits import (
    INVITATION_HOURS,
    MAX_COLUMNS,
    MAX_REPLIES_IN_POLL,
    MAX_REQUEST_BYTES,
    MAX_TOKEN_DAYS,
    MAX_WAIT_SECONDS,
)

Role = Literal["administrator", "analyst", "viewer"]
Purpose = Literal["dashboard", "script"]
AnalysisState = Literal["running", "succeeded", "failed", "cancelled"]
AssignmentId = Annotated[str, Field(pattern="^[0-9a-f]{1,64}$")]
PublicKey = Annotated[str, Field(pattern="^[0-9a-f]{64}$", description="Ed25519, in hexadecimal.")]


class Body(Message):
    """Of a request. FastAPI cannot take a model that is built only on first use."""

    model_config = ConfigDict(defer_build=False)


class Problem(Notice):
    """An error, as `application/problem+json` (RFC 9457)."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str
    code: str
    fields: dict[str, str] = Field(default_factory=dict)
    """Where a job is at fault: what is wrong with each of its fields."""

    @classmethod
    def of(cls, error: FedinferError) -> "Problem":
        fields = {field: _unicode(cause) for field, cause in error.fields.items()}
        title = HTTPStatus(error.status).phrase
        return cls(
            title=title, status=error.status, detail=_unicode(str(error)), code=error.code, fields=fields
        )

    def error(self) -> FedinferError:
        error = error_classes().get(self.code, FedinferError)(self.detail)
        error.fields = self.fields
        return error


def _unicode(text: str) -> str:
    """An error may quote what was sent, and that may be no Unicode."""
    return text.encode(errors="replace").decode()


class Progress(Notice):
    round: int
    title: str
    waiting: list[str]
    """The sites that have yet to answer this round."""
    answered: list[str]
    approving: list[str] = Field(default_factory=list)
    """Those of `waiting` whose answer is ready, and awaits their operator's approval."""
    lost: dict[str, str] = Field(default_factory=dict)
    """The sites that have given no summary in this round, and why."""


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
    title: str | None = None
    formula: str | None = None
    """Its first 1,000 characters."""
    study: str | None = None
    warnings: list[str] = Field(default_factory=list)
    """The codes of its result's."""
    queued: bool = False
    """Whether it is running, but has yet to get its turn."""


class AnalysisDetail(AnalysisStatus):
    spec: dict[str, JsonValue]


class ColumnEntry(Notice):
    label: Text | None = None
    unit: Text | None = None


class DatasetOffer(Notice):
    columns: list[Text] | None = Field(None, max_length=MAX_COLUMNS)
    """None if the site does not share them."""
    policy: dict[Name, bool | int | float | Name | list[Text] | None] = Field(max_length=100)
    description: Text | None = None
    dictionary: dict[Text, ColumnEntry] = Field(default_factory=dict, max_length=MAX_COLUMNS)
    """By column, as far as the operator has written one."""
    where: list[Text] | None = Field(None, max_length=1000)
    """The conditions that a cohort's rows meet, or none for a whole dataset. None if that is not shared."""


class Offer(Notice):
    model_config = ConfigDict(defer_build=False)

    datasets: dict[Name, DatasetOffer] = Field(max_length=1000)


class SiteInfo(Notice):
    name: str
    datasets: list[str]
    online: bool
    last_seen: datetime | None
    version: str | None
    public_key: str | None = None
    offer: dict[str, DatasetOffer] = Field(default_factory=dict)
    """By dataset."""
    guarded: bool | None = None
    """Whether its agent's release has the disclosure guards. None until the agent has called in."""


class MethodInfo(Notice):
    name: str
    title: str = ""
    question: str
    assumption: str
    example: dict[str, JsonValue]
    json_schema: dict[str, JsonValue]
    """Of its job."""


class Caller(Notice):
    name: str
    role: Role
    expires_at: datetime | None = None
    """When the token stops working. None if it works until it is revoked."""


class TokenRequest(Body):
    name: Name
    role: Role = "analyst"
    days: float | None = Field(None, gt=0, le=MAX_TOKEN_DAYS)
    """Until it expires. Without this, it works until it is revoked."""


class TokenInfo(Caller):
    id: str
    created_at: datetime
    revoked_at: datetime | None
    sign_on: Purpose | None = None
    """What its holder signed on for. None if an administrator made it."""


class NewToken(TokenInfo):
    token: str
    """It cannot be shown again."""


class InvitationRequest(Body):
    site: Name
    hours: float = Field(INVITATION_HOURS, ge=0, le=24 * 366)


class Invitation(Notice):
    site: str
    invitation: str


class Event(Notice):
    """A line of the coordinator's record of who did what."""

    number: int
    time: datetime
    actor: str
    action: str
    subject: str


class Enrolment(Body):
    invitation: str = Field(max_length=200)
    public_key: PublicKey


class Succession(Body):
    public_key: PublicKey
    signature: str = Field(max_length=128)


class Enrolled(Notice):
    site: str


class PeerKeys(Notice):
    keys: dict[Name, PublicKey]
    """By site. They are only the coordinator's word."""


class SignedReply(Body):
    reply: str = Field(max_length=MAX_REQUEST_BYTES)
    """A summary or a failure, as JSON. Checking its length also refuses what is no Unicode."""
    signature: str = Field(max_length=128)


class Poll(Notice):
    model_config = ConfigDict(defer_build=False)

    version: Name
    datasets: list[Name] = Field(max_length=1000)
    holding: list[Annotated[str, Field(max_length=64)]] = Field([], max_length=10_000)
    """The assignments that the agent already has. Any other open one is sent, again if need be."""
    wait: float = Field(MAX_WAIT_SECONDS, ge=0, le=MAX_WAIT_SECONDS)
    replies: dict[AssignmentId, SignedReply] = Field(default_factory=dict, max_length=MAX_REPLIES_IN_POLL)
    """Stored before anything else, which saves a quick task a request of its own."""


class Assignment(Notice):
    id: AssignmentId
    analysis: str
    analyst: str
    round: int
    request: str
    """A `Request` as JSON. It stays text so that the reply can be signed over these very bytes."""
    reads_hints: bool = False
    """Whether the coordinator reads what `design_facts` may add unasked. Before 0.4 it refused that."""
    study: str | None = None
    """Where the site should look for the plan that allows the task. It is only the coordinator's word."""


class Work(Notice):
    assignments: list[Assignment]
    withdrawn: list[str]
    """Those of `holding` that need no reply any more."""
    takes_replies: bool = False
    """Whether this coordinator reads a poll's `replies`."""
    is_partial: bool = False
    """Whether some open assignments are neither here nor in `holding`."""
