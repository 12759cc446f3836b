"""Chained equations (van Buuren, 2007): draw each incomplete variable given the others, in turn."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from compute.arrays import Bools, Floats, Ints
from compute.imputation.rows.draws import Linear, Multinomial

CYCLES = 5
"""After the first pass, in which each variable is drawn given those before it."""


@dataclass(frozen=True)
class Variable:
    values: Floats
    """(n,): numbers, or a category's codes. Those that are `missing` are ignored."""
    missing: Bools
    is_category: bool = False

    @cached_property
    def levels(self) -> Floats | None:
        """The values that a category, a flag or a constant can take."""
        distinct = np.unique(self.values[~self.missing])
        return distinct if self.is_category or distinct.size <= 2 else None

    @cached_property
    def scale(self) -> tuple[float, float]:
        observed = self.values[~self.missing]
        return float(observed.mean()), float(observed.std())

    @cached_property
    def rows(self) -> tuple[Ints, Ints]:
        """Those where it is observed, and the others."""
        return np.flatnonzero(~self.missing), np.flatnonzero(self.missing)

    def encoded(self, values: Floats) -> Floats:
        """(columns, rows): a standardised number, or the indicators of all levels but the first."""
        if self.levels is None:
            return ((values - self.scale[0]) / self.scale[1])[None]
        found: Floats = (values == self.levels[1:, None]).astype(np.float64)
        return found

    def decoded(self, drawn: Floats) -> Floats:
        if self.levels is None:
            return self.scale[0] + self.scale[1] * drawn
        return self.levels[drawn.astype(np.intp)]


@dataclass(frozen=True)
class Equations:
    variables: Sequence[Variable]
    outcome: Floats
    """(features, n), standardised: what stands for the outcome among the predictors."""
    interactions: Sequence[Sequence[int]] = ()
    """The analysis model's products of variables."""

    def imputations(self, count: int, rng: np.random.Generator) -> Iterator[dict[int, Floats]]:
        """For each imputation, the values that fill each incomplete variable, by its position."""
        observed = [variable.encoded(variable.values) for variable in self.variables]
        columns = [block.copy() for block in observed]
        fits: dict[tuple[int, bool], Linear | Multinomial] = {}
        for _ in range(count):
            filled = {}
            for is_first in (True, *[False] * (0 if self._is_monotone else CYCLES)):
                for j in self._order:
                    drawn = self._draw(j, is_first, columns, fits, rng)
                    variable = self.variables[j]
                    filled[j] = variable.decoded(drawn)
                    columns[j][:, variable.rows[1]] = variable.encoded(filled[j])
            yield filled

    @cached_property
    def _order(self) -> list[int]:
        """The incomplete variables, with the fewest gaps first."""
        gaps = [variable.rows[1].size for variable in self.variables]
        return sorted((j for j, count in enumerate(gaps) if count), key=gaps.__getitem__)

    @cached_property
    def _is_monotone(self) -> bool:
        """If each variable is missing wherever the one before it is, the first pass is an exact draw."""
        masks = [self.variables[j].missing for j in self._order]
        return not any((masks[k] & ~masks[k + 1]).any() for k in range(len(masks) - 1))

    @cached_property
    def _unknown(self) -> dict[tuple[int, bool], set[int]]:
        """What a variable is not drawn from: at first all later ones, then those with the same gaps.

        Variables that are missing together, as x and x² are, would only reproduce each other's last draw.
        """
        found = {}
        for place, j in enumerate(self._order):
            later, own = self._order[place:], self.variables[j].missing
            found[j, True] = set(later)
            found[j, False] = {k for k in later if np.array_equal(self.variables[k].missing, own)}
        return found

    def _draw(
        self,
        j: int,
        is_first: bool,
        columns: Sequence[Floats],
        fits: dict[tuple[int, bool], Linear | Multinomial],
        rng: np.random.Generator,
    ) -> Floats:
        variable, last = self.variables[j], fits.get((j, is_first))
        seen, gaps = variable.rows
        if not len(columns[j]):
            return np.zeros(gaps.size)
        x = self._predictors(j, self._unknown[j, is_first], columns)
        # A regression that reads no imputed value is the same for every imputation.
        if last is None or not (is_first and (self._is_monotone or j == self._order[0])):
            known, own = x.take(seen, axis=1).T, columns[j].take(seen, axis=1)
            fits[j, is_first] = (
                Linear.of(known, own[0])
                if variable.levels is None
                else Multinomial.of(known, own, last.mean if last else None)
            )
        return fits[j, is_first].draw(x.take(gaps, axis=1).T, rng)

    def _predictors(self, j: int, unknown: set[int], columns: Sequence[Floats]) -> Floats:
        """If j's effect on the outcome varies with another variable, so does the outcome's bearing on j."""
        blocks = [np.ones((1, self.outcome.shape[1])), self.outcome]
        blocks += [block for k, block in enumerate(columns) if k not in unknown]
        for term in self.interactions:
            if unknown.isdisjoint(others := [k for k in term if k != j]):
                parts = [columns[k] for k in others] + [self.outcome] * (j in term)
                blocks.append(reduce(_crossed, parts))
        return np.concatenate(blocks)


def _crossed(first: Floats, second: Floats) -> Floats:
    return (first[:, None] * second).reshape(-1, first.shape[1])
