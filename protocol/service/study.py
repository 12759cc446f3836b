"""A study: the file that an analyst writes, and the plan that the sites' operators approve."""

import hashlib
from datetime import datetime
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, JsonValue, StringConstraints, ValidationError, field_validator

from protocol.base import Handwritten, Message, Name, Notice, explain
from protocol.errors import SpecError
from protocol.limits import MAX_CONDITIONS, MAX_DERIVED, MAX_SEED, MAX_SITES, MAX_STUDY_JOBS, STUDY_ID
from protocol.methods.reading import variables_of
from protocol.methods.registry import parse_spec
from protocol.methods.spec import Label, SiteName, Spec
from protocol.service.api import AnalysisStatus, Body, PublicKey

StudyId = Annotated[str, Field(pattern=STUDY_ID)]
Fingerprint = Annotated[str, Field(pattern="^[0-9a-f]{32}$")]
Purpose = Annotated[
    str, StringConstraints(strip_whitespace=True, min_length=1, max_length=5_000, pattern="^[^\\x00]*$")
]
Jobs = Annotated[list[dict[str, JsonValue]], Field(min_length=1, max_length=MAX_STUDY_JOBS)]
Standing = Literal["pending", "approved", "withdrawn", "not_needed"]


class Proposal(Handwritten):
    """A study as its file states it. The fields after `people` hold for every job on rows."""

    model_config = ConfigDict(defer_build=False)

    title: Name
    purpose: Purpose
    people: list[Name] = Field(default_factory=list, max_length=200)
    """The names on their tokens. Whoever proposes the study is one of them."""
    sites: Annotated[list[SiteName], Field(min_length=1, max_length=MAX_SITES)] | None = None
    dataset: Name | None = None
    where: list[str] = Field(default_factory=list, max_length=MAX_CONDITIONS)
    derive: dict[Name, str] = Field(default_factory=dict, max_length=MAX_DERIVED)
    levels: dict[str, list[Label]] = Field(default_factory=dict)
    seed: int | None = Field(None, ge=0, le=MAX_SEED)
    jobs: Jobs

    @field_validator("where", mode="before")
    @classmethod
    def _as_list(cls, where: Any) -> Any:
        return [where] if isinstance(where, str) else where

    @classmethod
    def of(cls, fields: Any) -> Self:
        try:
            proposal = cls.model_validate(fields)
            proposal.model_dump_json()
        except ValidationError as error:
            raise SpecError(f"The study is not valid: {explain(error.errors())}") from None
        except ValueError:
            raise SpecError("The study is not valid: it holds text that is not Unicode.") from None
        return proposal


class StudyPlan(Message):
    """All that an operator approves. An agent that meets a field it does not know cannot approve it."""

    format: Literal[1] = 1
    id: StudyId
    title: Name
    purpose: Purpose
    people: list[Name] = Field(min_length=1)
    dataset: Name
    keys: dict[Name, PublicKey] = Field(max_length=MAX_SITES)
    """The sites, each with its agent's key. They are one another's peers in secure sums."""
    seed: int
    jobs: Jobs
    """Each whole, as it is submitted: with its title, sites, conditions and seed."""

    @cached_property
    def specs(self) -> list[Spec]:
        return list(map(parse_spec, self.jobs))

    @property
    def is_settled(self) -> bool:
        """Whether every job names its columns, and keeps to the plan's dataset and sites."""
        return all(
            not why_unreadable(spec)
            and spec.dataset == self.dataset
            and self.keys.keys() >= {*(spec.sites or [""])}
            for spec in self.specs
            if spec.own_sites is None
        )


def why_unreadable(spec: Spec) -> str | None:
    """Why an operator could not tell from the job's text what it reads."""
    if variables_of(spec) is None:
        return "Name its columns, since an operator must see which are read."
    if getattr(getattr(spec, "model", None), "origin", None):
        return "Give the `model` as `family`, `formula` and `coefficients`, which an operator can read."
    return None


def fingerprint_of(plan: str) -> str:
    """Of the very text. Operators can compare it, to know that all were shown the same plan."""
    return hashlib.sha256(plan.encode(errors="replace")).hexdigest()[:32]


def stated_job(spec: Spec) -> dict[str, JsonValue]:
    """Without defaults, so that a field which a later release adds changes no plan."""
    return {"method": spec.method} | spec.model_dump(mode="json", exclude_defaults=True, exclude={"cautions"})


class StudyJob(Notice):
    job: dict[str, JsonValue]
    analysis: AnalysisStatus | None = None
    """The latest of just this job. One that failed does not hide an earlier result."""


class StudyStatus(Notice):
    id: str
    title: str
    people: list[str]
    version: int
    """Grows with each amendment."""
    fingerprint: str
    proposed_at: datetime
    sites: dict[str, Standing]
    """What each has told the coordinator of this version. `not_needed` is for another kind of `approval`."""


class StudyDetail(StudyStatus):
    purpose: str
    dataset: str
    jobs: list[StudyJob]


class Proposed(Notice):
    """As an agent is told of a study."""

    plan: str
    """A `StudyPlan` as JSON. It stays text, so that the fingerprint is of these very bytes."""
    version: int


class Decision(Body):
    fingerprint: Fingerprint
    approved: bool
