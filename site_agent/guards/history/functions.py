"""Count the functions of each column that were summed. The more there are, the larger a group must be."""

from protocol.spelling import column_key
from site_agent.guards.history.allowance import Account, Items
from site_agent.guards.history.forms import form_of
from site_agent.guards.selection.sums import Layout

_FUNCTIONS = "functions"
"""Counted like an allowance, but with no limit of its own."""


def most_functions(account: Account, layout: Layout) -> float:
    """Of any one column, once this model's are known too."""
    return round(max(account.total_with(_FUNCTIONS, _functions(layout)).values(), default=0.0), 6)


def pay_functions(account: Account, layout: Layout, analyst: str) -> None:
    account.pay(_FUNCTIONS, _functions(layout), analyst)


def _functions(layout: Layout) -> Items:
    """Each product of measurements, shared among its columns."""
    functions = {}
    for measured in filter(None, map(layout.measurements, layout.terms)):
        columns = {column_key(name) for factor in measured for name in factor.sources}
        functions[" ".join(sorted(map(form_of, measured)))] = dict.fromkeys(columns, 1 / len(columns))
    if weights := layout.profile.model.weights:
        # Each weighting is another function of the weighted columns, and tells little more of the weights.
        functions |= {
            f"{name} by {form_of(weights)}": {column: share / 2 for column, share in shares.items()}
            for name, shares in functions.items()
        }
    return functions
