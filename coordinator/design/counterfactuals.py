"""What a design's columns come to if every patient is given one value of a column."""

import math
import statistics
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from compute.arrays import Floats
from compute.expressions.factors import columns_at
from coordinator.design.agreement import Agreement, match_name
from coordinator.design.scales import column_moments
from protocol.errors import SpecError
from protocol.formula.terms import Factor
from protocol.methods.design import DesignColumn, Part
from protocol.spelling import column_key
from protocol.wording import did_you_mean, quoted

_INVERSES: dict[str, Callable[[float], float]] = {
    "none": float,
    "log": math.exp,
    "sqrt": lambda root: max(root, 0) ** 2,
}
_CURVE_POINTS = 48
"""At most."""


@dataclass(frozen=True)
class Settings:
    values: Sequence[str | float]
    """The levels, or the values along a curve."""
    reference: int
    maps: Floats
    """(values, 1 + slopes, 1 + slopes): each takes a row's 1 and slopes' columns to those at that value."""

    @property
    def is_curve(self) -> bool:
        return not isinstance(self.values[0], str)


def settings_of(agreement: Agreement, name: str, sites: list[str]) -> Settings:
    """`name` is a column, a derived variable, or one factor of the formula such as `I(age > 75)`."""
    variable, factors = _factors_of(agreement, name)
    first = factors[0]
    if len(factors) == 1 and first in agreement.levels and column_key(first.column) == column_key(variable):
        levels = agreement.levels[first]
        return _settings(agreement, name, list(levels.values()), 0, [{first: key} for key in levels])
    own = [f for f in factors if f not in agreement.levels and column_key(f.column) == column_key(variable)]
    if len(factors) == 1 and own and _is_flag(agreement, first, sites):
        return _settings(agreement, name, ["0", "1"], 0, [{first: value} for value in (0.0, 1.0)])
    if not (spans := [span for factor in own if (span := _span(agreement, factor, sites))]):
        raise SpecError(
            f"`margins` cannot tell which values of {name!r} to show. Name the term as the formula has it: "
            f"{quoted(factor.name for factor in factors)}."
        )
    low, middle, high = spans[0]
    values = _round_values(low, high)
    fixed: list[dict[Factor, str | float]] = [{} for _ in values]
    for factor in factors:
        keys = list(agreement.levels.get(factor, [None]))
        columns = [DesignColumn(name="", parts=(Part(factor=factor, level=key),)) for key in keys]
        for setting, row in zip(fixed, columns_at(columns, {variable: values}), strict=True):
            setting[factor] = keys[int(row.argmax())] or float(row[0])
    defined = [
        k
        for k, setting in enumerate(fixed)
        if all(isinstance(v, str) or math.isfinite(v) for v in setting.values())
    ]
    values, fixed = [values[k] for k in defined], [fixed[k] for k in defined]
    # A tie between two round values must not be settled by the last digits.
    reference = min(range(len(values)), key=lambda k: round(abs(values[k] - middle) / (high - low), 6))
    return _settings(agreement, name, values, reference, fixed)


def _factors_of(agreement: Agreement, name: str) -> tuple[str, list[Factor]]:
    """The variable that `name` stands for, and every factor that changes with it."""
    formula = agreement.design.model.formula
    covariates = formula.covariates
    named = match_name(name, [factor.spline.label if factor.spline else factor.name for factor in covariates])
    variable = name if named is None else covariates[named].column
    key = column_key(variable)

    def moves(factor: Factor) -> bool:
        return key in map(column_key, (factor.column, *factor.sources))

    if not (factors := list(filter(moves, covariates))):
        known = list(dict.fromkeys(factor.column for factor in covariates))
        hint = did_you_mean(name, known) or f" Its covariates are {quoted(known)}."
        raise SpecError(f"`margins` names {name!r}, which is no covariate of the model.{hint}")
    mixed = [f for f in factors if column_key(f.column) != key and len(f.sources) > 1]
    if mixed := [*mixed, *filter(moves, formula.offsets)]:
        raise SpecError(
            f"`margins` cannot vary {name!r}, since it is part of {quoted(f.name for f in mixed)}, which is "
            "an offset or also depends on other columns."
        )
    return variable, factors


def _moments(agreement: Agreement, factor: Factor, sites: list[str]) -> tuple[float, float] | None:
    """The mean and the standard deviation over all rows, if the factor is a column of the design."""
    for position in agreement.slopes:
        if agreement.design.columns[position].parts == (Part(factor=factor),):
            cells = [agreement.moments(site, position) for site in sites]
            whole = column_moments(cells, sum(cell.rows for cell in cells))
            return whole.mean, math.sqrt(whole.squares / whole.rows)
    return None


def _is_flag(agreement: Agreement, factor: Factor, sites: list[str]) -> bool:
    mean, spread = _moments(agreement, factor, sites) or (0.5, 0.0)
    return factor.transform == "none" and math.isclose(spread**2, mean * (1 - mean), rel_tol=1e-9)


def _span(agreement: Agreement, factor: Factor, sites: list[str]) -> tuple[float, float, float] | None:
    """Where the patients lie: the ends and the middle of a spline's knots, or the mean and two deviations."""
    if factor.spline:
        knots = factor.spline.all_knots
        return knots[0], statistics.median(knots), knots[-1]
    inverse = _INVERSES.get(factor.transform)
    if inverse is None or (moments := _moments(agreement, factor, sites)) is None or not moments[1]:
        return None
    low, middle, high = (inverse(moments[0] + reach * moments[1]) for reach in (-2, 0, 2))
    return low, middle, high


def _round_values(low: float, high: float) -> list[float]:
    power = 10.0 ** math.floor(math.log10(rough := (high - low) / _CURVE_POINTS))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough * (1 - 1e-9))
    return [
        float(f"{k * step:.12g}")
        for k in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    ]


def _settings(
    agreement: Agreement,
    name: str,
    values: Sequence[str | float],
    reference: int,
    fixed: Sequence[Mapping[Factor, str | float]],
) -> Settings:
    columns = [frozenset(), *(frozenset(agreement.design.columns[j].parts) for j in agreement.slopes)]
    places, maps = (
        {parts: j for j, parts in enumerate(columns)},
        np.zeros((len(fixed), len(columns), len(columns))),
    )
    for j, parts in enumerate(columns):
        rest = frozenset(part for part in parts if part.factor not in fixed[0])
        if rest not in places:
            raise SpecError(
                f"`margins` for {name!r} needs each term that it interacts with to be in the formula by "
                "itself too. Write `a * b` rather than `a:b`."
            )
        maps[:, j, places[rest]] = [math.prod(_value(part, own) for part in parts - rest) for own in fixed]
    return Settings(values, reference, maps)


def _value(part: Part, fixed: Mapping[Factor, str | float]) -> float:
    return float(fixed[part.factor] if part.level is None else fixed[part.factor] == part.level)
