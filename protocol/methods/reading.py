"""Which variables a job reads at the sites."""

from protocol.formula.parser import has_dot, parse_formula
from protocol.formula.terms import Factor, Formula, Term
from protocol.methods.spec import Spec


def formula_of(spec: Spec) -> Formula | None:
    """With its derived variables written out. None for a job without one, or whose formula has a `.`."""
    if origin := getattr(getattr(spec, "model", None), "origin", None):
        given: Formula = origin.predictor.model.formula
        return given
    text = getattr(spec, "formula", None)
    return None if text is None or has_dot(text) else parse_formula(text, selection=spec.parsed_selection)


def own_terms(spec: Spec, study: object) -> tuple[Term, ...]:
    """Those that one of the job's external sites adjusts for, beside the formula's."""
    texts, formula = getattr(study, "design", None), formula_of(spec)
    if not texts or formula is None:
        return ()
    text = " + ".join([f"`{formula.response.column}` ~ 1", *texts])
    return parse_formula(text, selection=spec.parsed_selection).terms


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
    own = (
        f
        for study in getattr(spec, "externals", None) or ()
        for t in own_terms(spec, study)
        for f in t.factors
    )
    return [
        *(formula.factors if formula else ()),
        *own,
        *map(spec.parsed_selection.factor, filter(None, more)),
    ]


def columns_of(spec: Spec) -> list[str] | None:
    """The dataset's own, with those of its conditions."""
    if (variables := variables_of(spec)) is None:
        return None
    nodes = [*spec.parsed_selection.where, *(factor.node for factor in variables)]
    return list(dict.fromkeys(name for node in nodes for name in node.sources))
