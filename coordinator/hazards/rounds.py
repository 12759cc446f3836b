"""The round that tests a Cox fit's proportional hazards. A site that fails in it stays in the fit."""

import operator
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from compute.arrays import Floats
from compute.trend_test import TrendScore, TrendSums
from coordinator.design.agreement import Agreement
from coordinator.details import StudyTest
from coordinator.hazards.details import ProportionalHazards, TermTrend
from coordinator.plan import Findings, Sites, Steps
from protocol.errors import AnalysisError, DataError
from protocol.failures import MEANINGS, Failure
from protocol.methods.design import Standardised
from protocol.methods.hazards import HazardTrends, SumOwnTrends, SumTrends, TrendTask
from protocol.methods.spec import Spec
from protocol.wording import listing, quoted

_LEVEL = 0.05
"""Shared among the terms and the overall test."""
_MOST_COLUMNS = 100
_MOST_NAMED = 6

Replies = Mapping[str, HazardTrends]


@dataclass(frozen=True)
class Answers:
    replies: Replies
    causes: list[str]
    """Why any site is left out, in whole or in part."""


def ask_trends(task: TrendTask, names: list[str], sites: Sites) -> Steps[Answers]:
    try:
        replies = yield from sites.ask(dict.fromkeys(names, task), forgiving=MEANINGS)
    except (AnalysisError, DataError) as error:
        return Answers({}, [str(error)])
    failures = {name: sites.failures[name] for name in names if name not in replies}
    return Answers(replies, _causes(failures, replies, sites))


def is_tested(spec: Spec, agreement: Agreement) -> bool:
    return agreement.design.model.outcome == "survival" and not _obstacle(spec, agreement)


def with_hazards(
    findings: Findings,
    spec: Spec,
    agreement: Agreement,
    sites: Sites,
    names: Collection[str],
    coefficients: Floats | None = None,
    lost: Collection[int] = (),
    answers: Answers | None = None,
) -> Steps[Findings]:
    """Add the events and tests of the sites in `names` to details that are `CoxDetails`, if the model is Cox.

    `coefficients` are the unpenalised fit to all of those sites' rows, in the data's units, of which some may
    be `lost`. Without them each site uses its own fit. Call it last: a secure sum may not outlive it.
    No site is asked if the fit has brought the `answers` already.
    """
    if agreement.design.model.outcome != "survival":
        return findings
    events = agreement.events(*names)
    if obstacle := _obstacle(spec, agreement):
        tests = _untested(agreement, f"The test {obstacle}.")
    else:
        tests = yield from _test(agreement, sites, sorted(names), coefficients, lost, answers)
    _warn(tests, sites)
    counts = {"events": None, "complete_events": events} if _is_imputed(spec) else {"events": events}
    details = findings.details.model_copy(update={**counts, "proportional_hazards": tests})
    return replace(findings, details=details)


def _is_imputed(spec: Spec) -> bool:
    return getattr(spec, "missing", "drop") != "drop"


def _obstacle(spec: Spec, agreement: Agreement) -> str | None:
    if agreement.design.model.is_sampled:
        return "does not allow for `cluster` or `weights`"
    if _is_imputed(spec):
        return "does not allow for imputed values; set `missing` to 'drop' to test the complete rows"
    if agreement.design.model.penalised or getattr(spec, "penalty", "none") not in ("none", None):
        return "does not hold for a penalised fit"
    if len(agreement.design.columns) > _MOST_COLUMNS:
        return f"takes at most {_MOST_COLUMNS} coefficients"
    return None


def _untested(agreement: Agreement, reason: str) -> ProportionalHazards:
    return ProportionalHazards(terms=dict.fromkeys(agreement.term_columns), overall=None, reason=reason)


def _test(
    agreement: Agreement,
    sites: Sites,
    names: list[str],
    coefficients: Floats | None,
    lost: Collection[int],
    answers: Answers | None,
) -> Steps[ProportionalHazards]:
    centres, spreads = agreement.column_scales(names)
    about: dict[str, Any] = {"design": agreement.design, "standardised": Standardised.of(centres, spreads)}
    task: TrendTask = SumOwnTrends(**about)
    if coefficients is not None:
        task = SumTrends(**about, point=(coefficients * spreads).tolist())
    answers = answers or (yield from ask_trends(task, names, sites))
    replies, causes = answers.replies, list(answers.causes)
    if not replies:
        return _untested(agreement, " ".join(causes))
    found = _total(replies)

    def of_term(columns: list[int]) -> TermTrend | None:
        if (test := _study_test(found, columns, lost)) is None:
            return None
        giving = [name for name, reply in replies.items() if not set(columns) <= set(reply.withheld)]
        change = found.slope(columns[0]) / spreads[columns[0]] if len(columns) == 1 else None
        return TermTrend(**dict(test), events=agreement.events(*giving), change=change)

    terms = {term: of_term(columns) for term, columns in agreement.term_columns.items()}
    if lacking := [term for term, test in terms.items() if test is None]:
        causes.append(f"That leaves no test of {quoted(lacking)}." if causes else _too_few(lacking))
    return ProportionalHazards(
        terms=terms, overall=_study_test(found, agreement.slopes, lost), reason=" ".join(causes) or None
    )


def _total(replies: Replies) -> TrendScore:
    sums = (TrendSums(np.array(reply.scores), np.array(reply.informations)) for reply in replies.values())
    return reduce(operator.add, sums).adjusted()


def _study_test(found: TrendScore, columns: list[int], lost: Collection[int]) -> StudyTest | None:
    test = found.test([j for j in columns if j not in lost])
    return StudyTest(statistic=test[0], df=test[1], p_value=test[2]) if test else None


def _too_few(terms: list[str]) -> str:
    return f"A test of {quoted(terms)} needs an estimate, and events at several times of one site."


def _causes(failures: Mapping[str, Failure], replies: Replies, sites: Sites) -> list[str]:
    by_cause: dict[str, list[str]] = {}
    for name, failure in failures.items():
        cause = failure.sentence
        if failure.code == "unsupported_task":
            cause = "its agent must be upgraded to release 0.5 or later"
        elif failure.code == "min_effective_rows" and name == sites.group:
            cause = "their policies find too few events, in all or in some level, or too few rows"
        by_cause.setdefault(cause, []).append(name)
    causes = [f"The test leaves out {_named(names)}: {cause}." for cause, names in by_cause.items()]
    if partial := [name for name, reply in replies.items() if reply.withheld]:
        causes.append(
            f"The policy at {_named(partial)} keeps some or all coefficients out of the test, since too few "
            "events lie behind them."
        )
    return causes


def _named(names: list[str]) -> str:
    return listing(map(repr, names), _MOST_NAMED)


def _warn(tests: ProportionalHazards, sites: Sites) -> None:
    terms = {term: test for term, test in tests.terms.items() if test}
    # With one term, the overall test is that term's.
    level = _LEVEL / (len(terms) + (len(terms) != 1))
    failed = [
        repr(term) + ("" if test.change is None else " (rises)" if test.change > 0 else " (falls)")
        for term, test in terms.items()
        if test.p_value < level
    ]
    if failed or (tests.overall and tests.overall.p_value < level):
        sites.warn(
            "hazards_not_proportional",
            f"The hazard ratio changes over follow-up for {listing(failed) or 'the terms taken together'}. "
            "Its estimate is then an average over time, which depends on how long patients were followed. "
            "If you only adjust for such a category, put it in strata(). Otherwise fit early and late "
            "follow-up separately.",
        )
