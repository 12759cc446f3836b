"""Bound the asker's coefficients and scales by the whole group's rows, and not by one site's."""

import math
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from compute.arrays import Floats
from compute.scatter import Scatter
from protocol.formula.terms import Factor
from protocol.methods.design import Design, Part, Standardised
from protocol.secure.words import LARGEST_IN_SUMMARY
from site_agent.guards.aiming.points import Predictor
from site_agent.guards.faults import SiteFault
from site_agent.guards.joint.columns import all_columns, term_columns
from site_agent.guards.joint.survey import fingerprint
from site_agent.guards.selection.sums import Layout, Weights

_SMALLEST, _LARGEST = 1e-6, 1e4
"""Of a standardised column's root mean square."""
_DEVIATIONS = 6
"""How far above their mean the log rates are taken to reach."""


def design_scatter(layout: Layout, group: Scatter, design: Design, scales: Standardised) -> Scatter:
    """As `points.scatter_of` would give it for the pooled rows, from the `group`'s own columns."""
    model = design.model
    outcome = Part(factor=model.binary, level=design.event or "1") if model.binary else None
    weights_of = partial(_weights, layout, {column: k for k, column in enumerate(all_columns(layout))})
    weights = np.array(
        [
            *(weights_of(column.parts) for column in design.columns),
            sum((weights_of([Part(factor=offset)]) for offset in model.formula.offsets), weights_of([])),
            weights_of([outcome or Part(factor=model.formula.response)]),
        ]
    )
    if not len(scales.centers) == len(scales.spreads) == len(design.columns):
        raise SiteFault("unsupported_task", detail="The scales do not fit the design.")
    shifts = np.append(
        np.array([not column.parts for column in design.columns]) - np.array(scales.centers), [0, 0]
    )
    spreads = np.append(scales.spreads, [1, 1])
    with np.errstate(all="ignore"):
        weights /= spreads[:, None]
        return Scatter(
            group.rows, weights @ group.mean + shifts / spreads, weights @ group.products @ weights.T
        )


def check_sizes(scatter: Scatter, family: str, point: Floats) -> None:
    """Were each site to find an overflow in its own sums, bisection on the scales would give those sums."""
    with np.errstate(all="ignore"):
        squares = scatter.products.diagonal() / scatter.rows + scatter.mean**2
        columns = squares[:-2]
        sizes = np.sqrt(np.maximum(squares, 0))
        residual = sizes[-1] + (sizes[-2] + np.abs(point) @ sizes[:-2] if family == "gaussian" else 1)
        largest = scatter.rows**2 * max(columns.max(), 1) * max(residual**2, columns.max())
    is_scaled = (columns < _LARGEST**2) & ((columns > _SMALLEST**2) | (columns == 0))
    if not (is_scaled.all() and largest < LARGEST_IN_SUMMARY):
        raise SiteFault("overflow")
    if family == "poisson":
        rates = Predictor.of(scatter, point, family)
        if 2 * (rates.mean + _DEVIATIONS * rates.spread) > math.log(LARGEST_IN_SUMMARY / largest):
            raise SiteFault("max_steepness")


def effective_rows(
    family: str, group: Predictor, own: Predictor, own_logs: tuple[float, float], event_share: float | None
) -> float:
    """Kish's count of the group's rows, were this site's weights the only uneven ones.

    `own_logs` are log Σw and log Σw². With strata, the site's `event_share` is its share of all weight.
    """
    total, squares = own_logs
    if event_share is not None:
        return math.exp(2 * total - squares) / max(event_share, 1e-9) ** 2
    if family == "binomial":
        total = max(total, math.log(max(group.least_effective_rows(family), 1e-300)))
    elif others := group.rows - own.rows:
        # By Jensen's inequality, the other sites' weights come to at least this.
        total = np.logaddexp(
            total, math.log(others) + (group.rows * group.mean - own.rows * own.mean) / others
        )
    return math.exp(min(2 * total - squares, 100))


def _weights(layout: Layout, places: Mapping[Weights, int], parts: Sequence[Part]) -> Floats:
    """Which of the group's columns add up to the product of the `parts`. None do for the intercept."""
    weights, levels = np.zeros(len(places)), layout.profile.levels
    wanted: dict[Factor, str | None] = {p.factor: p.level and fingerprint(p.level) for p in parts}
    if not parts:
        return weights
    for term in layout.terms:
        is_typed = all((factor in levels) == (level is not None) for factor, level in wanted.items())
        if is_typed and wanted.keys() <= term.key and term.key - wanted.keys() <= levels.keys():
            for cell in term_columns(layout, term):
                weights[places[cell]] = all(wanted.get(s.factor, s.value) == s.value for s in cell.sides)
            return weights
    raise SiteFault("unsupported_task", detail="The formula does not give a column of the design.")
