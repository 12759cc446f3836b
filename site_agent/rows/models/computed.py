"""Evaluate expressions on a table's columns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from compute.arrays import Bools, Floats
from compute.expressions.evaluation import evaluate
from compute.expressions.values import (
    MISSING,
    Dates,
    Labels,
    Numbers,
    Values,
    WrongTypeError,
    as_flags,
    is_undefined,
    require_flags,
)
from protocol.formula.nodes import Node
from protocol.formula.terms import Factor
from site_agent.guards.faults import SiteFault
from site_agent.rows.table import Column, DateColumn, NumberColumn, TextColumn, UnreadableColumn, take_rows


@dataclass(frozen=True)
class Cohort:
    """The rows that meet a model's conditions."""

    rows: Bools
    flow: tuple[int, ...]
    """How many there are before each condition, and after the last."""
    undefined: dict[Node, Bools]
    """By condition, the rows for which it is. They stay in, and are an error if they are used."""


@dataclass(frozen=True)
class Calculator:
    rows: int
    column: Callable[[str], Column]

    def values(self, node: Node) -> Values:
        try:
            return evaluate(node, self._read, self.rows)
        except WrongTypeError as error:
            raise self._wrong_type(error.columns) from None

    def flags(self, node: Node) -> Floats:
        try:
            values = self.values(node)
            if node.op == "column":
                require_flags(values)
            return as_flags(values)
        except WrongTypeError:
            raise self._wrong_type(node.sources) from None

    def cohort(self, where: Sequence[Node]) -> Cohort:
        """A row for which a condition is missing does not meet it."""
        rows, flow, undefined = np.ones(self.rows, np.bool_), [self.rows], {}
        for node in where:
            flags = self.flags(node)
            rows, undefined[node] = rows & (flags > 0), np.isinf(flags)
            flow.append(int(np.count_nonzero(rows)))
        return Cohort(rows, tuple(flow), undefined)

    def variable(self, factor: Factor) -> tuple[NumberColumn | TextColumn, Bools]:
        """As if the dataset had it, and the rows in which it is undefined. Those hold some other value."""
        values = self.values(factor.node)
        if isinstance(values, Dates):
            raise SiteFault("date_column", factor.column)
        undefined = is_undefined(values)
        if isinstance(values, Numbers):
            return NumberColumn(np.where(undefined, 0.0, values.values)), undefined
        codes = np.where(undefined, 0 if values.labels else MISSING, values.codes)
        text = TextColumn(codes, values.labels, exact=values.exact)
        return take_rows(text, np.ones(self.rows, np.bool_)), undefined

    def _read(self, name: str) -> Values:
        column = self.column(name)
        if isinstance(column, UnreadableColumn):
            raise SiteFault("unreadable_column", name, detail=column.reason)
        if isinstance(column, DateColumn):
            return Dates(column.days)
        if isinstance(column, TextColumn):
            return _labels(column)
        codes = column.as_codes
        as_codes = _labels(codes) if isinstance(codes, TextColumn) else None
        return Numbers(column.values, as_codes, is_blank=bool(np.isnan(column.values).all()))

    def _wrong_type(self, names: Sequence[str]) -> SiteFault:
        for name in names:
            if isinstance(column := self.column(name), TextColumn) and column.stray:
                return SiteFault("stray_text", name, detail=column.stray)
        return SiteFault("wrong_type", *names)


def _labels(column: TextColumn) -> Labels:
    return Labels(column.codes, column.labels, column.exact, column.stray is not None)
