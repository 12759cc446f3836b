"""The mapping ξ from the analysis's coefficients to what each external study estimated."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from compute.arrays import Floats
from compute.expressions.splines import spline_column
from compute.pooled.density import Curve, Density, OwnIntercept
from coordinator.design.agreement import Agreement, find_name, match_name
from coordinator.inference.coefficient_functions import CoefficientFunction
from coordinator.inference.published import Figures, is_intercept
from protocol.errors import SpecError
from protocol.methods.design import Part
from protocol.methods.pooled import MappedStudy
from protocol.spelling import INTERCEPT, column_key, is_baseline, level_key, number_label
from protocol.wording import did_you_mean, quoted

Folds = dict[str, tuple[str, float]]
"""For each term that holds a fixed column: the term that it merges into, and its multiplier there."""


@dataclass(frozen=True)
class Study:
    name: str
    density: Density
    own: OwnIntercept | None
    targets: list[int | None]
    """For each figure in the density, the coefficient that it is a figure for. None for a combination."""
    terms: list[str]
    """Those figures' names, as published."""
    mapping: MappedStudy

    @property
    def is_plain(self) -> bool:
        """Whether its mapping is linear and it has a variance, so that it needs no fit to the rows first."""
        return bool(self.mapping.variance_fields) and not self.density.curves


def map_study(
    mapping: MappedStudy, figures: Figures, names: Sequence[str], transform: Floats, folds: Folds
) -> Study:
    """`names` are the analysis's coefficients, and `transform` gives them from θ."""

    def position(term: str) -> int:
        if is_intercept(term) and INTERCEPT not in names:
            raise SpecError(
                f"{mapping.name!r} cannot share the intercept, since the model has no single one. "
                "Set its `intercept` to 'own', or name a site's intercept in its `map`."
            )
        try:
            return find_name(INTERCEPT if is_intercept(term) else term, names, f"{mapping.name!r} names")
        except SpecError as error:
            raise SpecError(f"{error} One that is 0 for every patient can go in `external_terms`.") from None

    apart = [
        j
        for j, t in enumerate(figures.terms)
        if is_intercept(t) and t not in mapping.map and not mapping.shares_intercept
    ]
    shared = [j for j in range(len(figures.terms)) if j not in apart]
    if not shared:
        raise SpecError(f"{mapping.name!r} gives only its own intercept, which says nothing about the model.")
    kept = figures.subset(shared)
    matrix, curves = np.zeros((len(shared), len(names))), []
    for j, term in enumerate(kept.terms):
        row = partial(_row, term=term, mapping=mapping, names=names, position=position, folds=folds)
        if isinstance(text := mapping.map.get(term), str):
            function = CoefficientFunction.parse(text, f"the `map` of {mapping.name!r}", position)
            arguments = np.array([row({names[column]: 1.0}) for column in function.columns])
            curves.append(Curve(j, arguments @ transform, function.at))
        else:
            matrix[j] = row(mapping.weights(term))
    if np.linalg.matrix_rank(matrix) < len(matrix) and not mapping.map:
        raise SpecError(f"{mapping.name!r} gives one term twice.")
    shift = np.array([-_threshold(mapping) if is_intercept(term) else 0.0 for term in kept.terms])
    varied = np.array([name not in folds for name in names])
    density = Density(
        kept.estimates,
        kept.covariance,
        kept.complete,
        matrix @ transform,
        shift,
        bool(mapping.link),
        varied,
        curves,
    )
    own = [
        OwnIntercept(figures.estimates[j], figures.covariance[j, j], figures.covariance[j, shared])
        for j in apart
    ]
    named = ([name for name, w in mapping.weights(term).items() if w] for term in kept.terms)
    targets = [position(found[0]) if len(found) == 1 else None for found in named]
    has_own = own and mapping.variance_fields and not mapping.link
    return Study(mapping.name, density, own[0] if has_own else None, targets, kept.terms, mapping)


def _row(
    given: dict[str, float],
    term: str,
    mapping: MappedStudy,
    names: Sequence[str],
    position: Callable[[str], int],
    folds: Folds,
) -> Floats:
    row = np.zeros(len(names))
    for name, weight in given.items():
        row[position(name)] += weight
    if term not in mapping.map and names[position(term)] in folds:
        raise SpecError(f"{mapping.name!r} cannot have estimated {term!r}, since it held that column fixed.")
    weights = dict(zip(names, row.tolist(), strict=True))
    weights[INTERCEPT] = sum(weight for name, weight in weights.items() if is_baseline(name))
    # A weight that the `map` itself puts on a folded term stands, or it would count twice.
    stated = set(map(position, mapping.weights(term) if term in mapping.map else ()))
    for folded, (into, multiplier) in folds.items():
        if position(folded) not in stated:
            row[position(folded)] += multiplier * weights.get(into, 0.0)
    return row


def _threshold(mapping: MappedStudy) -> float:
    """P(y > c) = Φ((xᵀβ − c)/σ), so a probit's intercept is (α − c)/σ."""
    if mapping.link and mapping.threshold is None:
        raise SpecError(f"The probit of {mapping.name!r} needs its `threshold` to share the intercept.")
    return mapping.threshold or 0.0


def fold_design(mapping: MappedStudy, agreement: Agreement) -> Folds:
    columns = {
        column_key(factor.column): factor.column for factor in agreement.design.model.formula.covariates
    }
    for name in mapping.fixed:
        if column_key(name) not in columns:
            hint = did_you_mean(name, columns.values())
            raise SpecError(f"{mapping.name!r} fixes {name!r}, which is not a covariate of the model.{hint}")
    computed = [f for f in agreement.design.model.formula.covariates if f.expression]
    for factor in computed:
        if {*map(column_key, factor.sources)} & {*map(column_key, mapping.fixed)} and column_key(
            factor.column
        ) not in map(column_key, mapping.fixed):
            raise SpecError(
                f"{mapping.name!r} fixes a column of {factor.column!r}, and so must fix that too."
            )
    fixed = {columns[column_key(name)]: value for name, value in mapping.fixed.items()}
    by_parts: dict[frozenset[Part], str] = {
        frozenset(column.parts): column.name for column in agreement.design.columns
    } | {frozenset(): INTERCEPT}
    mapped = [name for term in mapping.map for name in mapping.weights(term)]
    folds: Folds = {}
    for column in agreement.design.columns:
        held = [part for part in column.parts if part.factor.column in fixed]
        if not held:
            continue
        rest = frozenset(column.parts).difference(held)
        values = [_value(part, fixed[part.factor.column], mapping.name, agreement) for part in held]
        if rest in by_parts or not all(values):
            folds[column.name] = by_parts.get(rest, INTERCEPT), math.prod(values)
        elif match_name(column.name, mapped) is None:
            raise SpecError(
                f"With its fixed columns, {mapping.name!r} turns {column.name!r} into a term that the model "
                "lacks. Use `map`."
            )
    return folds


def _value(part: Part, value: float | str, study: str, agreement: Agreement) -> float:
    factor, key = part.factor, level_key(value if isinstance(value, str) else number_label(value))
    if part.level is not None:
        if key not in agreement.levels[factor]:
            raise SpecError(
                f"{study!r} fixes {factor.column!r} at {value!r}, not at one of "
                f"{quoted(agreement.levels[factor].values())}."
            )
        return float(key == part.level)
    try:
        number = float(key)
        if factor.spline:
            return float(spline_column(factor.spline, np.array([number]))[0])
        return (
            math.log(number)
            if factor.transform == "log"
            else math.pow(number, 0.5 if factor.transform == "sqrt" else factor.power)
        )
    except (ValueError, OverflowError):
        raise SpecError(
            f"{study!r} fixes {factor.column!r} at {value!r}, where {factor.name} is not a number."
        ) from None
