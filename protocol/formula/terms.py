"""A model formula as typed terms. Only these reach a site; the analyst's text never does."""

from typing import Literal, Self

from pydantic import Field, model_validator

from protocol.base import Message
from protocol.limits import MAX_INTERACTION_ORDER, MAX_POWER, MAX_TERMS


class Factor(Message):
    """One column, as it is or transformed."""

    column: str
    transform: Literal["none", "category", "log", "sqrt", "power"] = "none"
    power: float = Field(1.0, ge=-MAX_POWER, le=MAX_POWER)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.power != 1 and self.transform != "power":
            raise ValueError("only the transform `power` takes a power")
        return self

    def __eq__(self, other: object) -> bool:
        """Factors are the keys of every site's tables, and pydantic's own test is ten times slower."""
        return isinstance(other, Factor) and self.__dict__ == other.__dict__

    def __hash__(self) -> int:
        return hash(tuple(self.__dict__.values()))

    @property
    def name(self) -> str:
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

    @property
    def outcomes(self) -> tuple[Factor, ...]:
        return (self.response, self.event) if self.event else (self.response,)

    @property
    def covariates(self) -> list[Factor]:
        return list(dict.fromkeys(factor for term in self.terms for factor in term.factors))

    @property
    def columns(self) -> list[str]:
        factors = (*self.outcomes, *self.covariates, *self.offsets)
        return list(dict.fromkeys(factor.column for factor in factors))
