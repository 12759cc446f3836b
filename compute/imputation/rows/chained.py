"""Chained equations (van Buuren, 2007): draw each incomplete variable given the others, in turn."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from compute.arrays import Bools, Floats, Ints
from compute.imputation.rows.draws import Linear, Multinomial

CYCLES = 5
"""After the first pass, in which each variable is drawn given those before it."""
_BATCH_CELLS = 2**16
_LEAST_IN_GROUP = 20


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

    def encoded(self, values: Floats) -> Floats:
        """From (chains, n) to (chains, columns, n): a standardised number, or all levels but the first."""
        if self.levels is None:
            return ((values - self.scale[0]) / self.scale[1])[:, None]
        found: Floats = (values[:, None] == self.levels[1:, None]).astype(np.float64)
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
        observed = [variable.encoded(variable.values[None]) for variable in self.variables]
        # Small chains run side by side, which spares most of Python's own time.
        batch = max(_BATCH_CELLS // (self.outcome.size + sum(block.size for block in observed)), 1)
        for start in range(0, count, batch):
            filled = self._chains(observed, chains := min(batch, count - start), rng)
            yield from ({j: values[k] for j, values in filled.items()} for k in range(chains))

    def _chains(self, observed: Sequence[Floats], chains: int, rng: np.random.Generator) -> dict[int, Floats]:
        columns, filled = list(observed), {}
        starts: dict[tuple[int, int], Floats] = {}
        for cycle in range(1 if self._is_monotone else 1 + CYCLES):
            for j in self._order:
                variable = self.variables[j]
                x = self._predictors(j, self._unknown[j, cycle == 0], columns)
                drawn = np.zeros((chains, variable.missing.size))
                for k, (seen, gaps) in enumerate(self._groups[j] if observed[j].size else ()):
                    # With monotone gaps, the rows that a regression is fitted to hold no imputed value.
                    known, own = (x[:1] if self._is_monotone else x).take(seen, 2), observed[j][0][:, seen]
                    fit: Linear | Multinomial = (
                        Linear.of(known, own)
                        if variable.levels is None
                        else Multinomial.of(known, own, starts.get((j, k)))
                    )
                    starts |= {(j, k): fit.mean} if cycle else {}
                    drawn[:, gaps] = fit.draw(x.take(gaps, 2), chains, rng)
                filled[j] = variable.decoded(drawn[:, variable.missing])
                if not cycle:
                    columns[j] = np.repeat(observed[j], chains, axis=0)
                columns[j][:, :, variable.missing] = variable.encoded(filled[j])
        return filled

    @cached_property
    def _groups(self) -> dict[int, list[tuple[Ints, Ints]]]:
        """For each regression of a variable, the rows that it is fitted to and those that it fills.

        A category that changes a variable's effect also changes its spread given the outcome. So each level
        gets a regression of its own, if all have enough rows.
        """
        found = {}
        for j in self._order:
            missing = self.variables[j].missing
            others = [self.variables[k] for term in self.interactions if j in term for k in term]
            splits = [v.values for v in others if v.levels is not None and not v.missing.any()]
            cells = np.unique(splits, axis=1, return_inverse=True)[1].ravel() if splits else 0 * missing
            needed = np.unique(cells[missing])
            if np.bincount(cells, ~missing)[needed].min() < _LEAST_IN_GROUP + 3 * len(self.variables):
                cells, needed = 0 * cells, np.zeros(1, np.intp)
            found[j] = [
                (np.flatnonzero((cells == cell) & ~missing), np.flatnonzero((cells == cell) & missing))
                for cell in needed
            ]
        return found

    @cached_property
    def _order(self) -> list[int]:
        """The incomplete variables, with the fewest gaps first."""
        gaps = [int(variable.missing.sum()) for variable in self.variables]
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

    def _predictors(self, j: int, unknown: set[int], columns: Sequence[Floats]) -> Floats:
        """If j's effect on the outcome varies with another variable, so does the outcome's bearing on j."""
        rows, outcome = self.outcome.shape[1], self.outcome[None]
        blocks = [np.ones((1, 1, rows)), outcome]
        blocks += [block for k, block in enumerate(columns) if k not in unknown]
        for term in self.interactions:
            if unknown.isdisjoint(others := [k for k in term if k != j]):
                blocks.append(reduce(_crossed, [columns[k] for k in others] + [outcome] * (j in term)))
        chains = max(map(len, blocks))
        return np.concatenate([np.broadcast_to(b, (chains, b.shape[1], rows)) for b in blocks], axis=1)


def _crossed(first: Floats, second: Floats) -> Floats:
    products = first[:, :, None] * second[:, None]
    return products.reshape(len(products), first.shape[1] * second.shape[1], first.shape[2])
