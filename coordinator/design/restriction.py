"""What a design's columns come to in a population that lacks some levels, or in which a number is constant.

Among men, `male:age` is `age`. Where nobody is in the reference band, the other bands add up to 1. A model
fitted there gives the whole design's coefficients only once these differences are adjusted for.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from coordinator.design.agreement import Agreement
from protocol.formula.terms import Factor
from protocol.methods.design import DesignColumn, Part

Product = frozenset[Part]
Polynomial = dict[Product, float]
Combination = dict[int, float]
"""Weights on a design's columns, by position."""

_ONE: Product = frozenset()


@dataclass(frozen=True)
class Restriction:
    levels: Mapping[Factor, Sequence[str]] = field(default_factory=dict)
    """The keys of the levels that occur, the population's own reference first."""
    constants: Mapping[Factor, float] = field(default_factory=dict)

    def of(self, column: DesignColumn) -> Polynomial:
        """The column in this population, in terms of no reference level and no constant."""
        total = {_ONE: 1.0}
        for part in column.parts:
            total = {
                left | right: a * b for left, a in total.items() for right, b in self._part(part).items()
            }
        return total

    def _part(self, part: Part) -> Polynomial:
        if part.factor in self.constants:
            return {_ONE: value} if (value := self.constants[part.factor]) else {}
        present = self.levels.get(part.factor)
        if present is None or part.level in present[1:]:
            return {frozenset([part]): 1.0}
        if part.level != present[0]:
            return {}
        return {_ONE: 1.0} | {frozenset([Part(factor=part.factor, level=key)]): -1.0 for key in present[1:]}


def vanishing(
    agreement: Agreement, restriction: Restriction, columns: Iterable[int]
) -> dict[int, Combination]:
    """For each of `columns` that the restriction turns into others: itself less those, which is 0 there."""
    places, found = _places(agreement), {}
    for j in columns:
        same = _combination(restriction.of(agreement.design.columns[j]), places)
        if same is not None and same != {j: 1.0}:
            found[j] = {j: 1.0} | {k: -weight for k, weight in same.items()}
    return found


def in_columns(agreement: Agreement, columns: Iterable[DesignColumn]) -> list[Combination]:
    """Those columns of another coding that this design spans, such as a slope in the reference level."""
    whole = Restriction({factor: list(levels) for factor, levels in agreement.levels.items()})
    places = _places(agreement)
    return [found for column in columns if (found := _combination(whole.of(column), places))]


def _places(agreement: Agreement) -> dict[Product, int]:
    return {frozenset(column.parts): j for j, column in enumerate(agreement.design.columns)}


def _combination(polynomial: Polynomial, places: Mapping[Product, int]) -> Combination | None:
    if not polynomial.keys() <= places.keys():
        return None
    return {places[product]: weight for product, weight in polynomial.items()}
