"""Check a downloaded bundle, with no coordinator."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from coordinator.replay.verification import check_replay, check_signatures
from fedinfer._result import Result, deliver
from protocol.base import explain
from protocol.errors import SpecError, VerificationError
from protocol.methods.registry import parse_spec
from protocol.service.bundle import Bundle, StudyBundle
from protocol.service.study import StudyPlan, fingerprint_of, stated_job
from site_agent.settings.text_files import read_text

B = TypeVar("B", Bundle, StudyBundle)

BundleSource = Mapping[str, Any] | str | os.PathLike[str]


def verify(bundle: BundleSource, *, keys: Mapping[str, str | Sequence[str]] | None = None) -> Result:
    """The bundle's result, if its signatures hold and replaying its plan gives that result.

    `bundle` is a file's path, or what `Analysis.bundle` gave. A bundle names its own keys, so to know who
    signed, give `keys`: each site's public key as its operator states it, or several if it changed.
    """
    return deliver(checked_bundle(bundle, keys or {}).result.model_dump_json())


def verify_study(bundle: BundleSource, *, fingerprint: str | None = None) -> dict[str, Result]:
    """Each result by its job's title, if it verifies and is of the plan's job, signed with the plan's keys.

    To know that this is the plan that the sites approved, give its `fingerprint` as an operator states it.
    """
    return {
        str(own.spec["title"]): deliver(own.result.model_dump_json())
        for own in checked_study(bundle, fingerprint).analyses
    }


def checked_study(source: BundleSource, fingerprint: str | None) -> StudyBundle:
    bundle = _parsed(read_bundle(source), StudyBundle)
    if fingerprint and fingerprint.strip().lower() != fingerprint_of(bundle.plan):
        raise VerificationError("The bundle's plan has another fingerprint than the one given.")
    try:
        plan = StudyPlan.model_validate_json(bundle.plan)
        planned, jobs = list(map(stated_job, plan.specs)), [parse_spec(own.spec) for own in bundle.analyses]
    except (ValidationError, SpecError):
        raise VerificationError("The bundle's plan, or one of its jobs, cannot be read.") from None
    for own, job in zip(bundle.analyses, map(stated_job, jobs), strict=True):
        if job not in planned:
            raise VerificationError(f"The analysis {own.analysis} is no job of the plan, or repeats one.")
        planned.remove(job)
        _checked(own, {exchange.site: plan.keys.get(exchange.site, "") for exchange in own.exchanges})
    return bundle


def checked_bundle(source: BundleSource, keys: Mapping[str, str | Sequence[str]]) -> Bundle:
    if is_of_study(fields := read_bundle(source)):
        raise VerificationError("This is a study's bundle. Check it with `fedinfer.verify_study`.")
    return _checked(_parsed(fields, Bundle), keys)


def is_of_study(fields: Any) -> bool:
    return isinstance(fields, Mapping) and "plan" in fields


def _checked(bundle: Bundle, keys: Mapping[str, str | Sequence[str]]) -> Bundle:
    check_signatures(
        bundle, {site: [key] if isinstance(key, str) else list(key) for site, key in keys.items()}
    )
    check_replay(bundle)
    return bundle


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
