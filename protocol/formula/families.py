"""The rules that tie a regression family to its formula."""

from protocol.errors import FormulaError
from protocol.formula.parser import parse_formula
from protocol.methods.fit import Family
from protocol.spelling import column_key

_TRANSFORMS = {"binomial": ("none", "category"), "poisson": ("none",)}


def check_outcome_form(family: Family, text: str) -> None:
    formula = parse_formula(text)
    if family == "cox" and formula.event is None:
        raise FormulaError("The family 'cox' needs Surv(time, event) on the left of the formula.")
    if family != "cox" and formula.event is not None:
        raise FormulaError("Surv(time, event) needs the family 'cox'.")
    if formula.response.transform not in _TRANSFORMS.get(family, ("none", "log", "sqrt", "power")):
        raise FormulaError(f"This model cannot take {formula.response.name} as its outcome.")
    if family != "cox" and formula.strata:
        raise FormulaError("strata() needs the family 'cox'. In another model, add the column as factor(x).")
    if any(offset.transform == "category" for offset in formula.offsets):
        raise FormulaError("An offset must be a number, not a category.")


def check_adjustment(family: Family, text: str, treatment: str | None) -> None:
    """For a method that needs a plain list of covariates."""
    check_outcome_form(family, text)
    formula = parse_formula(text)
    if formula.offsets or not formula.intercept:
        raise FormulaError("This method needs an intercept, and takes no offset.")
    if treatment is not None and column_key(treatment) in map(column_key, formula.columns):
        raise FormulaError(f"The treatment {treatment!r} must not be in the formula too.")
