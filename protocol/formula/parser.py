"""Parse a formula into typed terms. Nothing in it is ever evaluated.

formula  = response "~" sum
response = factor | "Surv(" column "," column ")"
sum      = part (("+" | "-") part)*       at the top also 1, 0 and offset(factor)
part     = cross ("*" cross)*
cross    = atom (":" atom)*
atom     = factor | "." | "(" sum ")"
factor   = column | "C(" column ")" | "log(" column ")" | "sqrt(" column ")" | "I(" column "**" number ")"
"""

from collections.abc import Sequence

from protocol.errors import FormulaError, LimitError
from protocol.formula.terms import Factor, Formula, Term
from protocol.formula.tokens import GRAMMAR, Tokens
from protocol.limits import MAX_FORMULA_DEPTH, MAX_FORMULA_LENGTH, MAX_INTERACTION_ORDER, MAX_POWER, MAX_TERMS
from protocol.spelling import column_key
from protocol.wording import did_you_mean

_Terms = dict[frozenset[Factor], Term]


def parse_formula(text: str, columns: Sequence[str] | None = None) -> Formula:
    """Parse `text`, with `.` standing for those of `columns` that are not an outcome or an offset.

    Without `columns`, a `.` stands for nothing, which still checks the grammar.
    """
    if len(text) > MAX_FORMULA_LENGTH:
        raise LimitError(f"A formula may have at most {MAX_FORMULA_LENGTH:,} characters.")
    formula = _Parser(text, ()).formula()
    if columns is not None:
        taken = {column_key(factor.column) for factor in (*formula.outcomes, *formula.offsets)}
        formula = _Parser(text, [name for name in columns if column_key(name) not in taken]).formula()
    outcomes = {column_key(factor.column) for factor in formula.outcomes}
    for factor in formula.covariates:
        if column_key(factor.column) in outcomes:
            raise FormulaError(f"The column {factor.column!r} is on both sides of the formula.")
    return formula


def has_dot(text: str) -> bool:
    """Whether the formula can be expanded only once the sites have listed their columns."""
    tokens = Tokens(text)
    while tokens.next.kind != "end":
        if tokens.take().text == ".":
            return True
    return False


class _Parser:
    def __init__(self, text: str, others: Sequence[str]) -> None:
        self._tokens = Tokens(text)
        self._others = others
        self._intercept = True
        self._offsets: list[Factor] = []
        self._spellings: dict[str, str] = {}

    def formula(self) -> Formula:
        event = None
        if self._tokens.call() == "Surv":
            self._open_call()
            response = Factor(column=self._column())
            self._tokens.expect(",")
            event = Factor(column=self._column())
            self._tokens.expect(")")
        else:
            response = self._factor()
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
                self._open_call()
                self._offsets.append(self._factor())
                self._tokens.expect(")")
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
        while self._tokens.accept("*"):
            right = self._cross(depth)
            products = _products(terms, right)
            _extend(terms, right)
            _extend(terms, products)
        return terms

    def _cross(self, depth: int) -> _Terms:
        terms = self._atom(depth)
        while self._tokens.accept(":"):
            terms = _products(terms, self._atom(depth))
        return terms

    def _atom(self, depth: int) -> _Terms:
        if self._tokens.accept("("):
            terms = self._sum(depth + 1)
            self._tokens.expect(")")
            return terms
        if self._tokens.accept("."):
            factors = [Factor(column=self._spelling(name)) for name in self._others]
        else:
            factors = [self._factor()]
        return {frozenset([factor]): Term(factors=(factor,)) for factor in factors}

    def _factor(self) -> Factor:
        function = self._tokens.call()
        if function is None:
            return Factor(column=self._column())
        if function in ("offset", "Surv"):
            place = "a term added on its own" if function == "offset" else "the left side"
            raise self._tokens.fault(f"{function}() can only be {place}.")
        if function not in ("C", "I", "log", "sqrt"):
            raise self._tokens.fault(f"there is no function {function!r}. {GRAMMAR}")
        self._open_call()
        column = self._column()
        if function == "I":
            factor = Factor(column=column, transform="power", power=self._exponent())
        elif function == "C":
            factor = Factor(column=column, transform="category")
        else:
            factor = Factor(column=column, transform="log" if function == "log" else "sqrt")
        self._tokens.expect(")")
        return factor

    def _exponent(self) -> float:
        self._tokens.expect("**", "^")
        sign = -1 if self._tokens.accept("-") else 1
        if self._tokens.next.kind != "number":
            raise self._tokens.unexpected("a number")
        if not 0 < float(self._tokens.next.text) <= MAX_POWER:
            raise self._tokens.fault(f"a power must lie between -{MAX_POWER} and {MAX_POWER}, and not be 0.")
        return sign * float(self._tokens.take().text)

    def _open_call(self) -> None:
        self._tokens.take()
        self._tokens.expect("(")

    def _column(self) -> str:
        if self._tokens.next.kind not in ("name", "quoted"):
            raise self._tokens.unexpected("a column's name")
        return self._spelling(self._tokens.take().text.strip("`").strip())

    def _spelling(self, name: str) -> str:
        """Sites match a column whatever its case, so `Age` and `age` in one formula are one column."""
        return self._spellings.setdefault(column_key(name), name)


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
            products.setdefault(frozenset(factors), Term(factors=factors))
    return products


def _check_count(terms: int) -> None:
    if terms > MAX_TERMS:
        raise LimitError(f"A formula may expand to at most {MAX_TERMS:,} terms.")
