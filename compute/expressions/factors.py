"""A factor's numbers, and a design's columns, at given values of the dataset's columns."""

from collections.abc import Mapping, Sequence

import numpy as np

from compute.arrays import Floats
from compute.expressions.evaluation import evaluate
from compute.expressions.splines import spline_column
from compute.expressions.values import Labels, Numbers, Values, as_labels, as_numbers
from protocol.formula.terms import Factor
from protocol.methods.design import DesignColumn, Part
from protocol.spelling import column_key, level_key


def transformed(factor: Factor, values: Floats) -> Floats:
    """From the values of the factor's variable. Not finite where the transform is not defined."""
    with np.errstate(all="ignore"):
        if factor.spline:
            return spline_column(factor.spline, values)
        if factor.transform == "log":
            return np.log(values)
        if factor.transform == "none":
            return values
        return values ** (0.5 if factor.transform == "sqrt" else factor.power)


def columns_at(columns: Sequence[DesignColumn], values: Mapping[str, Sequence[float | str]]) -> Floats:
    """(rows, columns). `values` has equally long lists for the dataset's columns, or for derived variables.

    It raises `KeyError` for a column that is needed and not given, and `WrongTypeError`.
    """
    given = {column_key(name): _as_values(own) for name, own in values.items()}
    rows = len(next(iter(values.values())))

    def part_values(part: Part) -> Floats:
        factor = part.factor
        found = given.get(column_key(factor.column)) or evaluate(
            factor.node, lambda name: given[column_key(name)], rows
        )
        if part.level is None:
            return transformed(factor, as_numbers(found))
        levels = as_labels(found)
        return levels.mapped([level_key(label) == part.level for label in levels.labels])

    return np.column_stack([np.prod([np.ones(rows), *map(part_values, c.parts)], axis=0) for c in columns])


def _as_values(own: Sequence[float | str]) -> Values:
    if any(isinstance(value, str) for value in own):
        return Labels(np.arange(len(own)), tuple(map(str, own)))
    return Numbers(np.array(own, np.float64))
