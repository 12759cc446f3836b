"""The guards on conditions and computed variables, which come before a model's rows are chosen.

Whether a guard acts can show whether one patient meets a condition. So an expression must not set a few rows
apart, a column has few cut-offs in its lifetime, and those must lie too far apart for a search by halving.
"""

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from compute.arrays import Bools, Floats
from compute.expressions.values import Dates, Labels, Values
from compute.tally import Tally
from protocol.formula.functions import day_of
from protocol.formula.nodes import COMPARISONS, Node, column
from protocol.formula.shapes import (
    Cutoff,
    Line,
    alternatives,
    cutoffs,
    is_linear,
    is_measurement,
    is_plain,
    is_smooth,
    stretches,
)
from protocol.formula.terms import Factor
from protocol.methods.design import Model
from protocol.spelling import column_key, level_key, level_order
from site_agent.guards.aiming.trackers import Trackers, mixed_tests
from site_agent.guards.faults import SiteFault
from site_agent.guards.history.allowance import Account
from site_agent.guards.history.row_slots import hash_text
from site_agent.guards.policy import Policy
from site_agent.guards.raw_rows import RawRows
from site_agent.rows.models.model_frame import calculator, complete_for
from site_agent.rows.table import Table
from site_agent.state.ledger import Ledger

_ROWS_PER_LEVEL = 5
"""A column with so many rows for each of its values is a category, whose levels are no cut-offs."""
_FEW_LEVELS = 10
"""With more, as with ages in years, naming a level is a way to choose a patient."""
_DISTINCT_RATIO = 0.75
"""In a skewed column 5 and 10 are different cut-offs, however large its spread."""
_PEAK_SHARE, _PEAK_ROWS = 0.5, 10
"""One row may hold so much of a computed number's squares, and so many average rows' share more."""
_UNSPACED_COST = 5
"""Of a list, or a computed quantity's cut-off. A search could go on in these, past the column's own gaps."""


def check_permitted(policy: Policy, model: Model) -> None:
    if model.where and not policy.where:
        raise SiteFault("where")
    if not policy.derive and (computed := [factor.column for factor in model.factors if factor.expression]):
        raise SiteFault("derive", *dict.fromkeys(computed))


def check_in_total(model: Model) -> None:
    """A total's review compares sums row by row, so it would miss a few rows' part in a rescaled column."""
    for factor in model.factors:
        is_number = factor.transform != "category" and factor not in model.dichotomies
        is_reviewable = _is_plain_time if factor in _times(model) else _is_reviewable
        if is_number and factor.expression and not is_reviewable(factor.expression):
            raise SiteFault("term_not_in_total", factor.column)


def _times(model: Model) -> list[Factor]:
    formula = model.formula
    return [time for time in (formula.response, formula.entry) if time and formula.event and time.expression]


def _is_plain_time(node: Node) -> bool:
    """Such as age + days/365.25, or pmin(time, 365)."""
    core = Line.of(node).core
    return all(map(is_linear, core.args)) if core.op == "pmin" else is_linear(core)


def _is_reviewable(node: Node) -> bool:
    """Two constants to choose from make a flag."""
    is_choice = node.op == "ifelse" and not any(arg.sources for arg in node.args[1:])
    return is_choice or Line.of(node).core.kind in ("flag", "text") or is_smooth(node)


@dataclass(frozen=True)
class _Spread:
    """Of a quantity's values. Those of disjoint rows add up."""

    tally: Tally | None
    """None if no row has a value."""
    is_date: bool = False
    is_text: bool = False

    @classmethod
    def of(cls, values: Values, rows: Bools, most: int) -> "_Spread":
        is_text = isinstance(values, Labels) and any(level_order(label)[0] for label in values.labels)
        numbers = _comparable(values)[rows]
        numbers = np.clip(numbers[np.isfinite(numbers)], -1e100, 1e100)
        return cls(Tally.of(numbers, most) if numbers.size else None, isinstance(values, Dates), is_text)

    def __add__(self, other: "_Spread") -> "_Spread":
        tally = self.tally + other.tally if self.tally and other.tally else self.tally or other.tally
        return _Spread(tally, self.is_date or other.is_date, self.is_text or other.is_text)

    @property
    def deviation(self) -> float:
        return math.sqrt(self.tally.squares / self.tally.rows) if self.tally else 0.0

    @property
    def rows_apart(self) -> float:
        """Off the commonest value."""
        if self.tally is None:
            return 0
        return self.tally.rows - max(self.tally.counts.values()) if self.tally.counts else math.inf


def _comparable(values: Values) -> Floats:
    return (
        values.mapped(list(map(_as_number, values.labels))) if isinstance(values, Labels) else values.values
    )


def _as_number(label: str) -> float:
    """A word gets a number that is its own in every part and process."""
    is_word, number, key = level_order(label)
    return float(hash_text(key) >> 12) if is_word else number


@dataclass(frozen=True)
class ExpressionGuard:
    policy: Policy
    raw: RawRows
    ledger: Ledger
    population: int

    def check(self, model: Model, analyst: str) -> None:
        """The model's transforms have been paid for."""
        counted = self._pay_cutoffs(model, analyst)
        if self.policy.min_cutoff_gap:
            ends = self._ends(model)
            with self.ledger.transaction() as store:
                account = Account(store, self.population)
                Trackers(self.raw, account, model, self.policy.min_cell, analyst).check(counted, ends)
            self._check_peaks(model)
        # Too few rows is the only thing that is said of too few rows.
        is_large = self.raw.complete_rows(model) >= self.policy.min_rows
        for position, node in enumerate(model.where):
            self._check_parts(node, partial(_meeting, model.where[:position]), model, is_condition=True)
        conditions = [part for node in model.where for part in _conjuncts(node)]
        for node in conditions if is_large else ():
            self._check_influence(node, partial(_meeting, [c for c in conditions if c != node]), model)
        for node in dict.fromkeys(f.expression for f in model.factors if f.expression and is_large):
            self._check_parts(node, partial(complete_for, model=model), model)
            self._check_influence(node, partial(complete_for, model=model), model)
        for time in _times(model) if is_large else ():
            self._check_time(time.node, model)

    def _check_time(self, time: Node, model: Model) -> None:
        """Only the times' order counts, so the memory could miss a time that moves a single patient."""
        if stretches(time):
            raise SiteFault("max_steepness", *time.sources)
        tests = [node for node in time.walk() if node.op in (*COMPARISONS, "in")]
        spreads = self._spreads(tests, partial(complete_for, model=model), model)
        if any(0 < own.rows_apart < self.policy.min_cell for own in spreads):
            raise SiteFault("narrow_expression", *time.sources)

    def check_summands(self, model: Model) -> None:
        """In a total, a column less one that is nearly constant would be that column but for a few rows."""
        for node in (f.expression for f in model.factors if f.expression and is_measurement(f.expression)):
            names = node.sources if len(node.sources) > 1 else []
            spreads = self._spreads(
                [column(name) for name in names], partial(complete_for, model=model), model
            )
            if any(0 < own.rows_apart < self.policy.min_cell and _is_ample(own) for own in spreads):
                raise SiteFault("narrow_expression", *names)

    def _ends(self, model: Model) -> dict[str, list[Node]]:
        names = list(dict.fromkeys(name for test in mixed_tests(model) for name in test.sources))
        spreads = self._spreads(list(map(column, names)), partial(_meeting, ()), model)
        return {
            name: [Node(op="date" if own.is_date else "number", numbers=(end,)) for end in (t.low, t.high)]
            for name, own in zip(names, spreads, strict=True)
            if (t := own.tally) and not own.is_text
        }

    def _check_peaks(self, model: Model) -> None:
        """Among all rows. In the cohort, that a peak's row is left out would show that it was there."""
        shaped = [
            node
            for node in dict.fromkeys(part for whole in model.expressions for part in _end_products(whole))
            if is_measurement(node)
            and not is_linear(node)
            and any(part.op == "number" for part in Line.of(node).core.walk())
        ]
        for node, own in zip(shaped, self._spreads(shaped, partial(_meeting, ()), model), strict=True):
            if (tally := own.tally) and tally.low < tally.high:
                furthest = max(tally.high - tally.mean, tally.mean - tally.low)
                if furthest**2 > (_PEAK_SHARE + _PEAK_ROWS / tally.rows) * tally.squares:
                    raise SiteFault("narrow_condition", *node.sources)

    def _pay_cutoffs(self, model: Model, analyst: str) -> Callable[[Cutoff], Cutoff | None]:
        """Returns how a cut-off of the model was read, or None for one of a column with few levels."""
        asked = list(dict.fromkeys(cutoff for node in model.expressions for cutoff in cutoffs(node)))
        quantities = list(dict.fromkeys(cutoff.quantity for cutoff in asked))
        spreads = dict(zip(quantities, self._spreads(quantities, partial(_meeting, ()), model), strict=True))

        def read(cutoff: Cutoff, most: int = _FEW_LEVELS) -> Cutoff | None:
            spread = spreads.get(cutoff.quantity)
            if spread is None or self._is_category(cutoff, spread, most):
                return None
            return _as_read(cutoff, spread)

        counted = list(filter(None, (read(cutoff, self.policy.max_levels) for cutoff in asked)))
        items = {
            f"{c.quantity.key} {c.value!r}": dict.fromkeys(
                map(column_key, c.quantity.sources),
                1 if is_plain(c.quantity) and not c.is_list else _UNSPACED_COST,
            )
            for c in counted
        }
        with self.ledger.transaction() as store:
            account = Account(store, self.population)
            paid = account.paid("max_cutoffs")
            for cutoff in (c for c in counted if f"{c.quantity.key} {c.value!r}" not in paid):
                self._check_gap(cutoff, spreads[cutoff.quantity], [*paid, *items])
            if short := account.pay("max_cutoffs", items, analyst, self.policy.max_cutoffs):
                raise SiteFault("max_cutoffs", *short)
        return read

    def _is_category(self, cutoff: Cutoff, spread: _Spread, levels: int) -> bool:
        """Of a column as it is, or of a condition. Any cut-off between two of its values is then the same."""
        if cutoff.quantity.op != "column" and is_measurement(cutoff.quantity):
            return False
        if (tally := spread.tally) is None:
            return True
        most = min(levels, max(tally.rows / _ROWS_PER_LEVEL, 2))
        return tally.counts is not None and len(tally.counts) <= most

    def _check_gap(self, cutoff: Cutoff, spread: _Spread, items: Sequence[str]) -> None:
        if isinstance(value := cutoff.value, str) or not spread.deviation or spread.is_text:
            return
        # Only the spread's order of size decides, so a refusal tells no more of it.
        gap = self.policy.min_cutoff_gap * 2 ** math.floor(math.log2(spread.deviation))
        for other in _numbers_after(f"{cutoff.quantity.key} ", items):
            low, high = sorted([abs(value), abs(other)])
            is_distinct = is_plain(cutoff.quantity) and not spread.is_date and low <= _DISTINCT_RATIO * high
            if 0 < abs(value - other) < gap * (1 - 1e-9) and not is_distinct:
                raise SiteFault("min_cutoff_gap", *cutoff.quantity.sources)

    def _check_parts(
        self, expression: Node, among: Callable[[Table], Bools], model: Model, is_condition: bool = False
    ) -> None:
        """None and one or two rows are refused alike, or the answer would say whether a patient is there."""
        exponents = [node.args[0] for node in expression.walk() if node.op == "exp"]
        spared = _whole_conditions(expression) if is_condition else []
        combined = [
            node for node in dict.fromkeys(expression.walk()) if len(node.sources) > 1 and node not in spared
        ]
        spreads = self._spreads([*exponents, *combined], among, model)
        if any(own.deviation > self.policy.max_steepness for own in spreads[: len(exponents)]):
            raise SiteFault("max_steepness", *expression.sources)
        for node, own in zip(combined, spreads[len(exponents) :], strict=True):
            if own.rows_apart < self.policy.min_cell > 1:
                raise SiteFault("narrow_expression", *node.sources)

    def _check_influence(self, expression: Node, among: Callable[[Table], Bools], model: Model) -> None:
        """In `(common or age == 83) and (common or hiv)` no part is rare, yet `hiv` decides one row."""
        if len(expression.sources) < 2 or not (pairs := list(dict.fromkeys(alternatives(expression)))):
            return

        def in_part(table: Table) -> list[int]:
            rows, values = among(table), calculator(table).values
            return [int(np.count_nonzero(_differ(values(a), values(b)) & rows)) for a, b in pairs]

        if np.sum(self.raw.tables(in_part, model), axis=0).min() < self.policy.min_cell > 1:
            raise SiteFault("narrow_expression", *expression.sources)

    def _spreads(self, nodes: Sequence[Node], among: Callable[[Table], Bools], model: Model) -> list[_Spread]:
        most = max(self.policy.max_levels, self.policy.min_cell)

        def in_part(table: Table) -> list[_Spread]:
            rows = among(table)
            return [_Spread.of(calculator(table).values(node), rows, most) for node in nodes]

        by_part = self.raw.tables(in_part, model) if nodes else []
        return [reduce(operator.add, own) for own in zip(*by_part, strict=True)]


def _end_products(expression: Node) -> Iterator[Node]:
    """The expression, what it makes into levels, and what it rounds to steps."""
    yield expression
    for node in expression.walk():
        if node.op == "factor":
            yield node.args[0]
        elif node.op in ("floor", "ceiling", "round"):
            yield node


def _differ(first: Values, second: Values) -> Bools:
    a, b = _comparable(first), _comparable(second)
    return np.asarray((a != b) & ~(np.isnan(a) & np.isnan(b)))


def _conjuncts(node: Node) -> list[Node]:
    return [part for arg in node.args for part in _conjuncts(arg)] if node.op == "and" else [node]


def _is_ample(spread: _Spread) -> bool:
    return spread.tally is not None and spread.tally.rows > 2 * spread.rows_apart + 1


def _meeting(where: Sequence[Node], table: Table) -> Bools:
    return calculator(table).cohort(where).rows


def _whole_conditions(node: Node) -> list[Node]:
    """What may hold for nearly all rows or none: a chain of conditions, or the order of two dates."""
    if node.op == "and":
        return [node, *(found for arg in node.args for found in _whole_conditions(arg))]
    sides = [Line.of(arg).core for arg in node.args if arg.sources]
    is_check = node.op in COMPARISONS and all(
        side.op == "column" or (is_plain(side) and len(sides) == 1) for side in sides
    )
    return [node] if is_check else []


def _as_read(cutoff: Cutoff, spread: _Spread) -> Cutoff:
    """A date or a number in quotes is that number."""
    if not isinstance(text := cutoff.value, str) or cutoff.is_list:
        return cutoff
    if spread.is_date:
        with suppress(ValueError):
            return Cutoff(cutoff.quantity, day_of(text))
    is_word, number, _ = level_order(text)
    return Cutoff(cutoff.quantity, level_key(text) if is_word else number)


def _numbers_after(prefix: str, items: Sequence[str]) -> Iterator[float]:
    for item in items:
        if item.startswith(prefix) and not item.endswith(("'", '"')):
            yield float(item.removeprefix(prefix))
