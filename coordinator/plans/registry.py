"""Which plan runs each method's job, and which report shows its result."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from coordinator.report.base import Report
from protocol.lazy import Lazy
from protocol.result import Result


@dataclass(frozen=True)
class Method:
    plan: Callable[..., Any]
    """From the job and its `Sites` to a `Plan`."""
    report: Callable[[Result], Report[Any]]


def _method(folder: str, plan: str, report: str) -> Method:
    return Method(Lazy(f"{__package__}.{folder}.{plan}"), Lazy(f"{__package__}.{folder}.report:{report}"))


METHODS = {
    "rifl": _method("rifl", "regression:plan_rifl", "RiflReport"),
    "rifl_summaries": _method("rifl", "summaries:plan_rifl_summaries", "SummariesReport"),
    "rifl_ate": _method("rifl", "treatment_effect:plan_rifl_ate", "EffectReport"),
    "transfer": _method("transfer", "rounds:plan_transfer", "TransferReport"),
    "pooled": _method("pooled", "rounds:plan_pooled", "PooledReport"),
    "htlgmm": _method("htlgmm", "rounds:plan_htlgmm", "HtlgmmReport"),
    "transport": _method("transport", "rounds:plan_transport", "TransportReport"),
    "meta": _method("meta", "rounds:plan_meta", "MetaReport"),
    "describe": _method("describe", "rounds:plan_describe", "DescribeReport"),
    "survival": _method("survival", "rounds:plan_survival", "SurvivalReport"),
    "validate": _method("validate", "rounds:plan_validate", "ValidateReport"),
}


def report_of(result: Result) -> Report[Any]:
    """A result whose method or details this release does not know still shows its estimates and warnings."""
    with suppress(ValidationError):
        if result.method in METHODS:
            return METHODS[result.method].report(result)
    return Report(result)
