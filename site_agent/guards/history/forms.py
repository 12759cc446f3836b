"""What a model's factors cost of the lifetime allowance of transforms, and the names under which they do."""

from collections.abc import Iterator

from protocol.formula.nodes import Node
from protocol.formula.shapes import Line, cutoffs, is_measurement, is_plain
from protocol.formula.terms import Factor
from protocol.methods.design import Model
from protocol.spelling import column_key
from site_agent.guards.history.allowance import Items


def variable_name(factor: Factor) -> str:
    """The same in any job, whatever the analyst calls it."""
    return _node_name(factor.node) + (f" {_placing(factor)} {factor.spline.index}" if factor.spline else "")


def form_of(factor: Factor) -> str:
    """The same for a column in other units."""
    if factor.expression and factor.transform == "none":
        return _plain_form(Line.of(factor.expression).core)
    return f"{variable_name(factor)} {factor.transform} {factor.power}"


def transforms(model: Model) -> Items:
    """Paid for before any row is read, so that refusals cannot be used to search for a threshold.

    Other units are free, and so is choosing among constants, for which the cut-offs are counted.
    """
    found: dict[str, list[str]] = {}
    for factor in model.factors:
        if factor.spline:
            found[f"{_node_name(factor.node)} {_placing(factor)}"] = factor.sources
        elif factor.transform not in ("none", "category"):
            found[form_of(factor)] = factor.sources
        elif (node := factor.expression) and is_measurement(node):
            line = Line.of(node)
            if line.shift and factor not in model.formula.covariates:
                # A time or a weight must not be negative, so a shifted one tests the smallest value.
                found[_plain_form(node)] = node.sources
            elif line.core.op != "column":
                found[_plain_form(line.core)] = node.sources
    hidden = [node for expression in model.expressions for node in _hidden_measurements(expression)]
    # A condition that is a number is a comparison with 0.
    for node in (*hidden, *(node for node in model.where if node.args and is_measurement(node))):
        found[_plain_form(node)] = node.sources
    return {form: dict.fromkeys(map(column_key, sources), 1) for form, sources in found.items()}


def _hidden_measurements(expression: Node) -> Iterator[Node]:
    """Those that are only compared or made into levels. An error in one tells as much as any other's."""
    compared = (cutoff.quantity for cutoff in cutoffs(expression))
    yield from (node for node in compared if is_measurement(node) and not is_plain(node))
    for node in expression.walk():
        if not is_measurement(node):
            cores = (Line.of(arg).core for arg in node.args if is_measurement(arg))
            yield from (core for core in cores if not is_plain(core))


def _plain_form(node: Node) -> str:
    """A plain log, root or power is the one that a formula names without an expression."""
    if node.op in ("log", "sqrt", "power"):
        return f"{_node_name(node.args[0])} {node.op} {(*node.numbers, 1.0)[0]}"
    return f"{_node_name(node)} none 1.0"


def _node_name(node: Node) -> str:
    return repr(column_key(node.texts[0])) if node.op == "column" else node.key


def _placing(factor: Factor) -> str:
    assert factor.spline
    return f"{factor.spline.kind} {factor.spline.degree} {factor.spline.all_knots}"
