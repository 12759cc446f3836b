"""Refuse expressions that point at one or two patients, whether or not those are in the model's rows.

With `kg != 71.3` beside `hiv == 1`, a row is left out only if the patient of that weight has HIV, and no
padding hides that. So each check is also made without the conditions on some of the columns. Among those
are the columns that the asker knows, and they give the same refusal whatever the patient's other values.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import combinations

import numpy as np
from pydantic import TypeAdapter

from compute.arrays import Bools
from compute.expressions.values import is_undefined
from protocol.formula.nodes import COMPARISONS, Node, column, constant
from protocol.formula.shapes import Cutoff, cutoffs, is_measurement
from protocol.methods.design import Model
from protocol.spelling import column_key
from site_agent.guards.faults import SiteFault
from site_agent.guards.history.allowance import Account
from site_agent.guards.raw_rows import RawRows
from site_agent.rows.models.model_frame import calculator
from site_agent.rows.table import Table

Where = tuple[Node, ...]
Keys = frozenset[str]

_COHORTS, _TESTS = "cohorts", "tests"
"""Kept like allowances, but with no limits of their own."""
_STORED: TypeAdapter[Where] = TypeAdapter(Where)
_MOST_CHOSEN = 3
"""A view keeps at most so many columns or lacks one, which is every view of up to five columns."""


@dataclass(frozen=True)
class Trackers:
    raw: RawRows
    account: Account
    model: Model
    min_cell: int
    analyst: str

    def check(self, counted: Callable[[Cutoff], Cutoff | None], ends: Mapping[str, Sequence[Node]]) -> None:
        """`counted` gives a cut-off as it is paid for, or None for a level of a category.

        `ends` has the least and greatest value of each column in `mixed_tests`, but for text.
        """
        self._check_mixed(ends)
        tests = {
            test: f"{cutoff.quantity.key} {cutoff.value!r}"
            for expression in self.model.expressions
            for test in _tests(expression)
            for cutoff in filter(None, map(counted, _own_cutoff(test)))
        }
        orders = {f"{place}\0{_text((t,))}": t for t, place in tests.items() if _is_order(t)}
        known = self.account.paid(_TESTS) | orders.keys()
        self._check_marks([test for test in tests if not _is_order(test)])
        self._check_marks(
            [
                _node("!=", test, *_STORED.validate_json(other.partition("\0")[2]))
                for item, test in orders.items()
                for other in sorted(known - {item})
                if other.partition("\0")[0] == item.partition("\0")[0]
            ]
        )
        self._check_errors()
        self._check_cohort()
        self.account.pay(_TESTS, {item: {} for item in orders}, self.analyst)

    def _check_mixed(self, ends: Mapping[str, Sequence[Node]]) -> None:
        """In `age - hiv > 82.5`, `hiv` decides only for those aged 83."""
        for test in mixed_tests(self.model):
            for name in filter(ends.__contains__, test.sources):
                decides = _node("!=", *(test.replaced(column(name), end) for end in ends[name]))
                self._require_wide(self._counts(decides, partial(_sides, decides))[0][1:])
            if not _is_order(test) and any(part.op == "number" for part in test.walk()):
                # That no row has the value would tell as much as that one has.
                self._require_wide([max(min(own[0] for own in self._counts(test, partial(_sides, test))), 1)])

    def _check_marks(self, marks: Sequence[Node]) -> None:
        """Of each mark's two sides, the one that has fewer of all the rows."""
        for mark in dict.fromkeys(marks):
            self._require_wide(min(self._counts(mark, partial(_sides, mark)), key=lambda own: own[0]))

    def _check_errors(self) -> None:
        """Those that the asker's numbers can aim. Conditions on the same columns may keep their rows out."""
        for mark in _out_of_range(self.model):
            self._require_wide(self._counts(mark, partial(_sides, mark))[0][1:])
        for node in filter(_can_be_aimed, self.model.expressions):

            def undefined(table: Table, node: Node = node) -> list[Bools]:
                return [is_undefined(calculator(table).values(node))]

            self._require_wide(self._counts(node, undefined)[0][1:])

    def _counts(self, node: Node, marked: Callable[[Table], list[Bools]]) -> list[list[int]]:
        """For each set of marked rows: their number, then that in each view that has the node's columns."""
        where = tuple(condition for condition in self.model.where if not _asks(condition, node))
        own = _keys([node])
        views = [(), *dict.fromkeys(_view(where, own | keys) for keys in _choices(_keys(where) - own))]

        def in_part(table: Table) -> list[list[int]]:
            meets = _meeting(table)
            return [[int(np.count_nonzero(rows & meets(view))) for view in views] for rows in marked(table)]

        counts: list[list[int]] = np.sum(self.raw.tables(in_part, self.model), axis=0).tolist()
        return counts

    def _check_cohort(self) -> None:
        """Beside all rows, and beside every earlier cohort."""
        where, paid = self.model.where, self.account.paid(_COHORTS)
        if not where or (item := f"{self.raw.count()} {_text(where)}") in paid:
            return
        for length in range(1, len(where)):
            # The flow counts the rows before each condition.
            self._require_wide(self._rows_between(where[:length], where[: length - 1]))
        for other in [(), *(_STORED.validate_json(text.partition(" ")[2]) for text in sorted(paid))]:
            try:
                counts = self._rows_between(where, other)
            except SiteFault:
                # A new export may lack a column of an earlier cohort.
                if not other:
                    raise
                continue
            self._require_wide(counts)
        self.account.pay(_COHORTS, {item: {}}, self.analyst)

    def _rows_between(self, first: Where, second: Where) -> list[int]:
        pairs = list({(_view(first, k), _view(second, k)): 0 for k in _choices(_keys(first + second))})

        def in_part(table: Table) -> list[int]:
            meets = _meeting(table)
            return [int(np.count_nonzero(meets(a) != meets(b))) for a, b in pairs]

        both = self.model.model_copy(update={"where": first + second})
        counts: list[int] = np.sum(self.raw.tables(in_part, both), axis=0).tolist()
        return counts

    def _require_wide(self, counts: Sequence[int]) -> None:
        if any(0 < count < self.min_cell for count in counts):
            # Which of the views was narrow must not show.
            names = (name for node in self.model.expressions for name in node.sources)
            raise SiteFault("narrow_condition", *dict.fromkeys(names))


def mixed_tests(model: Model) -> list[Node]:
    """The comparisons of numbers that are computed from several columns."""
    tests = dict.fromkeys(test for expression in model.expressions for test in _tests(expression))
    return [test for test in tests if len(test.sources) > 1 and any(map(is_measurement, test.args))]


def _asks(condition: Node, node: Node) -> bool:
    return node in condition.walk() or node in _tests(condition)


def _sides(mark: Node, table: Table) -> list[Bools]:
    flags = calculator(table).flags(mark)
    return [flags == 1, flags == 0]


def _tests(expression: Node) -> Iterator[Node]:
    """Its comparisons, with those that intervals, short lists and merged levels amount to."""
    for node in expression.walk():
        if node.op in COMPARISONS:
            yield node
        elif node.op in ("cut", "cut_left"):
            above = ">" if node.op == "cut" else ">="
            yield from (_node(above, _node("as.numeric", *node.args), constant(b)) for b in node.numbers)
        elif node.op == "in":
            yield from _memberships(node.args[0], node.args[1:])
        elif node.op in ("merge", "keep"):
            pairs = list(zip(node.texts[::2], node.texts[1::2], strict=True))
            for name in dict.fromkeys(node.texts[1::2]):
                levels = [Node(op="text", texts=(old,)) for old, new in pairs if new == name]
                yield from _memberships(node.args[0], levels)


def _memberships(quantity: Node, values: Sequence[Node]) -> list[Node]:
    listed = _node("in", quantity, *values)
    is_long = any(cutoff.is_list for cutoff in _own_cutoff(listed))
    # A list of codes may well have rare ones. One of fractions can only be a list of patients.
    is_of_codes = all(number.is_integer() for value in values for number in value.numbers)
    return [listed] if is_long and is_of_codes else [_node("==", quantity, value) for value in values]


def _own_cutoff(test: Node) -> list[Cutoff]:
    return [*cutoffs(test)][:1]


def _is_order(test: Node) -> bool:
    return test.op in ("<", "<=", ">", ">=")


def _can_be_aimed(node: Node) -> bool:
    operations = {part.op for part in node.walk()}
    return "number" in operations and not operations.isdisjoint(("/", "log", "sqrt", "power", "exp"))


def _out_of_range(model: Model) -> Iterator[Node]:
    """The rows in which a computed weight or time would be an error, or would not count."""
    formula = model.formula
    if model.weights and model.weights.expression:
        yield _node("<=", model.weights.expression, constant(0))
    times = [time.node for time in (formula.entry, formula.response) if time and formula.event]
    if not model.covariates_only and any(part.op == "number" for time in times for part in time.walk()):
        yield _node(">=", *times) if formula.entry else _node("<", *times, constant(0))


def _node(op: str, *args: Node) -> Node:
    """Unchecked, since it may be a little larger than an analyst's may."""
    return Node.model_construct(op=op, args=args)


def _text(nodes: Where) -> str:
    return _STORED.dump_json(nodes, exclude_defaults=True).decode()


def _keys(nodes: Collection[Node]) -> Keys:
    return frozenset(column_key(name) for node in nodes for name in node.sources)


def _choices(keys: Keys) -> list[Keys]:
    few = (frozenset(c) for size in range(_MOST_CHOSEN + 1) for c in combinations(keys, size))
    return list({keys, *(keys - {key} for key in keys), *few})


def _view(where: Where, keys: Keys) -> Where:
    """Without the comparisons that read any other column."""
    return tuple(filter(None, (_within(node, keys) for node in where)))


def _within(node: Node, keys: Keys) -> Node | None:
    if _keys([node]) <= keys:
        return node
    if node.op not in ("and", "or", "not") or not (args := _view(node.args, keys)):
        return None
    return args[0] if len(args) == 1 and node.op != "not" else _node(node.op, *args)


def _meeting(table: Table) -> Callable[[Where], Bools]:
    holds = cache(lambda node: calculator(table).flags(node) > 0)
    return lambda where: np.logical_and.reduce([np.ones(table.rows, np.bool_), *map(holds, where)])
