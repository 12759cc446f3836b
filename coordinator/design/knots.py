"""Agree the knots that a formula leaves open, from the rounded distributions that `describe` also gets."""

import math
from collections.abc import Collection, Iterator

import numpy as np

from compute.describe.distribution import Distribution
from compute.describe.grid import points_of
from coordinator.plan import Sites, Steps
from protocol.errors import DataError
from protocol.failures import Failure
from protocol.formula.terms import Factor, Formula, Spline
from protocol.methods.describe import ColumnFacts, DescribeOneColumn
from protocol.wording import listing

_OUTER_RCS_SHARES = {3: 0.1, 4: 0.05, 5: 0.05, 6: 0.05}
"""Harrell's, by the number of knots. With more it is 0.025."""


def agree_knots(formula: Formula, sites: Sites, apart: Collection[str] = ()) -> Steps[Formula]:
    """The sites `apart` have no say, unless they are all that there are."""
    distributions: dict[str, Distribution] = {}
    placed: dict[Factor, Factor] = {}
    for factor in formula.covariates:
        if factor.spline and not factor.spline.is_placed:
            if factor.column not in distributions:
                distributions[factor.column] = yield from ask_distribution(factor, sites, "the knots", apart)
            spline = _placed(factor.spline, distributions[factor.column])
            placed[factor] = factor.model_copy(update={"spline": spline})
    terms = [
        term.model_copy(update={"factors": tuple(placed.get(factor, factor) for factor in term.factors)})
        for term in (formula.terms if placed else ())
    ]
    return formula.model_copy(update={"terms": tuple(terms)}) if placed else formula


def ask_distribution(
    factor: Factor, sites: Sites, wanted: str, apart: Collection[str] = ()
) -> Steps[Distribution]:
    """`wanted` names what is to be placed by it, for an error."""
    variable = Factor(column=factor.column, expression=factor.expression)
    task = DescribeOneColumn.of_variable(variable, None, sites.selection.where)
    replies, _ = yield from sites.ask_aside([n for n in sites.active if n not in apart] or sites.active, task)
    found = [reply for reply in replies.values() if isinstance(reply, ColumnFacts)]
    if any(reply.grid is None for reply in found):
        raise DataError(f"A spline or a time needs numbers, but {factor.column!r} holds text.")
    if not (parts := [part for reply in found for part in _parts(reply)]):
        for name, reply in replies.items():
            if isinstance(reply, Failure) and reply.status and name in sites.active:
                sites.failures[name] = reply
                sites.leave_out(name, reply)
        sites.require(1)
        causes = dict.fromkeys(reply.sentence for reply in replies.values() if isinstance(reply, Failure))
        raise DataError(
            f"No site could give the distribution of {factor.column!r}, from which {wanted} are placed: "
            f"{listing(causes) or 'each has too few rows'}. Mend that, or give {wanted} yourself."
        )
    return Distribution.mixed(parts)


def _parts(reply: ColumnFacts) -> Iterator[Distribution]:
    if reply.grid and any(counts := reply.blocks[0]):
        blocks, size = np.array(counts, np.float64), reply.facts.rows / sum(counts)
        yield Distribution(points_of(reply.grid)[blocks > 0], size * blocks[blocks > 0], size)


def _placed(spline: Spline, distribution: Distribution) -> Spline:
    """At R's quantiles. The boundary knots of `ns` and `bs` lie just inside the true range."""
    outer = _OUTER_RCS_SHARES.get(spline.inner + 2, 0.025) if spline.kind == "rcs" else 0.0
    shares = np.linspace(outer, 1 - outer, spline.inner + 2).tolist()
    if spline.ends and not spline.knots:
        distribution = _within(distribution, *spline.ends)
    low, *inner, high = (_tidy(distribution.quantile(share), distribution) for share in shares)
    knots, ends = spline.knots or tuple(inner), spline.ends or (low, high)
    if (np.diff([ends[0], *knots, ends[1]]) <= 0).any():
        cause = "lie outside nearly all rows" if spline.knots else "coincide, since many rows have one value"
        raise DataError(
            f"The knots of {spline.label} would be {listing(f'{x:g}' for x in (ends[0], *knots, ends[1]))}, "
            f"and some {cause}. Use fewer, or give the knots and boundary knots yourself."
        )
    return spline.model_copy(update={"knots": knots, "ends": ends})


def _within(distribution: Distribution, low: float, high: float) -> Distribution:
    inside = (distribution.values >= low) & (distribution.values <= high)
    if not inside.any():
        return distribution
    return Distribution(distribution.values[inside], distribution.rows[inside], distribution.block)


def _tidy(knot: float, distribution: Distribution) -> float:
    """Short enough to be quoted, and the same on every processor."""
    size = min(abs(knot) or math.inf, float(np.ptp(distribution.values)))
    return round(knot * (1 + 1e-11), 3 - math.floor(math.log10(size or 1) + 1e-9)) + 0.0
