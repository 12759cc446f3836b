"""The job `survival`, and its messages."""

import math
from itertools import pairwise
from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from protocol.base import Matrix, Message, Vector, has_shape
from protocol.errors import FormulaError, LimitError
from protocol.formula.parser import has_dot, parse_formula
from protocol.formula.terms import Formula, Term
from protocol.limits import MAX_CURVES, MAX_INTERACTION_ORDER, MAX_TIMES
from protocol.methods.design import Design
from protocol.methods.histogram import Histogram
from protocol.methods.spec import FormulaText, Guide, Spec
from protocol.methods.tasks import Summary, Task

SUMMED_TIMES = (0.1, 1e5)
"""The lengths of follow-up that the fixed histogram of a secure sum can hold."""
_STEPS = 1_000
_STEPS_SHARED = 500
_WIDEST_SPAN = 1e9


def _rising(times: list[float]) -> list[float]:
    times = sorted({time + 0.0 for time in times})
    if not 1e-50 < times[-1] < 1e50:
        raise ValueError("the last of the `times` must be above zero, and not extremely small or large")
    if any(later - earlier < times[-1] / _WIDEST_SPAN for earlier, later in pairwise(sorted({0.0, *times}))):
        raise ValueError("two of the times, or the first and zero, are too close to tell apart")
    return times


Times = Annotated[
    list[Annotated[float, Field(ge=0)]], Field(min_length=1, max_length=MAX_TIMES), AfterValidator(_rising)
]


class SurvivalSpec(Spec):
    """Kaplan–Meier curves by group, with medians, restricted means and the log-rank test."""

    guide = Guide(
        title="Survival curves (Kaplan–Meier)",
        question="What share of patients is still free of the event at each time, in each group?",
        assumption="within a group, patients who are censored are like those who stay, at all sites",
        citation="Kaplan and Meier's curve with Greenwood's variance, and the log-rank test within sites.",
        example={"formula": "Surv(days, died) ~ treated", "times": [30, 90, 180, 365]},
    )

    method: Literal["survival"] = "survival"
    formula: FormulaText
    """Surv(time, event) ~ group, or ~ 1 for one curve. With ~ a + b, each combination is a group."""
    times: Times | None = None
    """At which to give the curves, in the time's own unit. They end at the last. By default, round times."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        formula = parse_formula(self.formula)
        if formula.event is None:
            raise FormulaError("Survival curves need Surv(time, event) on the left of the formula.")
        if formula.response.transform != "none" or formula.entry:
            raise FormulaError("Survival curves need one plain time, with everyone at risk from zero.")
        if formula.strata or formula.offsets or has_dot(self.formula):
            raise FormulaError("Name the groups plainly, as in ~ treated. The test is within sites already.")
        if odd := [f.name for f in formula.covariates if f.transform not in ("none", "category")]:
            raise FormulaError(f"{odd[0]} cannot define groups. Use a category, a condition or cut().")
        return self


def by_group(formula: Formula) -> Formula:
    """One term that crosses all the variables, so that the guards check each group as a cell."""
    factors = tuple(dict.fromkeys(factor.as_category() for factor in formula.covariates))
    if len(factors) > MAX_INTERACTION_ORDER:
        raise LimitError(f"At most {MAX_INTERACTION_ORDER} variables can define the groups.")
    return formula.model_copy(
        update={"terms": (Term(factors=factors),) if factors else (), "intercept": True}
    )


class LifeTable(Message):
    """One group's rows by the cell of the grid in which their time ends. The last cell is all later times."""

    events: Histogram
    censored: Histogram


class LifeTables(Summary):
    kind: Literal["life_tables"] = "life_tables"
    groups: tuple[LifeTable, ...]
    excess: Vector
    """Each group's events, less those that the log-rank test expects."""
    covariance: Matrix
    """Of the `excess`."""


class TallyTimes(Task[LifeTables]):
    title: ClassVar[str] = "counting events"
    answer: ClassVar[type[Summary]] = LifeTables
    hides_total: ClassVar[bool] = True
    kind: Literal["tally_times"] = "tally_times"
    design: Design
    """Each column marks one group."""
    times: Times

    @model_validator(mode="after")
    def _check(self) -> Self:
        model, columns = self.design.model, self.design.columns
        is_plain = model.outcome == "survival" and model.formula.event and not model.formula.risk_factors
        levels = {tuple(part.level for part in column.parts) for column in columns}
        has_groups = len(levels) == len(columns) <= MAX_CURVES and all(
            [part.factor for part in column.parts if part.level is not None] == model.formula.covariates
            for column in columns
        )
        if not (is_plain and has_groups):
            raise ValueError("the design does not divide survival times into groups")
        return self

    @property
    def grid(self) -> list[float]:
        """The ends of the cells: zero, the `times`, and even steps between them."""
        ends = [0.0]
        for start, stop in pairwise(sorted({0.0, *self.times})):
            share = max(_STEPS * (stop - start) / self.times[-1], _STEPS_SHARED / len(self.times))
            steps = math.ceil(share * (1 - 1e-6))
            ends += [*(start + (stop - start) * k / steps for k in range(1, steps)), stop]
        return ends

    def fits(self, summary: LifeTables) -> bool:
        groups, cells = len(self.design.columns), len(self.grid) + 1
        return (
            len(summary.groups) == len(summary.excess) == groups
            and has_shape(summary.covariance, groups, groups)
            and all(len(own.events.blocks) == len(own.censored.blocks) == cells for own in summary.groups)
        )
