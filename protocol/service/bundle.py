"""An analysis with all its evidence, in one file that can be checked without the coordinator."""

from pydantic import JsonValue

from protocol.base import Notice
from protocol.result import Result
from protocol.service.api import Assignment

BUNDLE_FORMAT = 1
STUDY_BUNDLE_FORMAT = 1


class Exchange(Notice):
    """One site's task and reply in one round, as the very text that was signed."""

    id: str
    round: int
    site: str
    request: str
    reply: str
    public_key: str | None
    signature: str | None
    """None where the coordinator recorded a failure in the site's place."""


class Bundle(Notice):
    format: int = BUNDLE_FORMAT
    analysis: str
    analyst: str
    spec: dict[str, JsonValue]
    exchanges: list[Exchange]
    result: Result

    def assignment(self, exchange: Exchange) -> Assignment:
        return Assignment(
            id=exchange.id,
            analysis=self.analysis,
            analyst=self.analyst,
            round=exchange.round,
            request=exchange.request,
        )


class StudyBundle(Notice):
    format: int = STUDY_BUNDLE_FORMAT
    plan: str
    """The very text that the operators were shown."""
    analyses: list[Bundle]
