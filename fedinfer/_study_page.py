"""A study's plan as one plain page, for the operator who is asked to approve it."""

import difflib
import json
import textwrap
import unicodedata
from collections.abc import Iterator
from typing import Any

from protocol.methods.reading import columns_of
from protocol.methods.spec import Spec
from protocol.service.study import StudyPlan
from protocol.spelling import column_key
from protocol.wording import quoted
from site_agent.guards.policy import Policy

_WIDTH = 100
_SHOWN_APART = ("method", "title", "dataset", "study", "seed", "sites", "where", "derive")
_SUMS = (
    "sums over your patients (the model's likelihood, its slope and its curvature), at each step of the fit"
)
_OWN_FIT = "your site's own coefficients, with their variances"
_LEAVES = {
    "describe": "each column's counts, or its mean, spread and a coarse histogram",
    "survival": "each group's number of events, and its times blurred in blocks of patients",
    "validate": "your site's AUC or c-index and calibration, and its predicted risks blurred in blocks",
    "pooled": _SUMS,
    "rifl": _OWN_FIT,
    "meta": _OWN_FIT,
    "htlgmm": _OWN_FIT,
    "transfer": "your site's own estimate, or the slope and curvature of the loss at the target's",
    "transport": "means and variances of the model's predictions and, at the primary site, the model itself",
    "rifl_ate": "your site's outcome models or, at the target, the means of the others' predictions",
}


def plan_lines(plan: StudyPlan, site: str) -> list[str]:
    """All that the plan says. Two plans that differ give different lines."""
    shared = _shared(plan.specs)
    lines = [
        f"Study: {plan.title}",
        *_wrapped("Purpose", plan.purpose),
        *_wrapped("People who may run it and see its results", ", ".join(plan.people)),
        f"Dataset: {plan.dataset}",
        f"Seed for random draws: {plan.seed}",
        *_selection(shared["where"], shared["derive"], ""),
        *_wrapped("Columns read here", ", ".join(_columns(plan, site)) or "none"),
        "Sites, which are one another's peers in secure sums, with their keys:",
        *(f"  {name}{' (you)' * (name == site)}: {key}" for name, key in plan.keys.items()),
        "Every job sends the counts of your patients by level, and each term's mean and spread.",
    ]
    for spec, job in zip(plan.specs, plan.jobs, strict=True):
        lines += ["", f"Job: {spec.title} ({spec.method})", *_job_lines(spec, job, plan, site, shared)]
    return lines


def changes(before: StudyPlan, after: StudyPlan, site: str) -> Iterator[str]:
    """With the title of the job that each is in."""
    heading, shown = "", None
    for line in difflib.ndiff(plan_lines(before, site), plan_lines(after, site)):
        if line[2:].startswith("Job: "):
            heading = line[2:]
        if line[0] in "+-" and line[2:]:
            if heading and heading not in (shown, line[2:]):
                yield f"  {heading}"
            shown = heading
            yield line


def conflicts(plan: StudyPlan, site: str, policy: Policy) -> Iterator[str]:
    """An approval loosens no rule, so these jobs would be refused all the same."""
    specs = [spec for spec in plan.specs if site in (spec.sites or ())]
    allowed = None if policy.columns is None else set(map(column_key, policy.columns))
    marked = set(map(column_key, policy.identifiers))
    clusters = {column_key(getattr(spec, "cluster", None) or "") for spec in specs}
    barred = {
        "analysts": [name for name in plan.people if not policy.allows("analysts", name)],
        "methods": [spec.method for spec in specs if not policy.allows("methods", spec.method)],
        "columns": [
            name
            for name in _columns(plan, site)
            if allowed is not None and column_key(name) not in allowed | marked
        ],
        "identifiers": [name for name in _columns(plan, site) if column_key(name) in marked - clusters],
        "where": [spec.title or "" for spec in specs if spec.where and not policy.where],
        "derive": [spec.title or "" for spec in specs if spec.derive and not policy.derive],
    }
    for rule, names in barred.items():
        if names:
            yield f"Your policy's `{rule}` would still refuse {quoted(dict.fromkeys(names))}."


def _columns(plan: StudyPlan, site: str) -> list[str]:
    read = (columns_of(spec) or () for spec in plan.specs if site in (spec.sites or ()))
    return sorted({column_key(name): name for own in read for name in own}.values())


def _shared(specs: list[Spec]) -> dict[str, Any]:
    """The conditions and variables that all jobs on rows have."""
    first, *others = [spec for spec in specs if spec.own_sites is None] or specs
    count = next(
        (k for k, text in enumerate(first.where) if any(o.where[k : k + 1] != [text] for o in others)),
        len(first.where),
    )
    derive = {
        name: text for name, text in first.derive.items() if all(o.derive.get(name) == text for o in others)
    }
    return {"where": first.where[:count], "derive": derive}


def _selection(where: list[str], derive: dict[str, str], indent: str) -> Iterator[str]:
    for text in where:
        yield from _wrapped("Only patients with", _spelled_out(text), indent)
    for name, text in derive.items():
        yield from _wrapped("Computed", _spelled_out(f"{name} = {text}"), indent)


def _job_lines(
    spec: Spec, job: dict[str, Any], plan: StudyPlan, site: str, shared: dict[str, Any]
) -> Iterator[str]:
    derive = {name: text for name, text in spec.derive.items() if name not in shared["derive"]}
    yield from _selection(spec.where[len(shared["where"]) :], derive, "  ")
    for name, value in job.items():
        is_usual = (name, value) in (("seed", plan.seed), ("sites", list(plan.keys)))
        if name not in _SHOWN_APART or (name in ("seed", "sites") and not is_usual):
            yield from _wrapped(name, _spelled_out(_plain(value)), "  ")
    if spec.own_sites is not None or site not in (spec.sites or ()):
        yield "  Your site takes no part in it."
        return
    leaves = _LEAVES.get(spec.method, "the summaries that docs/security.md lists for this method")
    if spec.method == "pooled" and site in spec.named_sites:
        leaves = _OWN_FIT
    if spec.method == "validate" and not job["model"].get("coefficients"):
        leaves += f"; and {_SUMS}, which is repeated without each site"
    yield from _wrapped("What would leave", leaves, "  ")


def _plain(value: Any) -> str:
    if isinstance(value, list) and all(isinstance(item, str) and "," not in item for item in value):
        return ", ".join(value)
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _spelled_out(text: str) -> str:
    """An invisible letter, or one that only looks like another, could make a condition mean nothing."""
    unusual = dict.fromkeys(
        unicodedata.name(c, f"U+{ord(c):04X}").lower() for c in text if not " " <= c <= "~"
    )
    return f"{text} (this has the characters: {', '.join(unusual)})" if unusual else text


def _wrapped(label: str, text: str, indent: str = "") -> list[str]:
    """Further lines are marked, so that an analyst's text cannot pass for a line of the page."""
    return textwrap.wrap(
        f"{label}: {text}",
        _WIDTH,
        initial_indent=indent,
        subsequent_indent=f"{indent}  | ",
        break_on_hyphens=False,
    )
