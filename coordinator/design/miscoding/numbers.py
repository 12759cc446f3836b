"""Slips in a numeric column that show in each site's mean and standard deviation."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from coordinator.design.scales import joined
from protocol.formula.terms import Factor
from protocol.methods.design import Cell
from protocol.wording import listing, quoted

BySite = Mapping[str, Cell]

_LEAST_ROWS = 10
CODES = (999, 99, 9999, 99999, -99, -999, -9999, -9, 888, 777)
_LEAST_FACTOR = 1.8
_LEAST_FACTOR_OF_AGE = 9.0
"""A maternity ward and a stroke unit differ threefold. Months and years differ twelvefold."""
_APART = 1.75
"""Standard deviations of the log. Case mix moves a skewed column, such as a cost, by a large factor too."""
_AGE = re.compile(r"(?<![a-z])age(?![a-z])", re.IGNORECASE)


def number_faults(factor: Factor, cells: BySite) -> dict[tuple[str, ...], str]:
    """By the sites at fault. Those are not looked at for the next fault, which the first would mimic."""
    checks = (_shifted_flags, _stray_in_flag, _only_a_code, _codes_among_values, _other_units)
    faults = {}
    for check in checks if factor.transform == "none" else (_other_units,):
        for names, fault in list(check(factor, cells)):
            faults[tuple(names)] = fault
            cells = {name: cell for name, cell in cells.items() if name not in names}
    return faults


Faults = Iterator[tuple[Sequence[str], str]]
"""The sites at fault, and what the analyst is told."""


def _shifted_flags(factor: Factor, cells: BySite) -> Faults:
    varying = {name: _lower_of_two(cell) for name, cell in cells.items() if cell.squares}
    from_zero, from_one = ([name for name, low in varying.items() if low == first] for first in (0, 1))
    # A small site may have only two values of a count.
    if from_zero and len(from_zero) + len(from_one) > 0.7 * len(varying):
        from_one += [name for name, cell in cells.items() if _is_always(cell, 2)]
        if sum(cells[name].rows for name in from_one) >= _LEAST_ROWS:
            yield (
                from_one,
                f"The column {factor.column!r} is coded 1/2 at {quoted(from_one)}, but 0/1 at "
                f"{quoted(from_zero)}. Ask the operators what each code means, and to `recode` it alike.",
            )


def _stray_in_flag(factor: Factor, cells: BySite) -> Faults:
    flags = [name for name, cell in cells.items() if _lower_of_two(cell) == 0 and cell.rows >= 20]
    varying = [name for name, cell in cells.items() if cell.squares]
    # One 9 adds 72 to the sum of x(x − 1), which is 0 for a flag. A rare count's 2 adds 2.
    stray = [
        n for n in varying if cells[n].squares + cells[n].rows * cells[n].mean * (cells[n].mean - 1) > 70
    ]
    if (
        stray
        and len(flags) >= 2 * len(stray)
        and sum(cells[name].rows * cells[name].mean for name in flags) > 30
    ):
        yield (
            stray,
            f"The column {factor.column!r} is 0 or 1 at {quoted(flags)}, but has other values at "
            f"{quoted(stray)}. If one is a code for unknown, such as 9, the operator should list it in "
            "`missing`, and otherwise `recode` the column.",
        )


def _only_a_code(factor: Factor, cells: BySite) -> Faults:
    if all(cell.squares for cell in cells.values()):
        return
    others = [name for name, cell in cells.items() if _is_measured(cell)]
    for code in (0, *CODES):
        filled = [name for name, cell in cells.items() if _is_always(cell, code)]
        far = [name for name in others if abs(cells[name].mean - code) > 2.5 * _deviation(cells[name])]
        if filled and far and 2 * len(far) >= len(others):
            yield (
                filled,
                f"The column {factor.column!r} is {code} in every row at {quoted(filled)}, but has "
                f"{_figures(cells, others)}. There {code} probably stands for a value that was not measured. "
                "The operator should list it in `missing`.",
            )


def _codes_among_values(factor: Factor, cells: BySite) -> Faults:
    measured = sorted((n for n in cells if _is_measured(cells[n])), key=lambda n: (_deviation(cells[n]), n))
    if not measured:
        return
    usual = cells[measured[(len(measured) - 1) // 2]]
    # In a skewed column a few true values can triple one site's spread.
    least = 2.5 if usual.mean > 2 * _deviation(usual) else 8.0
    codes = {
        name: code
        for name in sorted(measured)
        if _deviation(cells[name]) > max(least * _deviation(usual), 0.45 * abs(cells[name].mean))
        and (code := _code_that_explains(cells[name], usual))
    }
    rest = sorted(name for name in measured if name not in codes)
    # Where some site is as spread out with no code to explain it, the spread simply varies.
    widest = max(_deviation(cells[name]) for name in rest)
    if codes := {name: code for name, code in codes.items() if _deviation(cells[name]) > 1.7 * widest}:
        yield (
            list(codes),
            f"The column {factor.column!r} has {_figures(cells, list(codes))}, but {_figures(cells, rest)}. "
            f"A code for a missing value, such as {listing(map(str, dict.fromkeys(codes.values())))}, would "
            "explain that. The operator should list it in `missing`.",
        )


def _code_that_explains(cell: Cell, usual: Cell) -> int | None:
    """The code without some rows of which the site would look most like the `usual` one, if it then does."""
    spread, counts = _deviation(usual), np.arange(1, cell.rows // 2 + 1, max(1, cell.rows // 100_000))
    rest, misfits = cell.rows - counts, {}
    for code in (code for code in CODES if abs(code - usual.mean) > 4 * spread):
        means = cell.mean + counts * (cell.mean - code) / rest
        variances = (cell.squares - counts * cell.rows / rest * (code - cell.mean) ** 2) / rest
        ratios = np.maximum(variances / spread**2, 1e-9)
        misfits[code] = np.maximum(np.abs(means - usual.mean) / spread, np.abs(np.log(ratios))).min()
    fitting = [code for code, misfit in misfits.items() if misfit < 1.5]
    return min(fitting, key=lambda code: round(misfits[code] + 0.2 * (code != 999), 6), default=None)


@dataclass(frozen=True)
class _Size:
    """A positive column on the log scale, where a change of units moves it and leaves its spread alone."""

    factor: Factor
    cell: Cell

    @property
    def _power(self) -> float:
        return 0.5 if self.factor.transform == "sqrt" else self.factor.power

    @cached_property
    def centre(self) -> float:
        return self.cell.mean if self.factor.transform == "log" else math.log(self.cell.mean) / self._power

    @cached_property
    def spread(self) -> float:
        """As if the column were log-normal."""
        if self.factor.transform == "log":
            return _deviation(self.cell)
        return math.sqrt(2 * math.log(math.hypot(1, _deviation(self.cell) / self.cell.mean))) / abs(
            self._power
        )

    @property
    def error(self) -> float:
        return math.sqrt(math.expm1(min(self.spread**2, 50)) / self.cell.rows)


def _other_units(factor: Factor, cells: BySite) -> Faults:
    sizes = {
        name: _Size(factor, cell)
        for name, cell in cells.items()
        if _is_measured(cell) and (factor.transform == "log" or cell.mean > _deviation(cell) / 5)
    }
    least = math.log(_LEAST_FACTOR_OF_AGE if _AGE.search(factor.column) else _LEAST_FACTOR)
    main, *others = sorted(_clusters(sizes, least), key=lambda names: (-len(names), names))
    for names in others:
        own, usual = (_Size(factor, joined([cells[name] for name in group])) for group in (names, main))
        # Degrees Fahrenheit have their own zero, and so two thirds of the spread.
        if usual.spread / 2 < own.spread < 2 * usual.spread:
            ratio = math.exp(min(abs(own.centre - usual.centre), 700))
            yield (
                names,
                f"The column {factor.column!r} is about {ratio:,.{int(ratio < 10)}f} times "
                f"{'larger' if own.centre > usual.centre else 'smaller'} at {quoted(names)} than at "
                f"{quoted(main)}: {factor.name} has the means {own.cell.mean:.4g} and {usual.cell.mean:.4g}. "
                "The units probably differ. Ask the operators, and have one side `convert` the column.",
            )


def _clusters(sizes: Mapping[str, _Size], least: float) -> list[list[str]]:
    """Case mix spreads sites along a range. Units leave a gap in it."""
    ranked = sorted(sizes, key=lambda name: (sizes[name].centre, name))
    clusters = [ranked[:1]]
    for below, above in pairwise(ranked):
        low, high = sizes[below], sizes[above]
        gap = high.centre - low.centre
        if gap > max(least, _APART * (low.spread + high.spread) / 2, 5 * math.hypot(low.error, high.error)):
            clusters.append([])
        clusters[-1].append(above)
    return [sorted(names) for names in clusters]


def offset_faults(offset: Factor, means: Mapping[str, float]) -> Iterator[str]:
    """Of a log offset, such as person-time, only the mean is known."""
    ranked = sorted(means, key=lambda name: (means[name], name))
    for cut, (below, above) in enumerate(pairwise(ranked), 1):
        if (gap := means[above] - means[below]) > math.log(_LEAST_FACTOR_OF_AGE):
            yield (
                f"The offset's column {offset.column!r} is about {math.exp(min(gap, 700)):,.0f} times larger "
                f"at {quoted(ranked[cut:])} than at {quoted(ranked[:cut])}. The units probably differ, as "
                "days and years do. Ask the operators, and have one side `convert` the column."
            )


def _lower_of_two(cell: Cell) -> int | None:
    """Whole numbers have the least variance that their mean allows only if they are two neighbours."""
    low = math.floor(cell.mean)
    least = cell.rows * (cell.mean - low) * (low + 1 - cell.mean)
    return low if cell.squares and math.isclose(cell.squares, least, rel_tol=1e-7) else None


def _is_always(cell: Cell, value: float) -> bool:
    return cell.rows >= _LEAST_ROWS and cell.squares == 0 and cell.mean == value


def _is_measured(cell: Cell) -> bool:
    return cell.rows >= _LEAST_ROWS and cell.squares > 0 and _lower_of_two(cell) is None


def _deviation(cell: Cell) -> float:
    return math.sqrt(cell.squares / max(cell.rows - 1, 1))


def _figures(cells: BySite, names: Sequence[str]) -> str:
    whole = joined([cells[name] for name in names])
    return f"the mean {whole.mean:.4g} (SD {_deviation(whole):.3g}) at {quoted(names)}"
