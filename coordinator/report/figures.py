"""The pictures that suit a result. Each is drawn if the result has the details for it."""

import math
from collections.abc import Iterator, Sequence
from statistics import NormalDist

from coordinator.report.charts import Axis, Chart, Curve, Forest, Mark, Shares
from coordinator.report.display import Display, is_baseline
from coordinator.report.tables import Details, details_of
from protocol.result import Estimate, Result

MOST_TERMS = 12
_MOST_COVARIATES = 30
_NEGLIGIBLE = 1e-8
_SHOWN_WITH_VOTES = ("fixed_effect", "random_effects")


def figures(result: Result, display: Display) -> list[Chart]:
    details = details_of(result)
    forests = [_forest(row, result, display) for row in plotted_terms(result)[:MOST_TERMS]]
    return [*_trace(result), *_validation(details), *forests, *_shares(details), *_balance(details)]


def plotted_terms(result: Result) -> list[Estimate]:
    estimated = [row for row in result.estimates if row.estimate or row.lower is not None]
    return [row for row in estimated if not is_baseline(row.term)] or estimated


def _mark(
    label: str, row: Estimate, display: Display, role: str = "other", spans: Sequence[Sequence[float]] = ()
) -> Mark:
    own = [] if row.lower is None or row.upper is None else [(row.lower, row.upper)]
    return Mark(
        label, f"{display.number(row.estimate)} {display.interval(row)}", row.estimate, spans or own, role
    )


def _forest(row: Estimate, result: Result, display: Display) -> Forest:
    vote = details_of(result).get("terms", {}).get(row.term)
    others = [
        _mark(name.replace("_", " "), other, display)
        for name, rows in result.comparisons.items()
        for other in rows
        if other.term == row.term and (name in _SHOWN_WITH_VOTES if vote else rows != result.estimates)
    ]
    caption = f"{display.name.capitalize()}s with {display.level} intervals."
    if vote:
        cautious = Mark("conservative", display.span(*vote["conservative"]), spans=[vote["conservative"]])
        marks = [
            *_site_marks(vote, result, display),
            _mark("RIFL", row, display, "main", vote["pieces"]),
            cautious,
            *others,
        ]
        caption += " The darker a site, the more often it is in the majority."
    else:
        marks = [
            _mark("borrowed" if "shares" in result.details else result.method, row, display, "main"),
            *others,
        ]
    return Forest(row.term, caption, marks, bool(display.ratio_of), None if row.term == "mean" else 0.0)


def _site_marks(vote: Details, result: Result, display: Display) -> Iterator[Mark]:
    reach = -NormalDist().inv_cdf(float(str(result.provenance.spec["alpha"])) / 2)
    for name, own in vote["site_estimates"].items():
        span = (own["estimate"] - reach * own["se"], own["estimate"] + reach * own["se"])
        share = vote["generalizability"][name]
        text = f"{display.number(own['estimate'])} {display.span(*span)}"
        yield Mark(f"{name} ({share:.0%})", text, own["estimate"], [span], "site", share)


def _shares(details: Details) -> Iterator[Shares]:
    if shares := details.get("shares"):
        caption = f"Each site's weight in the estimates for {details['target']}."
        yield Shares("Shares", caption, dict(sorted(shares.items(), key=lambda entry: -entry[1])))


def _trace(result: Result) -> Iterator[Curve]:
    def distance(estimates: Sequence[float]) -> float:
        pairs = zip(estimates, result.estimates, strict=False)
        gaps = (abs(value - (row.estimate or 0)) / row.se for value, row in pairs if row.se)
        return max([*gaps, _NEGLIGIBLE])

    if trace := details_of(result).get("trace"):
        points = [(float(number), math.log(distance(step["estimates"]))) for number, step in enumerate(trace)]
        yield Curve(
            "Convergence",
            "How far the furthest coefficient was from its final value.",
            "iteration",
            "standard errors",
            points,
            Axis.over([0, max(len(points) - 1, 3)]),
            Axis.over((y for _, y in points), logs=True),
        )


def _validation(details: Details) -> Iterator[Curve]:
    checked = details.get("validation") or {"lambdas": [], "losses": []}
    points = [(math.log(x), y) for x, y in zip(checked["lambdas"], checked["losses"], strict=True) if x > 0]
    if len(points) > 1:
        chosen = details["tuning"]["lambda"]
        yield Curve(
            "Cross-validation",
            "The loss on held-out rows. The dashed line is the penalty that was chosen.",
            "penalty λ",
            "held-out loss",
            points,
            Axis.over((x for x, _ in points), logs=True),
            Axis.over(y for _, y in points),
            math.log(chosen) if chosen else None,
        )


def _balance(details: Details) -> Iterator[Forest]:
    for name, arm in details.get("arms", {}).items():
        worst = sorted(arm["balance"].items(), key=lambda entry: -abs(entry[1]["before"]))[:_MOST_COVARIATES]
        marks = [
            Mark(
                term,
                f"{gaps['before']:z.2f} to {gaps['after']:z.2f}",
                gaps["after"],
                role="main",
                earlier=gaps["before"],
            )
            for term, gaps in worst
        ]
        caption = (
            "Gaps from the population's means in standard deviations, before (hollow) and after weighting."
        )
        yield Forest("Covariate balance" + (f" of the {name}" if name != "all" else ""), caption, marks)
