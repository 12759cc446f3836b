"""The columns whose means and cross-products a group adds up. Any design's columns are sums of them."""

import itertools

from protocol.formula.terms import Term
from site_agent.guards.selection.sums import Layout, Side, Weights


def term_columns(layout: Layout, term: Term) -> list[Weights]:
    """The term's numeric product within each combination of its levels."""
    levels = layout.profile.levels
    numeric = tuple(factor for factor in term.factors if factor not in levels)
    sides = [[Side(f, key) for key in sorted(levels[f])] for f in term.factors if f in levels]
    return [Weights(cell, numeric) for cell in itertools.product(*sides)]


def all_columns(layout: Layout) -> list[Weights]:
    return list(dict.fromkeys(column for term in layout.terms for column in term_columns(layout, term)))
