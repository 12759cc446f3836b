"""The exception tree. Each class has a stable code, which is how it crosses the wire."""

import traceback
from collections.abc import Mapping
from pathlib import PurePath
from types import MappingProxyType
from typing import ClassVar

UNEXPECTED = "The coordinator met an unexpected error. Its log has the detail."


class FedinferError(Exception):
    """Base of every expected failure."""

    code: ClassVar[str] = "error"
    status: ClassVar[int] = 500
    fields: Mapping[str, str] = MappingProxyType({})
    """Where a job is at fault: what is wrong with each of its fields."""


class SpecError(FedinferError):
    """The job, or an argument given with it, is not valid."""

    code = "invalid_spec"
    status = 422


class FormulaError(SpecError):
    """The formula is outside the grammar."""

    code = "invalid_formula"


class LimitError(SpecError):
    """The request is larger than a stated limit."""

    code = "limit_exceeded"


class DataError(FedinferError):
    """A file cannot be read, or the sites' data do not fit the job."""

    code = "invalid_data"
    status = 422


class AnalysisError(FedinferError):
    """The method cannot give an answer from what the sites returned."""

    code = "analysis_failed"
    status = 422


class TooFewSitesError(AnalysisError):
    """Fewer sites can take part than the method needs."""

    code = "too_few_sites"


class AnalysisCancelledError(AnalysisError):
    """The analysis was cancelled, so it has no result."""

    code = "cancelled"
    status = 409


class ReplayError(AnalysisError):
    """A restarted coordinator's plan asks for something else than the stored rounds did."""

    code = "replay_mismatch"
    status = 409


class ConfigError(FedinferError):
    """A setting, a key file or a database cannot be used."""

    code = "invalid_config"


class UnreachableError(FedinferError):
    """The coordinator gave no usable answer."""

    code = "unreachable"
    status = 503


class WaitTimeoutError(FedinferError):
    """The caller's time ran out. The analysis itself goes on."""

    code = "wait_timeout"


class AuthenticationError(FedinferError):
    """Credentials are missing, wrong or used up."""

    code = "unauthenticated"
    status = 401


class ForbiddenError(FedinferError):
    """The credentials are good, but do not allow this."""

    code = "forbidden"
    status = 403


class NotFoundError(FedinferError):
    """No such analysis, task or route."""

    code = "not_found"
    status = 404


class ConflictError(FedinferError):
    """The request does not fit the present state, such as a result that is not ready."""

    code = "conflict"
    status = 409


class RateLimitError(FedinferError):
    """The caller has sent more requests than the coordinator takes in a second."""

    code = "rate_limited"
    status = 429


class VerificationError(FedinferError):
    """A bundle or an audit log is not what it claims to be."""

    code = "verification_failed"
    status = 422


class FedinferWarning(UserWarning):
    """A result is doubtful. The same text is in the result's `warnings`."""


def error_classes(root: type[FedinferError] = FedinferError) -> dict[str, type[FedinferError]]:
    """Every class of the tree, by code."""
    classes: dict[str, type[FedinferError]] = {}
    for child in root.__subclasses__():
        classes |= error_classes(child)
    return classes | {root.code: root}


def stack_of(error: BaseException) -> list[str]:
    """Where it was raised, for a log. Its text may quote data, and is left out."""
    frames = traceback.extract_tb(error.__traceback__)[-8:]
    return [f"{PurePath(frame.filename).name}:{frame.lineno} {frame.name}" for frame in frames]
