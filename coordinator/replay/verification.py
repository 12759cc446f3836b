"""Check a bundle offline: each reply's signature, and that replaying the plan gives the result."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from coordinator.execution import Execution, Round
from coordinator.replay.comparison import first_difference, same_requests
from coordinator.replay.released import job_as_released, lacks_round, result_as_released
from coordinator.replay.sentences import reworded
from protocol.errors import FedinferError, VerificationError
from protocol.failures import COORDINATORS_CODES, Failure
from protocol.methods.registry import parse_spec, reply_text
from protocol.result import Result
from protocol.service.bundle import Bundle, Exchange
from protocol.service.signing import is_signed, reply_statement
from protocol.version import VERSION
from protocol.wording import quoted

_RELEASE = re.compile(r"[0-9]{1,4}(\.[0-9]{1,4}){2}((a|b|rc|\.post|\.dev)[0-9]{1,4})?")


@dataclass(frozen=True)
class Verified:
    bundle: Bundle
    result: Result
    """The one to show: the bundle's own, with every sentence as the replay wrote it."""

    @property
    def wording_note(self) -> str | None:
        if self.result == self.bundle.result:
            return None
        return (
            f"Release {self.result.provenance.version} made this bundle, and some of its warnings or reasons "
            "are worded differently from this release's. The wording in the file is not verified. The "
            "verified result has this release's wording."
        )


def check_signatures(bundle: Bundle, trusted: Mapping[str, list[str]]) -> None:
    """A site in `trusted` must have signed with one of the keys listed for it."""
    if strangers := trusted.keys() - {exchange.site for exchange in bundle.exchanges}:
        raise VerificationError(f"The bundle has no site {quoted(sorted(strangers))}.")
    owners: dict[str, str] = {}
    for exchange in bundle.exchanges:
        what, key = f"The reply of {exchange.site!r} in round {exchange.round}", exchange.public_key
        if key is None or exchange.signature is None:
            if coordinators_failure(exchange) is None:
                raise VerificationError(f"{what} has no signature.")
        elif not is_signed(
            key, reply_statement(bundle.assignment(exchange), exchange.reply), exchange.signature
        ):
            raise VerificationError(f"{what}, or its task, was changed after it was signed.")
        elif key not in trusted.get(exchange.site, [key]):
            raise VerificationError(f"{what} is signed with another key than the one given.")
        elif owners.setdefault(key, exchange.site) != exchange.site:
            raise VerificationError(f"{what} is signed with the key of {owners[key]!r}.")


def coordinators_failure(exchange: Exchange) -> Failure | None:
    """The failure that a coordinator recorded in the site's place, if the exchange is one."""
    try:
        failure = Failure.model_validate_json(exchange.reply)
    except ValidationError:
        return None
    unsigned = exchange.signature is None and exchange.public_key is None
    return failure if unsigned and failure.code in COORDINATORS_CODES else None


def check_replay(bundle: Bundle) -> Verified:
    result, made_by = bundle.result, bundle.result.provenance.version
    # No one signs the releases' numbers, and they are passed on with the verified result.
    for field, release in {"version": made_by, "begun_by": result.provenance.begun_by}.items():
        if release is not None and not _RELEASE.fullmatch(release):
            raise VerificationError(f"The bundle's `provenance.{field}` is not the number of a release.")
    try:
        stated, replayed = _comparable(result, made_by), _comparable(_replay(bundle, made_by), made_by)
        replayed = result_as_released(replayed, stated, made_by)
        if made_by != VERSION:
            result = Result.model_validate(reworded(result.model_dump(mode="json"), replayed))
        place = first_difference(_comparable(result, made_by), replayed)
        cause = place and f"the result differs at `{place.lstrip('.')}`"
    except (FedinferError, ValueError) as error:
        cause = str(error).rstrip(".")
    if cause:
        advice = f" Release {made_by} made it, so check it with that one too." if made_by != VERSION else ""
        raise VerificationError(
            f"Repeating the calculation does not give the bundle's result: {cause}.{advice}"
        )
    return Verified(bundle, result)


def _replay(bundle: Bundle, version: str) -> Result:
    rounds: dict[int, dict[str, Exchange]] = {}
    for exchange in bundle.exchanges:
        if rounds.setdefault(exchange.round, {}).setdefault(exchange.site, exchange) is not exchange:
            raise VerificationError(f"{exchange.site!r} has two replies in round {exchange.round}")
    release = bundle.result.provenance.begun_by or version
    execution = Execution(parse_spec(job_as_released(bundle.spec, version)), release)
    step, count = execution.advance({}), 0
    while isinstance(step, Round):
        if lacks_round(step.title, version):
            unknown = reply_text(Failure(code="unsupported_task"))
            step = execution.advance(dict.fromkeys(step.requests, unknown))
            continue
        count += 1
        stored = rounds.pop(count, {})
        sent = {site: exchange.request for site, exchange in stored.items()}
        if not same_requests(sent, step.requests):
            raise VerificationError(f"the job asks for something else in round {count}")
        step = execution.advance({site: exchange.reply for site, exchange in stored.items()}, sent)
    if rounds:
        raise VerificationError("the job needs fewer rounds")
    return step.model_copy(update={"provenance": step.provenance.model_copy(update={"rounds": count})})


def _comparable(result: Result, version: str) -> dict[str, Any]:
    """Without what depends on the release or the last digits. A job's newer fields get their defaults."""
    plain = result.model_dump(mode="json", exclude={"provenance": {"version", "begun_by", "bytes"}})
    job = result.provenance.spec
    plain["provenance"]["spec"] = parse_spec(job_as_released(job, version)).model_dump(mode="json")
    return plain
