"""Check a downloaded bundle, with no coordinator."""

import json
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from coordinator.replay.verification import Verified, check_replay, check_signatures
from fedinfer._result import Result, deliver
from protocol.base import explain
from protocol.errors import FedinferWarning, SpecError, VerificationError
from protocol.methods.registry import parse_spec
from protocol.service.bundle import Bundle, StudyBundle
from protocol.service.study import StudyPlan, fingerprint_of, stated_job
from site_agent.settings.text_files import read_text

B = TypeVar("B", Bundle, StudyBundle)

BundleSource = Mapping[str, Any] | str | os.PathLike[str]


@dataclass(frozen=True)
class VerifiedStudy:
    plan: str
    analyses: list[Verified]


def verify(bundle: BundleSource, *, keys: Mapping[str, str | Sequence[str]] | None = None) -> Result:
    """The bundle's result, if its signatures hold and replaying its plan gives that result.

    `bundle` is a file's path, or what `Analysis.bundle` gave. A bundle names its own keys, so to know who
    signed, give `keys`: each site's public key as its operator states it, or several if it changed.

    If another release made the bundle, the result's warnings and reasons are in this release's words.
    """
    checked = checked_bundle(bundle, keys or {})
    _warn_of_wording([checked])
    return deliver(checked.result.model_dump_json())


def verify_study(bundle: BundleSource, *, fingerprint: str | None = None) -> dict[str, Result]:
    """Each result by its job's title, if it verifies and is of the plan's job, signed with the plan's keys.

    To know that this is the plan that the sites approved, give its `fingerprint` as an operator states it.
    """
    analyses = checked_study(bundle, fingerprint).analyses
    _warn_of_wording(analyses)
    return {str(own.bundle.spec["title"]): deliver(own.result.model_dump_json()) for own in analyses}


def _warn_of_wording(analyses: list[Verified]) -> None:
    for note in dict.fromkeys(filter(None, (own.wording_note for own in analyses))):
        warnings.warn(f"wording_not_verified: {note}", FedinferWarning, stacklevel=3)


def checked_study(source: BundleSource, fingerprint: str | None) -> VerifiedStudy:
    bundle = _parsed(read_bundle(source), StudyBundle)
    if fingerprint and fingerprint.strip().lower() != fingerprint_of(bundle.plan):
        raise VerificationError("The bundle's plan has another fingerprint than the one given.")
    try:
        plan = StudyPlan.model_validate_json(bundle.plan)
        planned, jobs = list(map(stated_job, plan.specs)), [parse_spec(own.spec) for own in bundle.analyses]
    except (ValidationError, SpecError):
        raise VerificationError("The bundle's plan, or one of its jobs, cannot be read.") from None
    analyses = []
    for own, job in zip(bundle.analyses, map(stated_job, jobs), strict=True):
        if job not in planned:
            raise VerificationError(
                f"The analysis {own.analysis} is not one of the plan's jobs, or repeats one."
            )
        planned.remove(job)
        keys = {exchange.site: plan.keys.get(exchange.site, "") for exchange in own.exchanges}
        analyses.append(_checked(own, keys))
    return VerifiedStudy(bundle.plan, analyses)


def checked_bundle(source: BundleSource, keys: Mapping[str, str | Sequence[str]]) -> Verified:
    if is_of_study(fields := read_bundle(source)):
        raise VerificationError("This is a study's bundle. Check it with `fedinfer.verify_study`.")
    return _checked(_parsed(fields, Bundle), keys)


def is_of_study(fields: Any) -> bool:
    return isinstance(fields, Mapping) and "plan" in fields


def _checked(bundle: Bundle, keys: Mapping[str, str | Sequence[str]]) -> Verified:
    check_signatures(
        bundle, {site: [key] if isinstance(key, str) else list(key) for site, key in keys.items()}
    )
    return check_replay(bundle)


def read_bundle(source: BundleSource) -> Any:
    try:
        return source if isinstance(source, Mapping) else json.loads(read_text(Path(source)))
    except (ValueError, RecursionError) as error:
        raise VerificationError(f"This is not a bundle, since it is not JSON: {error}") from None


def _parsed(fields: Any, kind: type[B]) -> B:
    newest = kind.model_fields["format"].default
    if isinstance(fields, Mapping) and fields.get("format", newest) != newest:
        raise VerificationError("A newer release of fedinfer wrote this bundle. Upgrade to check it.")
    try:
        return kind.model_validate(fields)
    except ValidationError as error:
        raise VerificationError(f"This is not a bundle: {explain(error.errors())}") from None
