"""Parse a formula into typed terms. Nothing in it is ever evaluated.

formula  = response "~" sum
response = expression | "Surv(" [expression ","] expression "," expression ")"
sum      = part (("+" | "-") part)*       at the top also 1, 0, offset(expression) and strata(expression, ...)
part     = cross (("*" | "/") cross)*
cross    = raised (":" raised)*
raised   = atom ["^" number]
atom     = column | function "(" arguments ")" | "." | "(" sum ")" | "(" comparison ")"

`expressions` has the grammar of an expression and of a function's arguments.
"""

from collections.abc import Sequence

from protocol.errors import FormulaError, LimitError
from protocol.formula.bases import spline_columns, whole_number
from protocol.formula.expressions import ExpressionParser, placed
from protocol.formula.functions import Argument, Call, number_of, single
from protocol.formula.nodes import COMPARISONS, Node, column
from protocol.formula.selection import Selection
from protocol.formula.terms import Factor, Formula, Term
from protocol.formula.tokens import Token, Tokens, written
from protocol.limits import (
    MAX_FORMULA_DEPTH,
    MAX_FORMULA_LENGTH,
    MAX_INTERACTION_ORDER,
    MAX_NAME_LENGTH,
    MAX_POWER,
    MAX_TERMS,
)
from protocol.spelling import column_key
from protocol.wording import did_you_mean

_Terms = dict[frozenset[Factor], Term]


def parse_formula(
    text: str, columns: Sequence[str] | None = None, selection: Selection | None = None
) -> Formula:
    """Parse `text`, with `.` standing for those of `columns` that only the terms could use.

    Without `columns`, a `.` stands for nothing, which still checks the grammar. The `selection` has the
    job's derived variables.
    """
    if len(text) > MAX_FORMULA_LENGTH:
        raise LimitError(f"A formula may have at most {MAX_FORMULA_LENGTH:,} characters.")
    selection = selection or Selection()
    formula = _Parser(text, (), selection).formula()
    if columns is not None:
        apart = (*formula.outcomes, *formula.offsets, *formula.risk_factors)
        taken = {column_key(name) for factor in apart for name in (factor.column, *factor.sources)}
        formula = _Parser(text, [x for x in columns if column_key(x) not in taken], selection).formula()
    if name := formula.on_both_sides:
        raise FormulaError(f"The column {name!r} is on both sides of the formula.")
    return formula


def has_dot(text: str) -> bool:
    """Whether the formula can be expanded only once the sites have listed their columns."""
    tokens = Tokens(text)
    while tokens.next.kind != "end":
        if tokens.take().text == ".":
            return True
    return False


class _Parser:
    def __init__(self, text: str, others: Sequence[str], selection: Selection) -> None:
        self._tokens = Tokens(text)
        self._others, self._selection = others, selection
        self._expressions = ExpressionParser(self._tokens, self._lookup)
        self._intercept = True
        self._offsets: list[Factor] = []
        self._strata: list[Factor] = []
        self._spellings: dict[str, str] = {}
        self._typed: dict[Node, Sequence[Token]] = {}
        """How each argument of the last call was written."""

    def formula(self) -> Formula:
        with placed(self._tokens):
            return self._formula()

    def _formula(self) -> Formula:
        event = entry = None
        if self._tokens.call() == "Surv":
            call = self._call()
            names = (
                ("time", "time2", "event")
                if len(call.positional) + len(call.named) > 2
                else ("time", "event")
            )
            *start, response, event = map(self._variable, call.values(*names))
            entry = next(iter(start), None)
        else:
            response = self._factor(single(self._argument()))
        self._tokens.expect("~")
        terms = self._sum(depth=0)
        if self._tokens.next.kind != "end":
            raise self._tokens.unexpected("'+', '-', ':' or '*'")
        return Formula(
            response=response,
            event=event,
            terms=tuple(sorted(terms.values(), key=lambda term: len(term.factors))),
            intercept=self._intercept,
            offsets=tuple(dict.fromkeys(self._offsets)),
            entry=entry,
            strata=tuple(dict.fromkeys(self._strata)),
        )

    def _sum(self, depth: int) -> _Terms:
        if depth > MAX_FORMULA_DEPTH:
            raise LimitError(f"A formula may nest at most {MAX_FORMULA_DEPTH} parentheses.")
        terms: _Terms = {}
        adding = not self._tokens.accept("-")
        while True:
            if depth == 0 and self._tokens.next.text in ("0", "1"):
                self._intercept = adding == (self._tokens.take().text == "1")
            elif depth == 0 and adding and self._tokens.call() == "offset":
                self._offsets.append(self._factor(*self._call().values("x")))
            elif depth == 0 and adding and self._tokens.call() == "strata":
                call = self._call()
                variables = (self._variable(single(x)) for x in (*call.positional, *call.named.values()))
                self._strata += [variable.as_category() for variable in variables]
            elif adding:
                _extend(terms, self._part(depth))
            else:
                self._subtract(terms, self._part(depth))
            if self._tokens.next.text not in ("+", "-"):
                return terms
            adding = self._tokens.take().text == "+"

    def _subtract(self, terms: _Terms, unwanted: _Terms) -> None:
        for key, term in unwanted.items():
            # A slip in `. - patient_id` would otherwise leave that column in the model without a word.
            if terms.pop(key, None) is None and self._others:
                hint = did_you_mean(term.name, (known.name for known in terms.values()))
                raise FormulaError(f"The formula removes {term.name!r}, which is not in it.{hint}")

    def _part(self, depth: int) -> _Terms:
        terms = self._cross(depth)
        while self._tokens.next.text in ("*", "/"):
            is_nested, right = self._tokens.take().text == "/", self._cross(depth)
            products = _products(_all_crossed(terms) if is_nested else terms, right)
            _extend(terms, {} if is_nested else right)
            _extend(terms, products)
        return terms

    def _cross(self, depth: int) -> _Terms:
        terms = self._raised(depth)
        while self._tokens.accept(":"):
            terms = _products(terms, self._raised(depth))
        return terms

    def _raised(self, depth: int) -> _Terms:
        is_sum, base = self._tokens.next.text in ("(", "."), self._atom(depth)
        if not self._tokens.accept("^", "**"):
            return base
        if not is_sum:
            # R would drop the power without a word.
            raise self._tokens.fault("for a power of a column, write I(x^2).")
        if self._tokens.next.kind != "number":
            raise self._tokens.unexpected("a number")
        terms = dict(base)
        for _ in range(
            whole_number(min(float(self._tokens.take().text), 99), 1, MAX_INTERACTION_ORDER, "^") - 1
        ):
            _extend(terms, _products(terms, base))
        return terms

    def _atom(self, depth: int) -> _Terms:
        tokens, function = self._tokens, self._tokens.call()
        if function in ("ns", "bs", "rcs", "poly"):
            return self._basis()
        if function or (tokens.next.text == "(" and tokens.encloses((*COMPARISONS, "%in%"))):
            start, node = len(tokens.taken), self._expressions.operand()
            self._typed[node] = tokens.taken[start:] if function else tokens.taken[start + 1 : -1]
            factors = [self._factor(node)]
        elif tokens.accept("("):
            terms = self._sum(depth + 1)
            tokens.expect(")")
            return terms
        elif tokens.accept("."):
            factors = [self._named(name) for name in self._others]
        elif tokens.next.kind in ("name", "quoted"):
            factors = [self._named(tokens.take().content)]
        else:
            raise tokens.unexpected("a column's name")
        return {frozenset([factor]): Term(factors=(factor,)) for factor in factors}

    def _basis(self) -> _Terms:
        start, call = len(self._tokens.taken), self._call()
        label = self._name(self._tokens.taken[start:])
        if call.name == "poly":
            bound = call.bind("x", "degree", "raw", needs=2)
            x, degree = self._variable(single(bound["x"])), number_of(bound["degree"])
            powers = range(2, 1 + whole_number(degree, 1, MAX_POWER, "degree"))
            factors = [x, *(_transformed(x, transform="power", power=float(k)) for k in powers)]
        else:
            argument, columns = spline_columns(call, label)
            x = self._variable(single(argument))
            factors = [_transformed(x, transform="spline", spline=spline) for spline in columns]
        if x.node.kind == "text":
            raise ValueError(f"{call.name}() needs a number, not text")
        return {frozenset([factor]): Term(factors=(factor,), label=label) for factor in factors}

    def _call(self) -> Call:
        return self._expressions.call(self._argument)

    def _argument(self) -> Argument:
        tokens, start = self._tokens, len(self._tokens.taken)
        # On its own, even a word of the language is a column's name. After `=`, it is a setting.
        is_setting = start > 0 and tokens.taken[-1].text == "=" and tokens.next.text in ("TRUE", "FALSE")
        if tokens.next.kind == "name" and tokens.after_next.text in (",", ")", "~") and not is_setting:
            found: Argument = self._lookup(tokens.take().content)
        else:
            found = self._expressions.argument()
        if isinstance(found, Node):
            self._typed[found] = tokens.taken[start:]
        return found

    def _factor(self, node: Node) -> Factor:
        """A plain transform of one variable needs no expression, so every release can read it."""
        typed = self._typed[node]
        is_plain = len(typed) > 3 and typed[1].text == "(" and typed[2].kind in ("name", "quoted")
        if is_plain and node.args == (self._lookup(typed[2].content),):
            variable, function = self._named(typed[2].content), typed[0].text
            if node.op == "power" and function == "I":
                return _transformed(variable, transform="power", power=node.numbers[0])
            if len(typed) == 4 and node.op in ("log", "sqrt", "factor"):
                return _transformed(variable, transform="category" if node.op == "factor" else node.op)
        return self._variable(node)

    def _variable(self, node: Node) -> Factor:
        typed = self._typed[node]
        if len(typed) == 1 and typed[0].kind in ("name", "quoted"):
            return self._named(typed[0].content)
        return Factor(column=self._name(typed), expression=node)

    def _named(self, name: str) -> Factor:
        return self._selection.factor(self._spelling(name))

    def _lookup(self, name: str) -> Node:
        return self._named(name).expression or column(self._spelling(name))

    def _name(self, typed: Sequence[Token]) -> str:
        if len(name := written(typed)) > MAX_NAME_LENGTH:
            raise ValueError(f"a term may have at most {MAX_NAME_LENGTH} characters. Name it in `derive`")
        return self._spelling(name)

    def _spelling(self, name: str) -> str:
        """Sites match a column whatever its case, so `Age` and `age` in one formula are one column."""
        return self._spellings.setdefault(column_key(name), name)


def _transformed(variable: Factor, **how: object) -> Factor:
    return Factor.model_validate(dict(variable) | how)


def _all_crossed(terms: _Terms) -> _Terms:
    """In `(a + b)/c`, c is nested in a:b."""
    factors = tuple(dict.fromkeys(factor for term in terms.values() for factor in term.factors))
    if any(term.label for term in terms.values()):
        raise ValueError("nothing can be nested in a spline or a polynomial")
    return {frozenset(factors): Term(factors=factors)} if factors else {}


def _extend(terms: _Terms, more: _Terms) -> None:
    for key, term in more.items():
        terms.setdefault(key, term)
    _check_count(len(terms))


def _products(left: _Terms, right: _Terms) -> _Terms:
    # `.:.` yields each product twice, hence the half.
    _check_count(len(left) * len(right) // 2)
    products: _Terms = {}
    for a in left.values():
        for b in right.values():
            factors = tuple(dict.fromkeys(a.factors + b.factors))
            if len(factors) > MAX_INTERACTION_ORDER:
                raise LimitError(f"An interaction may have at most {MAX_INTERACTION_ORDER} factors.")
            label = f"{a.label or a.name}:{b.label or b.name}" if a.label or b.label else None
            if not _repeats_basis(a, b):
                products.setdefault(frozenset(factors), Term(factors=factors, label=label))
    return products


def _repeats_basis(a: Term, b: Term) -> bool:
    """Whether the two have different columns of one spline or polynomial."""
    if not (a.label and b.label):
        return False
    return any(
        x != y and x.column == y.column and _basis_of(x) == _basis_of(y) for x in a.factors for y in b.factors
    )


def _basis_of(factor: Factor) -> str:
    return factor.spline.label if factor.spline else factor.transform.replace("none", "power")


def _check_count(terms: int) -> None:
    if terms > MAX_TERMS:
        raise LimitError(f"A formula may expand to at most {MAX_TERMS:,} terms.")
