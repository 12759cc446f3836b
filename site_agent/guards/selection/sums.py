"""Every sum over rows that a model's messages hold or imply, and what those sums look like at this site.

A fit's messages hold each term's product with every other term, the outcome included. So the groups of rows
are each term's cells, reference levels too, and the overlap of any two such cells.

An overlap with the outcome is special, since leaving rows out by their outcome biases a fit and can make it
infinite. It must be large enough only where some further value is summed over it, as in `ward:age`.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from compute.arrays import Bools, Floats
from compute.tally import Tally
from protocol.formula.shapes import stretches
from protocol.formula.terms import Factor, Term
from site_agent.guards.history.row_slots import Codes
from site_agent.rows.models.model_frame import ModelFrame
from site_agent.rows.models.profile import Profile

Bits = NDArray[np.uint64]

MOST_GRADES = 4
_HEAP = 0.4
"""A value that so many rows share is the column's baseline, and its sum is about the other rows."""
_NEARLY_ALL = 0.9
_FEW_EVENTS_EACH = 3


@dataclass(frozen=True)
class Side:
    """The rows with one level of a category, or those where a number has, or has not, one value."""

    factor: Factor
    value: str | float
    equal: bool = True

    def rows(self, frame: ModelFrame) -> Bools:
        if isinstance(self.value, str):
            return frame.categories[self.factor].indicator(self.value)
        values = frame.numbers[self.factor]
        found: Bools = values == self.value if self.equal else values != self.value
        return found


@dataclass(frozen=True)
class Group:
    """The rows that are on all of these sides."""

    sides: tuple[Side, ...]
    has_moments: bool = False
    """Whether a measurement is multiplied by the group, so that its products are summed within it."""
    has_values: bool = False
    """Whether some further column is summed over the group's rows with each outcome."""
    is_outcome: bool = False

    @property
    def factors(self) -> list[Factor]:
        return [side.factor for side in self.sides]


@dataclass(frozen=True)
class Weights:
    """A number for each row: a product of measurements within a group, and zero outside it."""

    sides: tuple[Side, ...] = ()
    measurements: tuple[Factor, ...] = ()
    exponent_from: float | None = None
    """If set, the measurements are offsets, and the number is exp(their sum − this)."""
    is_squared: bool = False
    """Whether a sandwich holds its square, as it does a sampling weight's."""

    @property
    def factors(self) -> list[Factor]:
        return [*(side.factor for side in self.sides), *self.measurements]

    @property
    def stretches(self) -> bool:
        """Whether it draws the most extreme rows further out than a plain column does."""
        powers = [factor.power for factor in self.measurements]
        is_computed = any(f.expression and stretches(f.expression) for f in self.measurements)
        return not self.sides and (
            self.is_squared
            or self.exponent_from is not None
            or is_computed
            or len(powers) > 1
            or any(not 0 < power <= 1 for power in powers)
        )

    def values(self, frame: ModelFrame) -> Floats:
        if self.exponent_from is None:
            return frame.product(self.measurements)
        values: Floats = np.exp(sum(frame.numbers[f] for f in self.measurements) - self.exponent_from)
        return values


@dataclass(frozen=True)
class Observed:
    """A model's complete rows as the guards see them. Only this grows with the rows: a bit for each group."""

    members: Bits
    """(groups, words): a bit for each row."""
    codes: Codes
    """Of those rows. Each part is filled up to whole words, with rows that are in no group."""
    sketch: Floats
    """(slots, weights): each slot's signed sum. The first column is of the rows themselves."""
    counts: Floats
    """The rows in each slot."""

    @classmethod
    def joined(cls, parts: Sequence["Observed"]) -> "Observed":
        return cls(
            np.hstack([part.members for part in parts]),
            np.concatenate([part.codes for part in parts]),
            sum((part.sketch for part in parts[1:]), parts[0].sketch),
            sum((part.counts for part in parts[1:]), parts[0].counts),
        )


@dataclass(frozen=True)
class Sums:
    groups: tuple[Group, ...]
    weights: tuple[Weights, ...] = (Weights(),)

    def observe(self, slots: int, frame: ModelFrame, codes: Codes) -> Observed:
        """`codes` are those of the frame's rows."""
        on_side = {side: side.rows(frame) for entry in self._entries() for side in entry.sides}

        def rows_of(sides: tuple[Side, ...]) -> Bools:
            found: Bools = np.logical_and.reduce([on_side[side] for side in sides])
            return found

        padded = -(-frame.rows // 64) * 64
        members = np.zeros((len(self.groups), padded // 8), np.uint8)
        for bits, group in zip(members, self.groups, strict=True):
            bits[: -(-frame.rows // 8)] = np.packbits(rows_of(group.sides))
        places = codes.astype(np.intp)
        halves = np.zeros((len(self.weights), 2 * slots))
        for sums, weights in zip(halves, self.weights, strict=True):
            values: Floats | Bools | None = weights.values(frame) if weights.measurements else None
            if weights.sides:
                values = rows_of(weights.sides) if values is None else values * rows_of(weights.sides)
            sums[:] = np.bincount(places, values, 2 * slots)
        sketch, counts = (halves[:, ::2] - halves[:, 1::2]).T, halves[0, ::2] + halves[0, 1::2]
        return Observed(members.view(np.uint64), np.pad(codes, (0, padded - frame.rows)), sketch, counts)

    def _entries(self) -> Iterator[Group | Weights]:
        return itertools.chain(self.groups, self.weights)


@dataclass(frozen=True)
class Layout:
    """Reads off a model's profile which of its factors split the rows, and which are measurements."""

    profile: Profile
    most_plain: float
    """A penalised model with more plain numeric columns has them checked one by one, and not jointly."""

    @cached_property
    def excused(self) -> list[Factor]:
        """The plain columns of a wide penalised model. They are checked one by one."""
        model = self.profile.model
        plain = [
            factor
            for factor, *others in (term.factors for term in model.formula.terms)
            if not others
            and factor.transform == "none"
            and not factor.expression
            and factor in self.profile.numbers
        ]
        return plain if model.penalised and len(plain) > self.most_plain else []

    @property
    def outcomes(self) -> tuple[Factor, ...]:
        return () if self.profile.model.covariates_only else self.profile.model.formula.outcomes

    @cached_property
    def terms(self) -> list[Term]:
        """Those that are checked jointly, with the outcomes first."""
        model, skipped = self.profile.model, {(factor,) for factor in self.excused}
        return [
            *(Term(factors=(factor,)) for factor in (*self.outcomes, *model.formula.offsets)),
            *(term for term in model.formula.terms if term.factors not in skipped),
            *self._risk_terms,
        ]

    @property
    def _risk_terms(self) -> list[Term]:
        """Every column is summed within each stratum, and over the rows that have entered by some time."""
        formula = self.profile.model.formula
        parts = [(formula.entry,) if formula.entry else (), formula.strata]
        return [Term(factors=factors) for factors in parts if factors and self.outcomes]

    @property
    def _sampling(self) -> tuple[Factor, ...]:
        return (weights,) if (weights := self.profile.model.weights) else ()

    def measurements(self, term: Term) -> tuple[Factor, ...]:
        """The numeric factors, but for flags, which have two values."""
        return tuple(
            factor
            for factor in term.factors
            if factor in self.profile.numbers and not _is_flag(self.profile.numbers[factor])
        )

    def sides(self, factor: Factor) -> list[Side]:
        """Both sides of a flag. Of a measurement, only the rows that are off its baseline, if it has one."""
        if factor in self.profile.levels:
            return [Side(factor, key) for key in sorted(self.profile.levels[factor])]
        tally = self.profile.numbers[factor]
        heaps = sorted({tally.low, tally.high, 0.0}, key=lambda v: (-tally.heaps[v], v))
        formula = self.profile.model.formula
        is_time = formula.event is not None and factor in (formula.response, formula.entry)
        if tally.low == tally.high or (is_time and not _is_flag(tally)):
            return []
        if self._is_graded(factor):
            return [Side(factor, value) for value in sorted(tally.counts or ())]
        if tally.heaps[heaps[0]] + tally.heaps[heaps[1]] >= _NEARLY_ALL * tally.rows:
            return [Side(factor, heaps[0], False), Side(factor, heaps[0])]
        if tally.heaps[heaps[0]] >= _HEAP * tally.rows:
            return [Side(factor, heaps[0], False)]
        return [Side(factor, 0.0, False)] if tally.heaps[0.0] > 2 else []

    def _is_graded(self, factor: Factor) -> bool:
        """A covariate with very few values is like a category, since its square picks one of them out."""
        counts = self.profile.numbers[factor].counts
        return factor not in self.outcomes and 2 < len(counts or ()) <= MOST_GRADES

    @property
    def parameters(self) -> int:
        """At least. The agreed design may have more, for levels."""
        formula = self.profile.model.formula
        return len(formula.terms) - len(self.excused) + (formula.intercept and not formula.event)

    @property
    def has_only_counts(self) -> bool:
        """With one category and a binary outcome, a sandwich holds nothing but the counts."""
        is_single = len(self.profile.model.factors) == len(self.outcomes) + 1
        return is_single and not any(map(self.measurements, self.terms))

    def size(self) -> int:
        """About how many sums there are, without listing them."""
        cells = {term: math.prod(max(len(self.sides(f)), 1) for f in term.factors) for term in self.terms}
        crossed = sum(count - 1 for term, count in cells.items() if self.measurements(term))
        return len(cells) + sum(count - 1 for count in cells.values()) * (1 + crossed)

    def sums(self) -> Sums:
        model = self.profile.model
        # Each arm gets a model of its own, so the treatment is as good as crossed with every term.
        arm = (model.treatment,) if model.treatment and not model.covariates_only else ()
        groups = [Group((side,), is_outcome=True) for factor in self.outcomes for side in self.sides(factor)]
        # So are sampling weights, which are one more factor in every sum.
        crossed = (*arm, *self._sampling)
        groups += [Group(cell, True, True) for cell in self._cells(crossed) if cell]
        for term in self.terms[len(self.outcomes) :]:
            measured, factors = bool(self.measurements(term)), (*term.factors, *crossed)
            has_moments = measured and len(term.factors) > 1
            has_values = self._is_amount or not all(map(self._is_graded, self.measurements(term)))
            groups += [Group(cell, has_moments, has_values) for cell in self._cells(factors) if cell]
            for rest in itertools.combinations(factors, len(factors) - 1):
                groups += [Group(cell, has_values=True) for cell in self._cells(rest) if cell]
        weights = self._weights()
        weights += [
            replace(entry, sides=entry.sides + cell) for entry in weights for cell in self._cells(arm)[1:]
        ]
        if self._sampling:
            plain = [entry for entry in weights[1:] if entry.exponent_from is None]
            weights += [replace(entry, measurements=entry.measurements + self._sampling) for entry in plain]
            weights.append(Weights((), self._sampling, is_squared=True))
        return Sums(_merged(groups), tuple(dict.fromkeys(weights)))

    @cached_property
    def _is_amount(self) -> bool:
        """Whether the outcome of the only row that has one would say more than that it had an event."""
        model = self.profile.model
        if not model.has_numeric_outcome or not self.measurements(self.terms[0]):
            return False
        tally = self.profile.numbers[model.formula.response]
        return (
            model.outcome != "count" or tally.mean * tally.rows > _FEW_EVENTS_EACH * self.profile.above_zero
        )

    def _weights(self) -> list[Weights]:
        weights, flat, carriers = [Weights()], [], []
        for term in self.terms:
            measured = self.measurements(term)
            cells = self._cells([factor for factor in term.factors if factor not in measured])
            flat += cells[1:]
            if measured:
                weights += [Weights(cell, measured) for cell in ((), *cells[1:])]
                carriers += cells[1:]
        # A term such as ward:age is summed within every other term's cells.
        crossed = [(*carrier, *cell) for carrier in dict.fromkeys(carriers) for cell in flat]
        weights += [Weights(tuple(dict.fromkeys(cell))) for cell in (*flat, *crossed)]
        model = self.profile.model
        if (offsets := model.formula.offsets) and model.outcome != "continuous":
            weights.append(Weights((), offsets, sum(self.profile.numbers[f].high for f in offsets)))
        return weights

    def _cells(self, factors: Sequence[Factor]) -> list[tuple[Side, ...]]:
        return list(itertools.product(*filter(None, map(self.sides, factors))))


def _merged(groups: Iterable[Group]) -> tuple[Group, ...]:
    merged: dict[frozenset[Side], Group] = {}
    for group in groups:
        first = merged.setdefault(frozenset(group.sides), group)
        merged[frozenset(group.sides)] = replace(
            first,
            has_moments=first.has_moments or group.has_moments,
            has_values=first.has_values or group.has_values,
        )
    return tuple(merged.values())


def _is_flag(tally: Tally) -> bool:
    return tally.rows == sum(tally.heaps[end] for end in {tally.low, tally.high})
