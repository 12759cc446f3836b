"""Which variables a job reads at the sites."""

from protocol.formula.parser import has_dot, parse_formula
from protocol.formula.terms import Factor, Formula
from protocol.methods.spec import Spec


def formula_of(spec: Spec) -> Formula | None:
    """With its derived variables written out. None for a job without one, or whose formula has a `.`."""
    if origin := getattr(getattr(spec, "model", None), "origin", None):
        given: Formula = origin.predictor.model.formula
        return given
    text = getattr(spec, "formula", None)
    return None if text is None or has_dot(text) else parse_formula(text, selection=spec.parsed_selection)


def variables_of(spec: Spec) -> list[Factor] | None:
    """But for those of its conditions. None if it may read any column."""
    if spec.own_sites is not None:
        return []
    formula, names = formula_of(spec), getattr(spec, "columns", None)
    if formula is None and names is None:
        return None
    more = [
        *(names or ()),
        *(getattr(spec, field, None) for field in ("by", "treatment", "weights", "cluster")),
    ]
    return [*(formula.factors if formula else ()), *map(spec.parsed_selection.factor, filter(None, more))]


def columns_of(spec: Spec) -> list[str] | None:
    """The dataset's own, with those of its conditions."""
    if (variables := variables_of(spec)) is None:
        return None
    nodes = [*spec.parsed_selection.where, *(factor.node for factor in variables)]
    return list(dict.fromkeys(name for node in nodes for name in node.sources))
