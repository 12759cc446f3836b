"""The group's means and cross-products, from exact sums, and the rows that stand out against them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from compute.arrays import Bools, Floats
from compute.scatter import Scatter
from protocol.formula.terms import Term
from protocol.methods.design import Cell
from protocol.secure.words import Section, to_fixed
from site_agent.guards.history.row_slots import Codes
from site_agent.guards.joint.own_rows import OwnRows
from site_agent.guards.policy import Policy
from site_agent.guards.selection.sums import Weights
from site_agent.guards.selection.suppression import Choice
from site_agent.rows.models.model_frame import ModelFrame

_WIDTH, _FRACTION = 32, 116
_LARGEST, _SMALLEST = 1e15, 1e-10
"""Of a column's largest value at a site."""
_HALF = 0.499
_USUAL_LEVERAGES = 4


@dataclass(frozen=True)
class Moments:
    """Sums of the columns and of their products, in fixed point, so that adding them loses no digit."""

    rows: int
    sums: Sequence[int]
    products: Sequence[int]
    """The upper triangle, row by row."""

    @classmethod
    def of(cls, scatter: Scatter) -> "Moments":
        mean = [to_fixed(value, _FRACTION) for value in scatter.mean.tolist()]
        upper = np.triu_indices(len(mean))
        products = [
            to_fixed(value, _FRACTION) + (scatter.rows * mean[a] * mean[b] >> _FRACTION)
            for a, b, value in zip(
                *(part.tolist() for part in (*upper, scatter.products[upper])), strict=True
            )
        ]
        return cls(scatter.rows, [scatter.rows * value for value in mean], products)

    @classmethod
    def read(cls, words: Sequence[int], columns: int) -> "Moments":
        return cls(words[0], words[1 : 1 + columns], words[1 + columns :])

    def section(self) -> Section:
        return Section(_WIDTH, [self.rows, *self.sums, *self.products])

    def scatter(self) -> Scatter:
        size, upper = len(self.sums), np.triu_indices(len(self.sums))
        products = np.zeros((size, size))
        pairs = zip(upper[0].tolist(), upper[1].tolist(), self.products, strict=True)
        products[upper] = [self._centred(a, b, raw, self.rows) for a, b, raw in pairs]
        products += np.triu(products, 1).T
        is_constant = products.diagonal() == 0
        products[is_constant] = products[:, is_constant] = 0
        return Scatter(
            self.rows, np.array([total / (self.rows << _FRACTION) for total in self.sums]), products
        )

    def cell(self, column: int, rows: int, levels: tuple[str, ...]) -> Cell:
        """Of a column that is zero outside so many `rows`."""
        raw = self.products[column * len(self.sums) - column * (column - 1) // 2]
        mean, squares = self.sums[column] / (rows << _FRACTION), self._centred(column, column, raw, rows)
        return Cell(levels=levels, rows=rows, mean=mean, squares=squares)

    def _centred(self, a: int, b: int, raw: int, rows: int) -> float:
        centred = raw - (self.sums[a] * self.sums[b] >> _FRACTION) // rows
        # The sites' means of a constant differ in their last bits.
        return 0.0 if a == b and centred <= (raw >> 86) + 4 * rows else centred / 2**_FRACTION


@dataclass(frozen=True)
class Products:
    """One site's part in them, on the `kept` rows."""

    own: OwnRows
    policy: Policy
    is_hidden: Callable[[Bools], bool]
    """Whether the site is one of the small ones, with these rows."""
    is_mixed: bool
    """Whether some sites are small and some are not. The small ones' total must then pass by itself."""

    @property
    def columns(self) -> Sequence[Weights]:
        return self.own.columns

    def scatter(self, kept: Bools) -> tuple[Scatter, list[int]]:
        """Also the rows in each column's cell."""
        columns, size = self.columns, len(self.columns)
        if self.own.profile(kept) is None:
            return Scatter(0, np.zeros(size), np.zeros((size, size))), [0] * size

        def in_part(frame: ModelFrame, _: Codes) -> tuple[Scatter, list[int]]:
            return Scatter.of(_values(columns, frame)), [int(_inside(c, frame).sum()) for c in columns]

        scatters, rows = zip(*self.own.frames(in_part, kept), strict=True)
        return reduce(add, scatters), np.sum(rows, axis=0).tolist()

    def overflows(self, kept: Bools) -> bool:
        groups = profile.groups if (profile := self.own.profile(kept)) else {}
        tallies = [
            *(profile.numbers.values() if profile else ()),
            *(t for g in groups.values() for t in g.values()),
        ]
        return any(size > _LARGEST or 0 < size < _SMALLEST for size in (max(-t.low, t.high) for t in tallies))

    def sections(self, kept: Bools) -> dict[str, Section]:
        scatter, cell_rows = self.scatter(kept)
        moments = Moments.of(scatter).section()
        unknown = scatter.products.diagonal() * (self.is_hidden(kept) | np.isfinite(self._dominated(kept)))
        small = moments.values if self.is_hidden(kept) else [0] * len(moments.values)
        return {
            "moments": moments,
            "small_moments": Section(_WIDTH, small if self.is_mixed else []),
            "unknown_squares": Section(_WIDTH, [to_fixed(value, _FRACTION) for value in unknown.tolist()]),
            "cell_rows": Section(6, cell_rows),
        }

    def without_outliers(self, choice: Choice, totals: Mapping[str, list[int]]) -> Choice:
        if self.own.profile(choice.kept) is None:
            return choice
        words = totals["small_moments" if self.is_hidden(choice.kept) and self.is_mixed else "moments"]
        scatter, columns = Moments.read(words, len(self.columns)).scatter(), self.columns
        centres = self._dominated(choice.kept)
        most = self.policy.max_row_share * np.array(
            [total / 2**_FRACTION for total in totals["unknown_squares"]]
        )
        outcomes = set(self.own.layout.outcomes)
        plain = np.array([outcomes.isdisjoint(column.factors) for column in columns])
        limits = _Limits(self.policy, scatter, columns, centres, most)

        def in_part(frame: ModelFrame, codes: Codes) -> tuple[Codes, Codes, bool]:
            values = _values(columns, frame)
            exposed, stretched = limits.exposed(values, np.ones_like(plain))
            found = exposed | stretched
            by_outcome = found.any() and (found & ~np.any(limits.exposed(values, plain), axis=0)).any()
            return codes[exposed], codes[stretched], bool(by_outcome)

        for exposed, stretched, by_outcome in self.own.frames(in_part, choice.kept):
            for codes, rule in ((exposed, "max_row_share"), (stretched, "max_power_share")):
                if codes.size:
                    choice = choice.without(np.isin(np.arange(choice.kept.size), codes >> 1), rule)
            choice = replace(choice, outlier=True) if by_outcome else choice
        return choice

    def _dominated(self, kept: Bools) -> Floats:
        """The site's own mean of each measurement that one of its rows dominates, and NaN elsewhere."""
        centres, profile = np.full(len(self.columns), np.nan), self.own.profile(kept)
        for position, column in enumerate(self.columns if profile and not self.is_hidden(kept) else ()):
            if profile and not column.sides and len(column.measurements) == 1:
                tally = profile.numbers[column.measurements[0]]
                furthest = max(tally.high - tally.mean, tally.mean - tally.low)
                is_measured = self.own.layout.measurements(Term(factors=column.measurements))
                if is_measured and furthest**2 > self.policy.max_row_share * tally.squares * (
                    1 - 1 / tally.rows
                ):
                    centres[position] = tally.mean
        return centres


@dataclass(frozen=True)
class _Limits:
    policy: Policy
    scatter: Scatter
    columns: Sequence[Weights]
    own_centres: Floats
    most_squares: Floats

    def exposed(self, values: Floats, used: Bools) -> tuple[Bools, Bools]:
        """Of `values` (columns, rows): the rows that some combination singles out, and that a power does."""
        policy, scatter = self.policy, self.scatter
        alone = ((values - self.own_centres[:, None]) ** 2 > self.most_squares[:, None])[used].any(axis=0)
        used = used & (scatter.products.diagonal() > 0)
        spreads = np.sqrt(scatter.products.diagonal()[used])
        gaps = (values[used] - scatter.mean[used, None]) / spreads[:, None]
        squares, directions = np.linalg.eigh(
            scatter.products[np.ix_(used, used)] / np.outer(spreads, spreads)
        )
        spanned = squares > 1e-13 * max(len(squares), 1)
        leverage = 1 / scatter.rows + (
            ((directions[:, spanned] / np.sqrt(squares[spanned])).T @ gaps) ** 2
        ).sum(axis=0)
        # The leverages of two rows that make a sum add up to 1, but the other row may be at another site.
        in_pair = leverage > max(_HALF, _USUAL_LEVERAGES * (1 + spanned.sum()) / scatter.rows)
        in_pair &= (policy.min_cell > 2) & (2 * (gaps**2).max(axis=0, initial=0) < leverage)
        stretches = np.array([column.stretches for column in self.columns])[used]
        stretched = (gaps[stretches] ** 2 > policy.max_power_share).any(axis=0)
        is_loose = policy.max_row_share == 1
        return (alone | in_pair | (leverage > policy.max_row_share + 1e-9)) & (not is_loose), stretched


def _inside(column: Weights, frame: ModelFrame) -> Bools:
    found: Bools = np.all(
        [np.ones(frame.rows, np.bool_), *(side.rows(frame) for side in column.sides)], axis=0
    )
    return found


def _values(columns: Sequence[Weights], frame: ModelFrame) -> Floats:
    return np.array([column.values(frame) * _inside(column, frame) for column in columns])
