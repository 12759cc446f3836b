"""The complete rows of a model, with each factor read as numbers or as categories."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from compute.arrays import Bools, Floats, Ints
from compute.expressions.factors import transformed
from compute.expressions.values import is_missing
from protocol.formula.nodes import Node
from protocol.formula.nodes import column as column_node
from protocol.formula.terms import Factor, Term
from protocol.limits import MAX_LEVELS
from protocol.methods.design import Model
from protocol.spelling import column_key, level_key, number_label
from protocol.wording import nearest
from site_agent.guards.faults import SiteFault
from site_agent.rows.models.computed import Calculator, Cohort
from site_agent.rows.models.sampling import check_weights, cluster_codes, weightless
from site_agent.rows.table import DateColumn, NumberColumn, Table, TextColumn, UnreadableColumn, take_rows

_LARGEST = 1e100
"""Beyond this, sums of squares overflow."""


@dataclass(frozen=True)
class Categories:
    """Row i has the level `keys[codes[i]]`. Every key occurs."""

    codes: Ints
    keys: tuple[str, ...]
    labels: tuple[str, ...]
    """Every spelling that occurs."""

    def indicator(self, key: str) -> Bools:
        matches: Bools = self.codes == (self.keys.index(key) if key in self.keys else -1)
        return matches


@dataclass(frozen=True)
class Group:
    """The rows with one combination of a term's levels."""

    levels: tuple[str, ...]
    values: Floats
    """The product of the term's numeric factors on those rows."""


@dataclass(frozen=True, eq=False)
class ModelFrame:
    model: Model
    rows: int
    missing: Mapping[str, int]
    """How often each column is."""
    numbers: Mapping[Factor, Floats]
    categories: Mapping[Factor, Categories]
    yes_no: tuple[str, ...]
    complete: Bools
    """Which of the table's rows these are."""
    withheld: tuple[Factor, ...] = ()
    """Factors that the policy has replaced by zeros."""
    clusters: Ints | None = None

    cohort_rows: int | None = None
    """Those that meet the model's conditions, complete or not. By default all."""

    def without(self, names: Collection[str]) -> "ModelFrame":
        withheld = tuple(factor for factor in self.numbers if factor.name in names)
        zeros = dict.fromkeys(withheld, np.zeros(self.rows))
        return replace(self, numbers={**self.numbers, **zeros}, withheld=withheld)

    def product(self, factors: Iterable[Factor]) -> Floats:
        values = [self.numbers[factor] for factor in factors]
        if len(values) < 2:
            return values[0] if values else np.ones(self.rows)
        with np.errstate(over="ignore", invalid="ignore"):
            return reduce(np.multiply, values)

    def groups(self, term: Term) -> Iterator[Group]:
        values = self.product(factor for factor in term.factors if factor in self.numbers)
        if sum(factor in self.numbers for factor in term.factors) > 1:
            _require_finite(values, term.name)
        categories = [self.categories[factor] for factor in term.factors if factor in self.categories]
        if not categories:
            yield Group((), values)
            return
        shape = [len(category.keys) for category in categories]
        if math.prod(shape) > 10 * MAX_LEVELS:
            raise SiteFault("too_many_levels", term.name)
        cells = np.ravel_multi_index([category.codes for category in categories], shape).astype(np.int16)
        order = np.argsort(cells, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(cells[order])) + 1):
            yield Group(tuple(c.keys[c.codes[rows[0]]] for c in categories), values[rows])


@dataclass(frozen=True)
class Variables:
    """A model's variables on all of a table's rows, by name."""

    columns: Mapping[str, NumberColumn | TextColumn]
    cohort: Cohort
    missing: Mapping[str, Bools]
    """By the dataset's column, the cohort's rows that it leaves without some variable."""
    undefined: Mapping[Node, Bools]

    @classmethod
    def of(cls, table: Table, model: Model) -> "Variables":
        compute, columns = calculator(table), {}
        cohort, undefined = compute.cohort(model.where), {}
        lacking = {column_key(name): np.zeros(table.rows, np.bool_) for name in model.columns_read}
        clusters = [Factor(column=model.cluster)] if model.cluster else []
        for factor in (*model.factors, *clusters):
            if factor.column in columns:
                continue
            if factor.expression:
                columns[factor.column], undefined[factor.expression] = compute.variable(factor)
            else:
                columns[factor.column] = find_column(table, factor.column)
            absent = _missing(columns[factor.column])
            if model.weights and factor.column == model.weights.column:
                absent |= weightless(columns[factor.column]) & ~undefined.get(factor.node, np.False_)
            for name, rows in _blamed(factor, absent & cohort.rows, compute).items():
                lacking[column_key(name)] |= rows
        missing = {name: lacking[column_key(name)] for name in model.columns_read}
        return cls(columns, cohort, missing, cohort.undefined | undefined)

    @property
    def complete(self) -> Bools:
        found: Bools = ~reduce(np.logical_or, self.missing.values(), ~self.cohort.rows)
        return found

    @property
    def missing_counts(self) -> dict[str, int]:
        return {name: int(np.count_nonzero(mask)) for name, mask in self.missing.items()}


def calculator(table: Table) -> Calculator:
    return Calculator(table.rows, lambda name: table.columns[match_column(table.columns, name)])


def complete_for(table: Table, model: Model) -> Bools:
    """The rows that meet the model's conditions, and have all its variables."""
    return Variables.of(table, model).complete


def _blamed(factor: Factor, absent: Bools, compute: Calculator) -> dict[str, Bools]:
    """A value that is missing though its columns are not, as outside all breaks, goes to the first."""
    first, *others = factor.sources
    blamed = {name: absent & is_missing(compute.values(column_node(name))) for name in others}
    if not others:
        return {first: absent}
    own = is_missing(compute.values(column_node(first))) | ~reduce(np.logical_or, blamed.values())
    return {first: absent & own, **blamed}


def build_frame(table: Table, model: Model, kept: Bools | None = None) -> ModelFrame:
    """Rows that are not `kept` are left out, as the incomplete ones are."""
    formula, variables = model.formula, Variables.of(table, model)
    columns, counts, flow = variables.columns, variables.missing_counts, variables.cohort.flow
    complete = variables.complete if kept is None else variables.complete & kept
    rows = int(np.count_nonzero(complete))
    if rows == 0:
        raise no_complete_row(counts, flow[-1], is_cohort=bool(model.where))
    for node, undefined in variables.undefined.items():
        if (undefined & complete).any():
            raise SiteFault("undefined_value", *node.sources)
    if rows < table.rows:
        columns = {name: take_rows(column, complete) for name, column in columns.items()}

    numbers, categories = {}, {}
    for factor in model.factors:
        column = columns[factor.column]
        if factor in model.dichotomies:
            categories[factor] = _read_binary(column, factor, factor.column in model.categorical)
        elif _is_categorical(column, factor, model):
            categories[factor] = _read_categories(column, factor)
        else:
            numbers[factor] = _read_numbers(column, factor)
    _check_response(numbers.get(formula.response), model)
    if (
        formula.entry
        and formula.entry in numbers
        and (numbers[formula.entry] >= numbers[formula.response]).any()
    ):
        raise SiteFault("empty_interval", formula.entry.name)
    yes_no = tuple(factor.name for factor in numbers if isinstance(columns[factor.column], TextColumn))
    if model.weights:
        check_weights(numbers.get(model.weights), model.weights.column)
    clusters = cluster_codes(as_levels(columns[model.cluster], model.cluster)) if model.cluster else None
    return ModelFrame(
        model, rows, counts, numbers, categories, yes_no, complete, clusters=clusters, cohort_rows=flow[-1]
    )


def no_complete_row(missing: Mapping[str, int], rows: int, is_cohort: bool = False) -> SiteFault:
    if is_cohort and not rows:
        return SiteFault("empty_cohort")
    worst = max(missing, key=missing.__getitem__)
    return SiteFault("empty_column" if missing[worst] == rows else "no_rows", worst)


def match_column(names: Collection[str], name: str) -> str:
    """This name, or else the only one that differs from it in case."""
    matches = [name] if name in names else [known for known in names if column_key(known) == column_key(name)]
    if not matches:
        raise SiteFault("unknown_column", name, suggestion=nearest(name, names))
    if len(matches) > 1:
        raise SiteFault("ambiguous_column", name)
    return matches[0]


def find_column(table: Table, name: str) -> NumberColumn | TextColumn:
    column = table.columns[match_column(table.columns, name)]
    if isinstance(column, UnreadableColumn):
        raise SiteFault("unreadable_column", name, detail=column.reason)
    if isinstance(column, DateColumn):
        raise SiteFault("date_column", name)
    return column


def as_levels(column: NumberColumn | TextColumn, name: str) -> NumberColumn | TextColumn:
    """Where values are only told apart, 0389 need not be 389."""
    if isinstance(column, TextColumn) or column.as_codes is None:
        return column
    if isinstance(column.as_codes, UnreadableColumn):
        raise SiteFault("unreadable_column", name, detail=column.as_codes.reason)
    return column.as_codes


def _missing(column: NumberColumn | TextColumn) -> Bools:
    return np.isnan(column.values) if isinstance(column, NumberColumn) else column.codes < 0


def _is_flag(column: TextColumn) -> bool:
    return all(level_key(label) in ("0", "1") for label in column.labels)


def _is_categorical(column: NumberColumn | TextColumn, factor: Factor, model: Model) -> bool:
    if factor.transform != "none":
        return factor.transform == "category"
    if factor in (model.formula.response, model.formula.entry) or factor in model.formula.offsets:
        return False
    if factor.expression and factor.expression.kind == "text":
        return True
    is_text = isinstance(column, TextColumn) and not column.stray and not _is_flag(column)
    return is_text or factor.column in model.categorical


def _read_numbers(column: NumberColumn | TextColumn, factor: Factor) -> Floats:
    if isinstance(column, NumberColumn):
        values = column.values
    elif _is_flag(column):
        values = np.array([float(level_key(label)) for label in column.labels])[column.codes]
    else:
        raise SiteFault(
            "stray_text" if column.stray else "not_numeric", factor.column, detail=column.stray or ""
        )
    if factor.transform == "log" and values.min() <= 0:
        raise SiteFault("not_positive", factor.column)
    values = transformed(factor, values)
    _require_finite(values, factor.name)
    return values


def _require_finite(values: Floats, name: str) -> None:
    if not -_LARGEST < values.min() <= values.max() < _LARGEST:
        raise SiteFault("invalid_transform", name)


def _read_categories(column: NumberColumn | TextColumn, factor: Factor) -> Categories:
    column = as_levels(column, factor.column)
    if isinstance(column, TextColumn):
        labels, codes = list(column.labels), column.codes
    else:
        distinct = np.unique(column.values)
        labels = [number_label(value) for value in distinct[: MAX_LEVELS + 1].tolist()]
        codes = np.searchsorted(distinct, column.values)
    if len(labels) > MAX_LEVELS:
        raise SiteFault("too_many_levels", factor.column)
    keys = sorted(set(map(level_key, labels)))
    position = {key: index for index, key in enumerate(keys)}
    return Categories(
        np.array([position[level_key(label)] for label in labels])[codes], tuple(keys), tuple(labels)
    )


def _read_binary(column: NumberColumn | TextColumn, factor: Factor, declared: bool) -> Categories:
    if isinstance(column, NumberColumn):
        ends = (column.values.min(), column.values.max()) if declared else (0.0, 1.0)
        if not ((column.values == ends[0]) | (column.values == ends[1])).all():
            raise SiteFault("not_binary", factor.column)
    elif len({level_key(label) for label in column.labels}) > 2:
        raise SiteFault("not_binary", factor.column, detail=column.stray or "")
    return _read_categories(column, factor)


def _check_response(values: Floats | None, model: Model) -> None:
    name = model.formula.response.column
    if values is None:
        return
    if model.outcome == "count" and (values.min() < 0 or (values != np.floor(values)).any()):
        raise SiteFault("not_counts", name)
    if model.outcome == "survival" and values.min() < 0 and model.formula.entry is None:
        raise SiteFault("negative_time", name)
