"""A model formula as typed terms. Only these reach a site; the analyst's text never does."""

from typing import Literal, Self

from pydantic import Field, model_validator

from protocol.base import Message, Text
from protocol.formula.nodes import Node, column
from protocol.limits import MAX_INTERACTION_ORDER, MAX_KNOTS, MAX_POWER, MAX_TERMS
from protocol.spelling import column_key


class Spline(Message):
    """One column of a spline's basis."""

    label: Text
    """The call, such as `ns(age, 3)`."""
    kind: Literal["ns", "bs", "rcs"]
    degree: int = Field(3, ge=1, le=3)
    inner: int = Field(ge=0)
    """How many knots lie between the two ends."""
    knots: tuple[float, ...] = ()
    ends: tuple[float, ...] = ()
    """The boundary knots. Like the `knots`, they are empty until given or agreed."""
    index: int = Field(0, ge=0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.inner > MAX_KNOTS - 2:
            raise ValueError(f"a spline may have at most {MAX_KNOTS} knots, with the boundary knots")
        if len(self.knots) not in (0, self.inner) or len(self.ends) not in (0, 2):
            raise ValueError("a spline has two boundary knots")
        if list(self.all_knots) != sorted(set(self.all_knots)):
            raise ValueError("a spline's knots must differ, and lie between its boundary knots")
        if self.index >= self.size or (self.kind != "bs" and self.degree != 3):
            raise ValueError("the spline has no such column")
        return self

    @property
    def size(self) -> int:
        return self.inner + (self.degree if self.kind == "bs" else 1)

    @property
    def all_knots(self) -> tuple[float, ...]:
        return (*self.ends[:1], *self.knots, *self.ends[1:])

    @property
    def is_placed(self) -> bool:
        return len(self.all_knots) == self.inner + 2


class Factor(Message):
    """One variable, as it is or transformed."""

    column: str
    """The dataset's column or, with an `expression`, only a name for that."""
    transform: Literal["none", "category", "log", "sqrt", "power", "spline"] = "none"
    power: float = Field(1.0, ge=-MAX_POWER, le=MAX_POWER)
    expression: Node | None = None
    spline: Spline | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.power != 1 and self.transform != "power":
            raise ValueError("only the transform `power` takes a power")
        if (self.spline is None) == (self.transform == "spline"):
            raise ValueError("the transform `spline`, and no other, has a spline")
        if self.expression and not self.expression.sources:
            raise ValueError("a term must use a column")
        return self

    def __eq__(self, other: object) -> bool:
        """Factors are the keys of every site's tables, and pydantic's own test is ten times slower."""
        return isinstance(other, Factor) and self.__dict__ == other.__dict__

    def __hash__(self) -> int:
        return hash((self.column, self.power, self.spline))

    def as_category(self) -> "Factor":
        return Factor(column=self.column, transform="category", expression=self.expression)

    @property
    def node(self) -> Node:
        """The variable, before its `transform`."""
        return self.expression or column(self.column)

    @property
    def sources(self) -> list[str]:
        """The dataset's columns that it reads."""
        return self.expression.sources if self.expression else [self.column]

    @property
    def name(self) -> str:
        if self.spline:
            return f"{self.spline.label}[{self.spline.index + 1}]"
        match self.transform:
            case "none":
                return self.column
            case "category":
                return f"C({self.column})"
            case "power":
                return f"I({self.column} ** {self.power:g})"
            case _:
                return f"{self.transform}({self.column})"


class Term(Message):
    """A product of factors. `a:b` and `b:a` are the same term and share a key."""

    factors: tuple[Factor, ...] = Field(min_length=1, max_length=MAX_INTERACTION_ORDER)
    label: str | None = None
    """What was typed, if that stands for several terms, as `ns(age, 3)` and `poly(age, 2):sex` do."""

    @property
    def key(self) -> frozenset[Factor]:
        return frozenset(self.factors)

    @property
    def name(self) -> str:
        return ":".join(factor.name for factor in self.factors)


class Formula(Message):
    response: Factor
    event: Factor | None = None
    """Set by `Surv(time, event)`, whose time is the response."""
    terms: tuple[Term, ...] = Field(max_length=MAX_TERMS)
    intercept: bool = True
    offsets: tuple[Factor, ...] = ()
    entry: Factor | None = None
    """Set by `Surv(start, stop, event)`: a row is at risk only after this time."""
    strata: tuple[Factor, ...] = Field((), max_length=MAX_INTERACTION_ORDER)
    """Each combination of their levels has a baseline hazard of its own."""

    @property
    def risk_factors(self) -> tuple[Factor, ...]:
        """Those that only say who is compared with whom in a Cox model."""
        return (self.entry, *self.strata) if self.entry else self.strata

    @property
    def factors(self) -> list[Factor]:
        return list(dict.fromkeys((*self.outcomes, *self.covariates, *self.offsets, *self.risk_factors)))

    @property
    def on_both_sides(self) -> str | None:
        """An outcome that some covariate is computed from."""
        read = {frozenset(map(column_key, factor.sources)) for factor in (*self.covariates, *self.strata)}
        found = (f.column for f in self.outcomes if any(set(map(column_key, f.sources)) <= r for r in read))
        return next(found, None)

    @property
    def outcomes(self) -> tuple[Factor, ...]:
        return (self.response, self.event) if self.event else (self.response,)

    @property
    def covariates(self) -> list[Factor]:
        return list(dict.fromkeys(factor for term in self.terms for factor in term.factors))

    @property
    def columns(self) -> list[str]:
        """The variables' names, derived or not."""
        return list(dict.fromkeys(factor.column for factor in self.factors))
